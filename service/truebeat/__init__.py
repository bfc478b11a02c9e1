"""Finds and repairs faulty heart-rate and power readings while a ride is still going.

The public surface is the `truebeat` command, the HTTP and WebSocket routes, `truebeat.client`, the
models in `truebeat.events`, and the three names here, which judge rides with no server. Every other
module is internal.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from truebeat._moved import OldNames

if TYPE_CHECKING:
    from truebeat.checking.library import Result, clean
    from truebeat.checking.rider import Rider

__all__ = ["Result", "Rider", "clean"]
_HOMES = {"Result": "library", "Rider": "rider", "clean": "library"}
sys.meta_path.append(OldNames())

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        """Imported at first use, so that `import truebeat` costs nothing."""
        if name not in _HOMES:
            raise AttributeError(f"module 'truebeat' has no attribute {name!r}")
        return getattr(import_module(f"truebeat.checking.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
