import numpy as np
import pytest

from truebeat.core.samples import pack
from truebeat.core.sports import Sport
from truebeat.formats import choose, read

from . import examples
from .examples import (
    CYCLING,
    FIELDS,
    FIT_EPOCH,
    RIDE,
    RUNNING,
    START,
    FitFile,
    assert_same,
    csv,
    lacking,
    later,
    spell,
)
from .test_exports import fit_csv, fit_csv_table

DAY = 86400
ELAPSED = later(-START)


def rides(content, **options):
    return choose(read(content.encode() if isinstance(content, str) else content), **options)


def harder(ride):
    ride = ride.copy()
    ride["heart_rate"] += 30
    return ride


@pytest.mark.parametrize(
    "write",
    [
        lambda ride: csv(later(-START, ride)),
        lambda ride: csv(ride, row=lambda t, *x: (spell(t - START, "%M:%S"), *x)),
        examples.strava,
        examples.gpx,
        lambda ride: examples.fit((CYCLING, ride)),
    ],
    ids=["seconds", "stopwatch", "json", "gpx", "fit"],
)
def test_a_clock_that_starts_again_is_not_sorted_into_itself(write):
    intervals = np.concatenate([RIDE, harder(RIDE), RIDE[:20]])
    [ride] = rides(write(intervals))
    assert ride.samples["heart_rate"].tolist() == intervals["heart_rate"].tolist()
    assert set(np.diff(ride.samples["t"])) == {1}
    assert "the clock starts again 2 times" in ride.warnings[0]


@pytest.mark.parametrize(
    "rows",
    [
        RIDE[::-1],
        np.random.default_rng(0).permutation(RIDE),
        np.concatenate([RIDE[20:], RIDE[:20]]),
        np.concatenate([RIDE, RIDE]),
        np.concatenate([lacking("power"), lacking("heart_rate")]),
    ],
    ids=["reversed", "shuffled", "halves swapped", "twice", "channel after channel"],
)
def test_rows_that_are_only_out_of_order_are_sorted(rows):
    [ride] = rides(csv(rows))
    assert_same(ride.samples)
    assert ride.warnings == []


def two_tracks(apart):
    first, second = examples.gpx(), examples.gpx(later(apart))
    return first.replace("</gpx>", second[second.index("<trk>") :])


