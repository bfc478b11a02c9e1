import inspect
import re

import numpy as np

from tests.observing import observed
from truebeat.detection.pulse.features import HISTORY, NAMES, extract

RNG = np.random.default_rng(0)
EXPECTED = 140 + 20 * np.sin(np.arange(900) / 40)
READING = np.round(EXPECTED + RNG.normal(0, 2, 900))


def features(*given, **more):
    return extract(np.zeros(1, HISTORY), *observed(*given, **more))


def test_it_does_not_matter_how_the_gaps_between_readings_are_written():
    kept = np.r_[0, RNG.integers(1, 8, 100).cumsum()]
    blank = np.full(900, np.nan)
    blank[kept] = READING[kept]
    with_blanks = features(blank, EXPECTED, cadence=np.nan)
    left_out = features(READING[kept], EXPECTED[kept], dt=np.diff(kept, prepend=-1), cadence=np.nan)
    assert with_blanks.tolist() == left_out.tolist()


def test_every_feature_is_assigned():
    """Their array starts empty, so one that was forgotten would be whatever the memory held."""
    source = inspect.getsource(inspect.getmodule(extract))
    assert set(re.findall(r"\bout\.(\w+)", source)) == set(NAMES)


def test_extracting_changes_no_observation():
    prior, seen = observed(READING, EXPECTED)
    before = seen.tobytes()
    extract(np.zeros(1, HISTORY), prior, seen)
    assert seen.tobytes() == before
