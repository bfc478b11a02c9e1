"""The few types and helpers that the per-second code shares."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

# One element of a structured array. Compiled code reads and writes its fields as attributes.
Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Counts: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_njit: Any = numba.njit


def compiled(function: _Function) -> _Function:
    """Compile on first use and cache on disk. The cache notices edits to one file only."""
    return cast(
        _Function, _njit(cache=True, nogil=True, error_model="numpy", forceinline=True)(function)
    )


def vectorised(function: _Function) -> _Function:
    """As `compiled`, but free to reorder arithmetic. Only for values known to be finite."""
    return cast(
        _Function,
        _njit(cache=True, nogil=True, error_model="numpy", fastmath=True, forceinline=True)(
            function
        ),
    )


def record(**fields: Any) -> np.dtype[np.void]:
    """A record type. Each field is a NumPy type, or a type and a shape: `mean=("f4", 5)`."""
    return np.dtype(list(fields.items()), align=True)


def runs(mask: Mask) -> tuple[Counts, Counts]:
    """The first row of each run of True, and the row after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


@compiled
def follow(mean: float, value: float, dt: float, tau: float) -> float:
    """One step of an exponential mean with time constant `tau`, stable for any `dt`."""
    return mean + (value - mean) * dt / (tau + dt)


@compiled
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
