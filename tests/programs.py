"""Programs that some tests need and that pip cannot install."""

import shutil

import pytest


def need(*names):
    """The path of the first of these programs that is installed. Skips the test if none is."""
    for name in names:
        if path := shutil.which(name):
            return path
    pytest.skip(f"needs {names[0]} on the PATH")
