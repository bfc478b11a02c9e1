"""The few types and helpers that the per-second code shares."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from truebeat.compiled import cache
from truebeat.core.records import with_attributes

logger = logging.getLogger(__name__)

# One element of a structured array. Compiled code reads and writes its fields as attributes.
Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Counts: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",  # dividing by zero gives inf or NaN, so no loop has to test for it
    "forceinline": True,  # a real call counts references to each array that it passes
    "no_cfunc_wrapper": True,  # only needed to pass a function as a value
}


def compiled(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk.

    Assigning an array to a slice adds seconds of compiling, for its error message. A loop does not.
    """
    return _compile(function)


def vectorised(function: _Function) -> _Function:
    """As `compiled`, but free to reorder arithmetic. Only for values known to be finite."""
    return _compile(function, fastmath=True)


def fused(function: _Function) -> _Function:
    """As `compiled`, but `a + b * c` is rounded once where the processor can. Order is kept."""
    return _compile(function, fastmath={"contract"})


def _compile(function: _Function, *, fastmath: bool | set[str] = False) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    source = Path(function.__code__.co_filename)
    folder = cache.folder_for(source) if source.is_file() else None
    # numba reads this setting as it decorates. Other users of numba get theirs back.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        decorate = numba.njit(cache=folder is not None, fastmath=fastmath, **_OPTIONS)
        return cast(_Function, decorate(function))
    finally:
        numba.config.CACHE_DIR = theirs


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once that we are compiling, as a warning, which reaches a log with no set-up."""

    announced = False

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if self.announced or not module.startswith("truebeat."):
            return
        self.announced = True
        if root := cache.lasting_root():
            then = f"Later starts will find it in {root}."
        else:
            then = "No folder can keep it for later starts: set NUMBA_CACHE_DIR to a writable one."
        logger.warning("Compiling the engine, which takes up to a minute. %s", then)

    def on_end(self, compiling: Any) -> None:
        pass


cache.choose_processor()
event.register("numba:compile", _Announcer())


def record(**fields: Any) -> np.dtype[np.void]:
    """A record type. Each field is a NumPy type, or a type and a shape: `mean=("f4", 5)`."""
    return with_attributes(np.dtype(list(fields.items()), align=True))


def runs(mask: Mask) -> tuple[Counts, Counts]:
    """The first row of each run of True, and the row after its last."""
    padded = np.concatenate([[False], mask, [False]])
    (edges,) = (padded[1:] != padded[:-1]).nonzero()
    return edges[::2], edges[1::2]


@compiled
def follow(mean: float, value: float, dt: float, tau: float) -> float:
    """One step of an exponential mean with time constant `tau`, stable for any `dt`."""
    return mean + (value - mean) * dt / (tau + dt)


@compiled
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
