"""The engine: predict, judge and repair as one step, with no I/O. Start reading at `core`."""

from truebeat.engine.core import Engine, Review, Step
from truebeat.engine.state import STATE_SIZE, States

__all__ = ["STATE_SIZE", "Engine", "Review", "States", "Step"]
