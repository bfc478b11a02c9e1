"""What a program may import: the client on its own, and the names of earlier releases."""

import subprocess
import sys
from importlib import import_module

import pytest

from truebeat import events
from truebeat.report.columns import numbers


def test_the_client_and_the_events_need_neither_numpy_nor_the_engine():
    program = (
        "import sys; sys.modules['numpy'] = None\n"
        "import truebeat.client, truebeat.events\n"
        "print(*sorted({n.split('.')[1] for n in sys.modules if n.startswith('truebeat.')}))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "_moved client core events\n", done.stderr


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("anomalies", "Cause"),
        ("samples", "Sport"),
        ("sensors", "Kind"),
        ("summary", "Summary"),
        ("quality", "Quality"),
        ("findings", "Finding"),
    ],
)
def test_a_released_import_gives_todays_class(module, name):
    assert getattr(import_module(f"truebeat.{module}"), name) is getattr(events, name)


def test_the_helpers_beside_the_events_are_still_there():
    assert events.numbers is numbers
    with pytest.raises(AttributeError, match="no attribute 'number'"):
        _ = events.number
