import csv as table
import gzip
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from truebeat.core.sports import Sport
from truebeat.formats import FormatError, choose, fit, read

from . import examples
from .examples import CYCLING, FIELDS, RIDE, RUNNING, SWIMMING, assert_same, later, read_one

DEVICE_FILES = Path(__file__).parents[3] / "shared/data/formats"
FILES = {
    "fit": examples.fit(),
    "tcx": examples.tcx().encode(),
    "gpx": examples.gpx().encode(),
    "csv": examples.csv().encode(),
    "garmin": examples.garmin().encode(),
}
NO_SPEED = tuple(name for name in FIELDS if name != "speed")


def zipped(*contents, name="ride"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(name + "x" * number, content)
    return buffer.getvalue()


@pytest.mark.parametrize("wrap", [bytes, gzip.compress, zipped])
@pytest.mark.parametrize("kind", FILES)
def test_every_format_gives_the_same_ride(kind, wrap):
    recording = read_one(wrap(FILES[kind]))
    assert_same(recording.samples, fields=NO_SPEED if kind == "gpx" else FIELDS)
    assert (recording.sport, recording.warnings) == (Sport.CYCLING, [])


@pytest.mark.parametrize("kind", FILES)
def test_a_file_cut_short_gives_what_came_before_with_a_warning(kind):
    recording = read_one(FILES[kind][: len(FILES[kind]) * 3 // 4 - 9])
    count = len(recording.samples)
    assert 25 <= count < len(RIDE)
    assert_same(recording.samples, RIDE[:count], fields=NO_SPEED)
    assert len(recording.warnings) == 1


def test_gzip_cut_short_or_in_several_members():
    text = FILES["csv"]
    assert_same(read_one(gzip.compress(text[:99]) + gzip.compress(text[99:])).samples)
    recording = read_one(gzip.compress(FILES["tcx"])[:-100])
    assert len(recording.samples) > 20
    assert "gzip file is damaged" in recording.warnings[0]


@pytest.mark.parametrize("options", [{"endian": ">"}, {"empty_field": True}])
def test_unusual_fit_layouts(options):
    assert_same(read_one(examples.fit(**options)).samples)


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        (FILES["fit"][:4] + bytes(4) + FILES["fit"][8:-2], "cut short"),
        (FILES["fit"][:-2] + b"ab", "checksum"),
    ],
    ids=["never closed", "wrong checksum"],
)
def test_a_fit_file_with_a_bad_frame_is_read_in_full(data, warning):
    recording = read_one(data)
    assert_same(recording.samples)
    assert warning in recording.warnings[0]


def test_a_time_that_damage_sent_years_away_is_left_out():
    ride = RIDE.copy()
    ride["t"][7] += 1e9
    recording = read_one(examples.fit((CYCLING, ride)))
    assert_same(recording.samples, np.delete(RIDE, 7))
    assert recording.warnings == ["left out 1 of 40 samples: no usable time"]


def test_gpx_speed_comes_from_positions():
    np.testing.assert_allclose(read_one(FILES["gpx"]).samples["speed"], 10, atol=0.01)


@pytest.mark.parametrize(
    "data",
    [
        examples.gpx().encode("utf-16"),
        examples.gpx().encode("cp1252"),
        b"\n   " + FILES["gpx"],
        examples.gpx(name="Fish & chips\x07&nbsp;").encode(),
        FILES["gpx"].replace(b' xmlns:g="urn:g"', b""),
    ],
    ids=["utf-16", "wrong encoding", "leading space", "raw name", "no namespace"],
)
def test_sloppy_xml(data):
    assert_same(read_one(data).samples, fields=NO_SPEED)


def test_json_in_the_shapes_of_strava_garmin_and_our_own():
    streams = json.loads(examples.strava())
    listed = [{"type": name, **stream} for name, stream in streams.items()]
    for document in (streams, listed, {"streams": streams}):
        assert_same(read_one(json.dumps(document)).samples, origin=examples.START)

    keys = ("Timestamp", "HeartRate", "Power", "BikeCadence", "Speed", "Elevation")
    connect = {
        "metricDescriptors": [{"metricsIndex": i, "key": f"direct{k}"} for i, k in enumerate(keys)],
        "activityDetailMetrics": [{"metrics": [t * 1000, *x]} for t, *x in examples.rows()],
    }
    ours = [dict(zip(FIELDS, (examples.spell(t), *x), strict=True)) for t, *x in examples.rows()]
    pushed = {"activityDetails": json.loads(examples.garmin())}
    for document in (connect, ours, {"samples": ours}, pushed):
        assert_same(read_one(json.dumps(document)).samples)
    assert_same(read_one("\n".join(map(json.dumps, ours))).samples)


def test_garmins_all_day_heart_rate_is_daily():
    day = {"startTimeInSeconds": 1000, "timeOffsetHeartRateSamples": {"15": 61, "30": 63}}
    recording = read_one(json.dumps({"dailies": [day]}))
    assert recording.sport is Sport.DAILY
    assert recording.samples[["t", "heart_rate"]].tolist() == [(1015, 61), (1030, 63)]


def test_a_runs_steps_become_strides():
    steps = RIDE.copy()
    steps["cadence"] *= 2
    run = read_one(examples.garmin(steps, "TRAIL_RUNNING", "stepsPerMinute"))
    assert run.sport is Sport.RUNNING
    assert_same(run.samples)
    [run] = choose(read(examples.csv(steps).encode()), Sport.RUNNING)
    assert_same(run.samples)
    assert "halved" in run.warnings[0]


@pytest.mark.parametrize(
    "data",
    [
        examples.fit((SWIMMING, later(-100)), (CYCLING, RIDE), (RUNNING, later(100))),
        examples.tcx(("Other", later(-100)), ("Biking", RIDE), ("Running", later(100))).encode(),
    ],
    ids=["fit", "tcx"],
)
def test_a_multi_sport_file_is_split_by_sport(data):
    ride, run = choose(read(data))
    assert (ride.sport, run.sport) == (Sport.CYCLING, Sport.RUNNING)
    assert_same(ride.samples)
    assert_same(run.samples, later(100))
    [warning] = ride.warnings
    assert warning.endswith(("legs were not judged: swimming", "legs were not judged: other"))
    [run] = choose(read(data), Sport.RUNNING)
    assert_same(run.samples, later(100))


def test_a_sport_without_a_model_is_judged_only_when_told():
    swim = read(examples.fit((SWIMMING, RIDE)))
    with pytest.raises(FormatError, match="nothing to judge: the file holds swimming"):
        choose(swim)
    assert choose(swim, Sport.DAILY)[0].sport is Sport.DAILY


def test_a_ride_without_readings_says_so():
    [ride] = choose(read(b"t,speed\n0,5\n1,6\n"))
    assert not ride.has_readings
    assert ride.warnings[0].startswith("nothing to judge")


REFUSED = {
    "the file is empty": b" \n",
    "other binary data": bytes(range(256)),
    "nothing to judge": b'<gpx><trk><trkseg><trkpt lat="1" lon="2"/></trkseg></trk></gpx>',
    "root is 'html'": b"<html>Sign in</html>",
    "entities is refused": b'<!DOCTYPE gpx [<!ENTITY a "a"><!ENTITY b "&a;&a;">]><gpx>&b;</gpx>',
    "DOCTYPE": '<!DOCTYPE gpx SYSTEM "missing.dtd"><gpx/>'.encode("utf-16"),
    "nests more than": b"<gpx>" + b"<a>" * 100,
    "nested too deeply": b"[" * 100_000,
    "arrays of one length": b'{"time": [0, 1], "watts": [5]}',
    "expected Strava's": b'{"message": "Authorization Error"}',
    "JSON is damaged": b'{"time": [0, 1',
    "compressed more than": gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"t")))),
    "damaged from its start": b"\x1f\x8b and no more gzip",
    "one ride file in the zip, found 2": zipped(b"a", b"b"),
    "save it as CSV": zipped(b"", name="[Content_Types].xml"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_their_cause(message):
    with pytest.raises(FormatError, match=message) as refusal:
        read(REFUSED[message])
    assert not refusal.value.too_large


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(bytes(1 << 20)) * 1024,
        lambda: gzip.compress(gzip.compress(bytes(1 << 20)) * 1024),
        lambda: zipped(bytes(8 << 20)),
        lambda: b"t,hr\n" + b"1,9\n" * 1_100_000,
    ],
    ids=["a gigabyte of gzip", "the same twice over", "zip", "rows"],
)
def test_bombs_are_too_large(make):
    with pytest.raises(FormatError) as refusal:
        read(make())
    assert refusal.value.too_large


def expected_rows():
    listing = DEVICE_FILES / "expected.csv"
    return list(table.DictReader(listing.read_text().splitlines())) if listing.exists() else []


@pytest.mark.parametrize("expected", expected_rows(), ids=lambda row: row["file"])
def test_device_files_agree_with_their_listing(expected):
    recordings = read(data := (DEVICE_FILES / expected["file"]).read_bytes())
    samples = np.concatenate([recording.samples for recording in recordings])
    assert len(samples) == int(expected["records"])
    assert [recording.warnings for recording in recordings if recording.warnings] == []
    for name in ("heart_rate", "power"):
        known = samples[name][~np.isnan(samples[name])]
        if name == "heart_rate" and "mulitple_header" in expected["file"]:
            # The listing counts records alone, and this swim's pulse is in `hr` messages.
            in_records = fit.activity(data, []).in_records[name]
            assert set(np.flatnonzero(in_records > 0)) <= set(np.flatnonzero(samples[name] > 0))
            known = samples[name][in_records > 0]
        assert (f"{known.mean(dtype=float):.1f}" if len(known) else "") == expected[f"mean_{name}"]
