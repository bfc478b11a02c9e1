"""Compile ahead of the first start: `python -m truebeat.worker.precompile [--portable]`.

`--portable` is for an image, which is built on one processor and run on others.
"""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING

from truebeat.compiled.cache import make_portable

if TYPE_CHECKING:
    from truebeat.engine import Engine

_ENTRY_POINTS = ("cli.main", "cli.server", "worker.process", "checking.run", "heart.torch_network")


def warm_up(engine: "Engine") -> None:
    """Compile every loop that a worker runs, or load it from the cache."""
    from truebeat.core.samples import pack
    from truebeat.store import codec

    engine.warm_up()
    codec.compress(pack([0.0]))


def _main(arguments: list[str]) -> None:
    if arguments == ["--portable"]:
        make_portable()
        # In a fresh process: numba settled on this processor at the first import of ours.
        os.execv(sys.executable, [sys.executable, "-m", __spec__.name])
    if arguments:
        sys.exit(__doc__)
    sys.dont_write_bytecode = False  # a later start may be unable to write it
    for name in _ENTRY_POINTS:
        import_module(f"truebeat.{name}")
    from truebeat.engine import Engine

    warm_up(Engine.load())


if __name__ == "__main__":
    _main(sys.argv[1:])
