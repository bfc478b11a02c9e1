"""Record types whose fields read the same in compiled code and in plain Python."""

from typing import Any

import numpy as np


class Element(np.void):  # type: ignore[misc]  # NumPy's stubs forbid what np.record itself does
    """One element of a structured array, with its fields as attributes, as numba gives them.

    `np.record` will not do: there a field named `mean` or `flags` loses to NumPy's own attribute.
    """

    def __getattribute__(self, name: str) -> Any:
        if name in super().__getattribute__("dtype").fields:
            return self[name]
        return super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def with_attributes(dtype: np.dtype[np.void]) -> np.dtype[np.void]:
    """The same layout, whose elements have their fields as attributes. Whole arrays do not."""
    return np.dtype((Element, dtype))
