"""A scorer of the last release, as today's chain runs it. It gives the same potentials."""

from collections.abc import Mapping

import numpy as np

from truebeat.compiled import Floats
from truebeat.compiled.dense import Layers
from truebeat.detection.pulse.features import ADDED
from truebeat.detection.pulse.potentials import LARGEST_SCORE, PORTS

# A wrong scale was then one of the pulse's modes, and the offset was never drawn afresh otherwise.
_MODES = ("good", "unexplained", "scale", "half", "cadence_lock", "frozen", "lag", "high", "low")
_OUTPUTS = (
    *(f"{part}_{mode}" for part in ("enter", "stay", "leave", "now") for mode in _MODES),
    *("weight", "drift"),
)
_STORED_OUTPUTS = 48  # with padding


def migrated(weights: Mapping[str, Floats]) -> dict[str, Floats]:
    """Features that are new get no weight. Raises ValueError for weights of another shape."""
    old = Layers.of([weights[field] for field in Layers._fields])
    if old.head.shape[-1:] != (_STORED_OUTPUTS,) or old.head_bias.shape != (_STORED_OUTPUTS,):
        raise ValueError(
            f"expected shapes that end in {_STORED_OUTPUTS}, got {old.head_bias.shape}"
        )
    to_new = np.zeros((_STORED_OUTPUTS, len(PORTS.outputs)), np.float32)
    for column, name in enumerate(PORTS.outputs):
        if name != "redraw":
            to_new[_OUTPUTS.index(name), column] = 1
    to_new[_OUTPUTS.index("now_good"), PORTS.outputs.index("now_scale")] = -1
    head_bias = old.head_bias @ to_new
    head_bias[PORTS.outputs.index("redraw")] = -LARGEST_SCORE
    first = np.pad(old.first, ((0, len(ADDED)), (0, 0)))
    return old._replace(first=first, head=old.head @ to_new, head_bias=head_bias)._asdict()
