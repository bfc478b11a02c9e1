"""The legs, sports and days in Suunto's, Peloton's, Fitbit's and Google's JSON."""

import json

import numpy as np
import pytest

from truebeat.core.sports import Sport
from truebeat.formats import NotARide, choose, read

from . import examples
from .examples import RIDE, START, assert_same, day_of_wear, later, read_one, spell
from .test_exports import suunto

PULSE = ("t", "heart_rate")


def rides(content, sport=None):
    return choose(read(content.encode()), sport)


def suunto_samples(*legs):
    samples = []
    for number, ride in legs:
        event = {"Activity": {"ActivityType": number}}
        samples.append({"TimeISO8601": spell(ride["t"][0]), "Events": [{"Lap": {}}, event]})
        samples += json.loads(suunto(ride))["DeviceLog"]["Samples"]
    return samples


def from_a_watch(samples, header=2):
    return json.dumps({"DeviceLog": {"Header": {"ActivityType": header}, "Samples": samples}})


def from_the_app(samples, pack=lambda attributes: attributes):
    wrapped = [
        {"TimeISO8601": x.pop("TimeISO8601"), "Attributes": pack({"suunto/sml": {"Sample": x}})}
        for x in samples
    ]
    return json.dumps({"Samples": wrapped})


@pytest.mark.parametrize(
    "write",
    [
        from_a_watch,
        lambda samples: from_a_watch(samples[::-1], header=4),
        from_the_app,
        lambda samples: from_the_app(samples, json.dumps),
    ],
    ids=["watch", "out of order", "app", "app with strings"],
)
def test_a_suunto_triathlon_is_split_as_a_fit_file_is(write):
    legs = (83, later(-80)), (99, later(-40)), (4, RIDE), (1, later(40)), (3, later(80))
    content = write(suunto_samples(*legs))
    ride, run = rides(content)
    assert (ride.sport, run.sport) == (Sport.CYCLING, Sport.RUNNING)
    assert_same(ride.samples)
    assert_same(run.samples, later(80))
    assert ride.warnings == ["the file's other legs were not judged: swimming, transition, unnamed"]
    assert [each.sport for each in rides(content, Sport.RUNNING)] == [Sport.RUNNING]


def test_suuntos_event_names_the_sport_where_there_is_no_header():
    [run] = rides(from_the_app(suunto_samples((82, RIDE), (82, later(40)))))
    assert (run.sport, len(run.samples)) == (Sport.RUNNING, 80)


