import numpy as np
import pytest

from tests.riding import simulated
from truebeat.engine import STATE_SIZE, Engine, StateTable, core


@pytest.fixture(scope="module")
def engine():
    return Engine.load()


def test_only_the_given_rows_advance_though_the_table_grows_meanwhile(engine, monkeypatch):
    ride, start, table = simulated(seconds=60), engine.start(0), StateTable()
    wanted = [engine.run(start, ride[:count]).states.tobytes() for count in (10, 0, 60)]
    for _ in wanted:
        table[table.add()] = start
    tick = core.tick
    monkeypatch.setattr(
        core, "tick", lambda *given: (tick(*given), [table.add() for _ in range(9)])
    )
    engine.advance(table, np.array([2, 0]), np.concatenate([ride, ride[:10]]), [60, 10])
    assert [table[row] for row in range(3)] == wanted


def test_an_error_late_in_a_step_changes_no_state(engine, monkeypatch):
    table, start = StateTable(), engine.start(0)
    table[table.add()] = start
    monkeypatch.setattr("truebeat.detection.detector.follow_episodes", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        engine.advance(table, np.array([0]), simulated(seconds=60), [60])
    assert table[0] == start


def test_a_row_is_used_again_and_keeps_nothing_of_its_last_ride(engine):
    table = StateTable()
    table[row := table.add()] = engine.start(0)
    table.free(row)
    assert (table.add(), table[row]) == (row, bytes(STATE_SIZE))


def test_a_state_of_another_layout_is_stale(engine):
    table = StateTable()
    table[table.add()] = engine.start(0) + b"more"
    assert not engine.is_current(table[0])


@pytest.mark.parametrize("row", [-1, 1])
def test_a_row_that_is_not_there_is_refused(row):
    table = StateTable()
    table.add()
    with pytest.raises(IndexError, match="expected rows under 1"):
        table.take(np.array([row]))