@pytest.mark.parametrize(
    ("content", "apart"),
    [
        (examples.fit((CYCLING, RIDE), (CYCLING, later(600))), 600),
        (examples.fit() + examples.fit((CYCLING, later(600))), 600),
        (examples.tcx(("Biking", RIDE), ("Biking", later(600))), 600),
        (two_tracks(7200), 7200),
        (csv(np.concatenate([RIDE, later(DAY)])), DAY),
        (
            csv(
                np.concatenate([RIDE, later(600)]),
                header=("activity_id", *FIELDS),
                row=lambda *x: (x[0] // 600, *x),
            ),
            600,
        ),
    ],
    ids=["fit", "chained fit", "tcx", "gpx", "csv", "csv with ids"],
)
def test_several_activities_are_several_rides(content, apart):
    starts = [(ride.samples["t"][0], len(ride.samples)) for ride in rides(content)]
    assert starts == [(START, 40), (START + apart, 40)]


@pytest.mark.parametrize(
    "content",
    [examples.fit((CYCLING, RIDE), (CYCLING, later(40))), two_tracks(300)],
    ids=["fit", "gpx"],
)
def test_a_session_or_a_track_for_each_lap_is_one_ride(content):
    assert [len(ride.samples) for ride in rides(content)] == [80]


@pytest.mark.parametrize(
    ("above", "ride", "first"),
    [
        ("Date,Start time\n05-06-2024,10:00:00\n", ELAPSED, START - 15 * DAY),
        ("Ride of 2024-06-20T12:00:00+02:00\n", ELAPSED, START),
        ("Date,2024-06-20\n", later(36000, ELAPSED), START),
        ("Date,2024-06-20\nStart,10:00:00\n", later(36000, ELAPSED), START),
        ("Exported 2025-01-01 09:00:00\n", ELAPSED, 0),
        ("Date,05/06/2024\n", ELAPSED, 0),
        ("Date,2020-01-01\n", RIDE, START),
    ],
)
def test_elapsed_times_take_the_files_own_date(above, ride, first):
    assert rides(above + csv(ride))[0].samples["t"][0] == first


def test_a_start_that_is_given_dates_elapsed_times_and_no_others():
    for above in ("", "Date,2020-01-01\n"):
        assert_same(rides(above + csv(ELAPSED), start=START)[0].samples)
    [dated] = rides(csv(), start=START + DAY)
    assert_same(dated.samples)
    assert "is ignored" in dated.warnings[0]


def a_long_ride(count=400, step=1):
    rows = np.arange(count)
    return pack(
        START + step * rows,
        heart_rate=100 + rows % 61,
        power=150 + rows % 83,
        cadence=90,
        speed=9,
        altitude=5,
    )


@pytest.mark.parametrize("write", [csv, examples.gpx, lambda ride: examples.fit((CYCLING, ride))])
@pytest.mark.parametrize(("count", "apart"), [(1, -15), (3, -30), (12, -45), (3, 40), (12, 25)])
@pytest.mark.parametrize("jitter", [0, 3, 9])
def test_stray_times_are_sorted_and_restart_nothing(write, count, apart, jitter):
    ride = a_long_ride()
    ride["t"] += np.random.default_rng(0).integers(-jitter, jitter + 1, len(ride))
    for row in (90, 200, 310):
        ride["t"][row : row + count] += apart
    [found] = rides(write(ride))
    assert found.samples["t"].tolist() == np.unique(ride["t"]).tolist()
    assert found.warnings == []


def test_a_restart_is_still_found_among_stray_times():
    ride = a_long_ride()
    ride["t"][250:] -= 250
    ride["t"][[100, 101, 102, 330]] -= 30
    [found] = rides(csv(ride))
    assert found.samples["t"][-1] == START + 399
    assert "starts again once" in found.warnings[0]


@pytest.mark.parametrize("fault", ["stale times", "shuffled rows", "reversed rows"])
def test_speed_from_positions_does_not_depend_on_the_order(fault):
    t = np.arange(300)
    north = 50 + 8 * t / 111_195
    if fault == "stale times":
        t[t % 40 > 36] -= 25
    rows = {"shuffled rows": np.random.default_rng(0).permutation(300), "reversed rows": t[::-1]}
    lines = [f"{t[row]},120,{north[row]},6\n" for row in rows.get(fault, range(300))]
    [ride] = rides("".join(["t,hr,lat,lon\n", *lines]))
    assert ride.samples["speed"].mean() == pytest.approx(8, abs=0.3)


def resaved(seconds):
    """A stopwatch as a spreadsheet saves it, which takes its minutes for hours."""
    minutes, rest = divmod(seconds, 60)
    return f"{minutes}:{rest:02}" + ":00" * (minutes >= 24)


@pytest.mark.parametrize(
    "spelling",
    [resaved, lambda s: resaved(s) if s < 3600 else spell(s, "%-H:%M:%S")],
    ids=["minutes past 60", "hours after 59:59"],
)
def test_a_stopwatch_that_a_spreadsheet_saved_again(spelling):
    ride = later(-START, a_long_ride(step=13))
    [found] = rides(csv(ride, row=lambda t, *x: (spelling(t), *x)))
    assert (found.samples["t"].tolist(), found.warnings) == (ride["t"].tolist(), [])


def test_a_stopwatch_that_has_really_run_for_a_day_is_believed():
    ride = later(-START, a_long_ride(1000, step=90))
    lines = csv(ride, row=lambda t, *x: (f"{t // 3600}:" * (t >= 3600) + spell(t, "%M:%S"), *x))
    assert rides(lines)[0].samples["t"].tolist() == ride["t"].tolist()


def test_a_heading_may_say_that_a_clock_has_no_seconds():
    text = "Time (hh:mm),hr\n" + "".join(f"07:{minute:02},60\n" for minute in range(30))
    assert set(np.diff(rides(text)[0].samples["t"])) == {60}


POWER_ON = FIT_EPOCH + 5_000_000 - START  # moves a ride to the clock of a device without a date


def test_fit_times_from_power_on_are_no_date():
    legs = (CYCLING, later(POWER_ON)), (RUNNING, later(POWER_ON + 100))
    ride, run = rides(examples.fit(*legs))
    assert_same(ride.samples, ELAPSED)
    assert (run.sport, run.samples["t"][0]) == (Sport.RUNNING, 100)
    assert_same(rides(examples.fit(legs[0]), start=START)[0].samples)
    for write in (fit_csv, fit_csv_table):
        assert_same(rides(write(later(POWER_ON)))[0].samples, ELAPSED)


def test_a_correlation_dates_them():
    file = FitFile().records(later(POWER_ON)).records(later(POWER_ON + 100))
    file.message(162, (253, "I", START + 500 - FIT_EPOCH), (1, "I", 5_000_500))
    file.session(later(POWER_ON), CYCLING).session(later(POWER_ON + 100), RUNNING)
    ride, run = rides(file.close())
    assert_same(ride.samples)
    assert_same(run.samples, later(100))


@pytest.mark.parametrize("found", [6, 38])
def test_a_device_that_finds_the_date_on_the_way(found):
    ride = np.concatenate([later(POWER_ON)[:found], RIDE[found:]])
    [whole] = rides(examples.fit((CYCLING, ride)))
    assert_same(whole.samples)
    assert whole.warnings == []


def test_a_restart_is_found_just_after_a_long_pause():
    ride = a_long_ride()
    ride["t"][240:250] += 1200
    ride["t"][250:] -= 250
    [found] = rides(csv(ride))
    assert found.samples["heart_rate"].tolist() == ride["heart_rate"].tolist()