def peloton(segments=(), seconds=90, about=None, **metrics):
    """Each segment is its `metrics_type` and its name, and each metric its unit and its value."""
    metrics = {"heart_rate": ("bpm", 140)} | metrics
    document = {
        "seconds_since_pedaling_start": list(range(1, seconds + 1)),
        "segment_list": [
            {"start_time_offset": n * seconds // len(segments), "metrics_type": kind, "name": name}
            for n, (kind, name) in enumerate(segments)
        ],
        "metrics": [
            {"slug": slug, "display_unit": unit, "values": [value] * seconds}
            for slug, (unit, value) in metrics.items()
        ],
    }
    return json.dumps(document | (about or {}))


def on_a_treadmill(*names):
    return [("running", name) for name in ("Warmup", *names, "Cool Down")]


JOG, STROLL = {"pace": ("min/km", 6)}, {"pace": ("min/mi", 20)}


@pytest.mark.parametrize(
    ("content", "activity"),
    [
        (peloton(on_a_treadmill("Running"), **JOG), "running"),
        (peloton(on_a_treadmill("Walking", "Running"), **STROLL), "running"),
        (peloton(on_a_treadmill("Power Walking"), **JOG), "walking"),
        (peloton(on_a_treadmill("Hiking")), "walking"),
        (peloton(on_a_treadmill("Walking", "Recovery")), "walking"),
        (peloton(on_a_treadmill("Hills"), **JOG), "running"),
        (peloton(on_a_treadmill("Hills"), **STROLL), "walking"),
        (peloton([("running", "Run"), ("Running ", "Run")]), "running"),
        (peloton(**JOG), "running"),
        (peloton(**STROLL), "walking"),
        (peloton(about={"fitness_discipline": "walking"}, **JOG), "walking"),
        (peloton([("floor", "Warmup"), ("floor", "Core")]), "floor exercise"),
        (peloton([("yoga", "Flow")]), "yoga"),
        (peloton(output=("watts", 150), stroke_rate=("spm", 24)), "rowing"),
        (peloton(output=("watts", 150), resistance=("%", 40)), "cycling"),
    ],
    ids=range(15),
)
def test_a_peloton_class_has_the_sport_of_its_segments_or_its_machine(content, activity):
    assert read_one(content).activity == activity
    if activity not in ("running", "cycling"):
        with pytest.raises(NotARide, match=f"holds {activity}.*give a sport"):
            rides(content)
    [ride] = rides(content, Sport.DAILY)
    assert (ride.sport, len(ride.samples)) == (Sport.DAILY, 90)


def test_of_a_bootcamp_only_the_running_is_judged():
    parts = [("running", "Running"), ("floor", "Full Body"), ("running", "Running")]
    runs = rides(peloton(parts, **JOG))
    assert [run.samples["t"][[0, -1]].tolist() for run in runs] == [[1, 30], [61, 90]]
    assert runs[0].warnings == ["the file's other legs were not judged: floor exercise"]


@pytest.mark.parametrize(
    "metrics",
    [
        {"altitude": ("ft", 1000), "speed": ("mph", 6.711), "incline": ("%", 2)},
        {"altitude": ("m", 304.8), "speed": ("kph", 10.8), "incline": ("%", 2)},
        {"altitude": ("ft", 1000), "pace": ("min/mi", 8.941), "incline": (None, 2)},
    ],
)
def test_each_of_pelotons_metrics_is_in_the_unit_that_it_shows(metrics):
    sample = read_one(peloton(**metrics)).samples[["altitude", "speed", "grade"]][0]
    assert sample.tolist() == pytest.approx((304.8, 3, 2), abs=0.01)


def fitbit_api(day):
    points = [{"time": spell(t, "%T"), "value": x} for t, x, *_ in examples.rows(day)]
    summary = [{"dateTime": spell(day["t"][0], "%F"), "value": {"restingHeartRate": 60}}]
    intraday = {"dataset": points}
    return json.dumps({"activities-heart": summary, "activities-heart-intraday": intraday})


@pytest.mark.parametrize(
    "write", [examples.fitbit_json, examples.fitbit_csv, fitbit_api, examples.google_fit]
)
def test_a_day_of_wear_on_a_date_that_reads_both_ways(write):
    day = day_of_wear(-15)  # 5 June
    day["heart_rate"] += 70  # so that only the layout says what it is
    [found] = rides(write(day))
    assert (found.sport, found.may_teach) == (Sport.DAILY, True)
    assert_same(found.samples, day, fields=PULSE)


def test_google_fits_years_are_split_into_days():
    sparse = day_of_wear(200, 4)
    sparse["t"] += 7200 * np.arange(4)
    days = [day_of_wear(0), day_of_wear(1), day_of_wear(400)]
    found = rides(examples.google_fit(np.concatenate([*days, sparse])))
    for one, day in zip(found, days, strict=True):
        assert_same(one.samples, day, fields=PULSE)


@pytest.mark.parametrize(
    "content",
    [
        json.dumps([{"dateTime": f"06/05/24 10:0{n}:00", "value": "71"} for n in range(9)]),
        examples.google_fit(day_of_wear(), kind="com.google.step_count.delta"),
        examples.google_fit(day_of_wear(), "resting_heart_rate<-merge_heart_rate_bpm"),
    ],
    ids=["steps", "google's steps", "resting heart rate"],
)
def test_their_other_series_are_not_taken_for_heart_rate(content):
    with pytest.raises(NotARide, match="not of heart rate"):
        read(content.encode())


def test_readings_one_level_down_are_read_but_targets_are_not():
    rows = [
        {"t": t, "hr": {"value": beats}, "metrics": {"watts": watts}, "target": {"cadence": 90}}
        for t, beats, watts, *_ in examples.rows()
    ]
    recording = read_one(json.dumps(rows))
    assert_same(recording.samples, fields=(*PULSE, "power"))
    assert np.isnan(recording.samples["cadence"]).all()
    rows = [{"t": START + t, "power": 90, "strap": {"bpm": 120}} for t in range(9)]
    assert "'strap.bpm' looks like heart rate" in read_one(json.dumps(rows)).warnings[0]
