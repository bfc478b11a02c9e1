import numpy as np
import pytest

from truebeat.lab.dataset import Ride, clean_part, load_riders, split_history
from truebeat.simulation import Rider

RIDE = Rider.from_seed(1).ride(seconds=2000)


def write(path, *rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(["t,heart_rate,power", *rows]) + "\n")


def test_rides_come_merged_and_in_time_order(tmp_path):
    write(tmp_path / "ann/a.csv", "1700009000,120,200")
    write(tmp_path / "ann/b.csv", "1700000001,,210", "1700000000,110,", "1700000001,111,")
    write(tmp_path / "ann/.hidden", "not a ride")
    first, second = load_riders(tmp_path)["ann"]
    assert (first.name, second.name) == ("b", "a")
    assert first.samples["heart_rate"].tolist() == [110, 111]
    assert first.samples["power"][1] == 210


def test_rides_without_dates_go_by_number(tmp_path):
    write(tmp_path / "ann/ride-10.csv", "0,120,200", "1,120,200")
    write(tmp_path / "ann/ride-2.csv", "5,120,200", "6,120,200")
    assert [ride.name for ride in load_riders(tmp_path)["ann"]] == ["ride-2", "ride-10"]


def test_each_error_names_its_cause(tmp_path):
    with pytest.raises(ValueError, match="found no folder"):
        load_riders(tmp_path)
    (tmp_path / "ann").mkdir()
    with pytest.raises(ValueError, match=r"ride files in .*ann"):
        load_riders(tmp_path)
    (tmp_path / "ann/empty.csv").touch()
    with pytest.raises(ValueError, match=r"empty\.csv: the file is empty"):
        load_riders(tmp_path)
    (tmp_path / "ann/empty.fit").touch()
    with pytest.raises(ValueError, match="several named empty"):
        load_riders(tmp_path)


@pytest.mark.parametrize(("rides", "history"), [(1, 0), (7, 4), (10, 7), (90, 63)])
def test_history_is_the_first_70_percent(rides, history):
    season = [Ride(str(index), RIDE) for index in range(rides)]
    assert split_history(season) == (season[:history], season[history:])


def test_a_clean_ride_lasts_15_minutes_and_is_cut_at_two_hours():
    assert clean_part(RIDE[:899]) is None
    assert len(clean_part(RIDE[:900])) == 900
    long = Rider.from_seed(1).ride(seconds=8000)
    long["heart_rate"][7200:] = 250
    assert len(clean_part(long)) == 7200


@pytest.mark.parametrize(
    ("channel", "value", "most"),
    [("heart_rate", np.nan, 40), ("power", np.nan, 100), ("cadence", 0, 1000)],
)
def test_a_clean_ride_has_most_of_each_channel(channel, value, most):
    samples = RIDE.copy()
    samples["cadence"] = 90
    samples[channel][:most] = value
    assert clean_part(samples) is not None
    samples[channel][most] = value
    assert clean_part(samples) is None


@pytest.mark.parametrize(
    ("jump", "pause", "clean"), [(15, 0, True), (16, 0, False), (40, 300, True)]
)
def test_only_a_jump_within_one_second_spoils_a_ride(jump, pause, clean):
    samples = RIDE.copy()
    samples["heart_rate"][1000:] += samples["heart_rate"][999] - samples["heart_rate"][1000] - jump
    samples["t"][1000:] += pause
    assert (clean_part(samples) is not None) is clean


@pytest.mark.parametrize(("seconds", "clean"), [(89, True), (90, False)])
def test_a_value_held_for_90_seconds_spoils_a_ride(seconds, clean):
    samples = RIDE.copy()
    samples["heart_rate"] = 140 + np.arange(len(samples)) % 2
    samples["heart_rate"][500 : 500 + seconds] = 145
    assert (clean_part(samples) is not None) is clean


@pytest.mark.parametrize("level", [43, 216])
def test_an_implausible_mean_spoils_a_ride(level):
    samples = RIDE.copy()
    samples["heart_rate"] = level + np.arange(len(samples)) % 2
    assert clean_part(samples) is None
