import pickle

import numpy as np
import pytest

from truebeat.compiled import record
from truebeat.core.samples import RESULT, SAMPLE, pack

HELD = record(value="f4", flags="u1")
STATE = record(mean="f8", filters=("f4", 3), speed=HELD, recent=(HELD, 2))
WAYS = {
    "as made": lambda states: states,
    "slice": lambda states: states[1:],
    "copy": lambda states: states.copy(),
    "picked": lambda states: states[[2, 0]],
    "joined": lambda states: np.concatenate([states, states]),
    "like": np.zeros_like,
    "bytes": lambda states: np.frombuffer(bytearray(states.tobytes()), states.dtype),
    "pickled": lambda states: pickle.loads(pickle.dumps(states)),
}


@pytest.mark.parametrize("way", WAYS)
def test_fields_are_attributes_that_write_through_to_the_array(way):
    states = WAYS[way](np.zeros(3, STATE))
    state = states[1]
    state.mean += 1
    state.filters[2] = 2
    state.speed.value += 3
    state.recent[1].flags |= 4
    assert states["mean"][1] == state.mean == 1
    assert states["filters"][1].tolist() == [0, 0, 2]
    assert states["speed"]["value"][1] == states["speed"][1].value == 3
    assert states["recent"]["flags"][1].tolist() == [0, 4]


@pytest.mark.parametrize("way", WAYS)
def test_samples_and_results_have_attributes_too(way):
    assert WAYS[way](pack([0, 0, 0], power=[0, 0, 0]))[1].power == 0
    assert WAYS[way](np.zeros(3, RESULT))[1].power_clean == 0


def test_the_layouts_are_numpys_own():
    assert np.dtype(SAMPLE.descr) == SAMPLE
    assert (HELD.itemsize, HELD.isalignedstruct) == (8, True)
