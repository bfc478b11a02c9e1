"""An ambiguous file's message says what to do, and doing that gives the ride."""

import json
import re

import pytest

from truebeat.formats import FormatError, choose, read

from . import examples
from .examples import FIELDS, RIDE, START, assert_same, csv, later, spell

JUNE_5 = later(-15 * 86400)
ELAPSED = later(-START)


def timed(spelling, ride=ELAPSED):
    return csv(ride, header=("time", *FIELDS[1:]), row=lambda t, *x: (spelling(t), *x))


def message(text):
    try:
        return " ".join(choose(read(text.encode()))[0].warnings)
    except FormatError as error:
        return str(error)


def assert_gives(text, ride):
    [found] = choose(read(text.encode()))
    assert_same(found.samples, ride)
    assert found.warnings == []


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (timed(lambda t: t * 1000), "time", "time (ms)"),
        (timed(lambda t: round(t / 60, 4)), "time", "time (min)"),
        (timed(lambda t: round(t / 3600, 6)), "time", "time (h)"),
        (timed(lambda t: spell(60 * t, "%T")), "time", "time (mm:ss)"),
        (timed(lambda t: spell(60 * t, "%I:%M:%S %p")), "time", "time (mm:ss)"),
        (
            csv(ELAPSED, header=("time", *FIELDS[1:]), row=lambda *x: (*x[:4], x[4] * 3.6, x[5])),
            "speed",
            "speed (km/h)",
        ),
    ],
    ids=lambda value: value[-12:],
)
def test_renaming_a_column(text, old, new):
    assert repr(new) in message(text)
    assert_gives(text.replace(old, new, 1), ELAPSED)


def test_writing_the_year_first():
    text = timed(lambda t: spell(t, "%d/%m/%Y %TZ"), JUNE_5)
    assert "write dates as YYYY-MM-DD" in message(text)
    assert_gives(text.replace("05/06/2024", "2024-06-05"), JUNE_5)


def test_saving_without_thousands_separators():
    text = csv(row=lambda t, h, p, c, s, a: (t, h, f"{p:,}", c, s, a), separator=";")
    text = re.sub(r"\.\d+", "", text)
    assert "no separators" in message(text)
    [ride] = choose(read(text.replace(",", "").encode()))
    assert ride.samples["power"].tolist() == RIDE["power"].tolist()


def test_separating_the_cells_with_semicolons():
    assert "separate the cells with semicolons" in message(csv().replace(".", ","))
    assert_gives(csv(separator=";").replace(".", ","), RIDE)


def test_renaming_one_of_two_columns():
    text = csv(header=(*FIELDS, "Power"), row=lambda *x: (*x, 7))
    assert "remove or rename one" in message(text)
    assert_gives(text.replace("Power", "Power 2"), RIDE)


def test_splitting_by_user():
    [activity] = json.loads(examples.garmin())
    both = [activity | {"userId": user} for user in "ab"]
    assert "split it by 'userId'" in message(json.dumps(both))
    assert_gives(json.dumps(both[:1]), RIDE)
