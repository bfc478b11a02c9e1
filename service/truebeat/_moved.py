"""Released names that now live elsewhere. Their types are in the client's and the report's
signatures, so programs have imported them.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MODULES = {
    "truebeat.anomalies": "truebeat.core.anomalies",
    "truebeat.riders": "truebeat.core.riders",
    "truebeat.samples": "truebeat.core.samples",
    "truebeat.sensors": "truebeat.core.sensors",
    "truebeat.findings": "truebeat.report.findings",
    "truebeat.quality": "truebeat.report.quality",
    "truebeat.summary": "truebeat.report.summary",
}
_FROM_EVENTS = {
    "truebeat.report.building": ("REPEATED", "SET_ASIDE", "build_report", "episode"),
    "truebeat.report.columns": ("RESULT_FIELDS", "as_csv", "columns", "numbers"),
}


class OldNames:
    """An import hook: an old name gives the very module that the new one does."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MODULES[module.__name__])


def from_events(name: str) -> object:
    """The helpers that stood beside the models. They need NumPy, so they load at first use."""
    for home, names in _FROM_EVENTS.items():
        if name in names:
            return getattr(import_module(home), name)
    raise AttributeError(f"module 'truebeat.events' has no attribute {name!r}")
