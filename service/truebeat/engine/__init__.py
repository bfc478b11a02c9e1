"""The engine: predict, judge and repair as one step, with no I/O. Start reading at `core`."""

from truebeat.engine.core import Engine, Judged, Step
from truebeat.engine.review import Review
from truebeat.engine.state import STATE_SIZE, States, StateTable

__all__ = ["STATE_SIZE", "Engine", "Judged", "Review", "StateTable", "States", "Step"]
