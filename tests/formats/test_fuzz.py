"""Whatever is done to a file, it gives samples or a FormatError. TRUEBEAT_FUZZ sets the rounds."""

import gzip
import json
import os
import random
import re
from contextlib import suppress

import numpy as np
import pytest

from truebeat.core.samples import RESULT, Status
from truebeat.formats import FormatError, choose, fit, read, tracks
from truebeat.formats.copies import write_back
from truebeat.formats.packing import decode
from truebeat.formats.xml_tree import TANGLED

from . import examples
from .examples import CYCLING, FIELDS, RUNNING, later, spell
from .others import judged
from .test_dialects import fitbit_api, from_a_watch, peloton, suunto_samples
from .test_exports import EXPORTS
from .test_read import zipped

ROUNDS = int(os.environ.get("TRUEBEAT_FUZZ", "250"))
RIDE = examples.RIDE[:6]
SEEDS = {
    "fit": examples.fit((CYCLING, RIDE), (RUNNING, later(9, RIDE))),
    "tcx": examples.tcx(("Biking", RIDE)),
    "gpx": examples.gpx(RIDE),
    "csv": examples.csv(RIDE),
    "dated csv": examples.csv(
        RIDE,
        header=("Date", "Time", *FIELDS[1:4], "km", "Temp (F)"),
        row=lambda t, *x: (spell(t, "%d/%m/%Y"), spell(t, "%I:%M:%S %p"), *x),
        separator=";",
    ),
    "strava": examples.strava(RIDE),
    "garmin": examples.garmin(RIDE),
    "connect": '{"metricDescriptors": [{"metricsIndex": 0, "key": "directTimestamp"}, '
    '{"metricsIndex": 1, "key": "directPower"}], "activityDetailMetrics": [{"metrics": [1, 2]}]}',
    "dailies": '[{"startTimeInSeconds": 9, "timeOffsetHeartRateSamples": {"15": 61, "30": 63}}]',
    "hr messages": examples.with_hr_messages(),
    "developer fields": examples.with_developer_fields(),
    **{name: write(RIDE) for name, write in EXPORTS.items()},
    "triathlon": from_a_watch(suunto_samples((4, RIDE[:2]), (3, later(9, RIDE[:2])))),
    "bootcamp": peloton([("running", "Run"), ("floor", "Core")], 6, pace=("min/km", 6)),
    "fitbit": examples.fitbit_json(RIDE),
    "fitbit's api": fitbit_api(RIDE),
    "google fit": examples.google_fit(RIDE),
    "nested": json.dumps([{"t": t, "hr": {"value": 9}, "data": {"watts": 9}} for t in range(6)]),
    "bare units": "time,hr,cad,speed,distance,lat,lon,temp,alt\n"
    + "".join(f"{t},120,86,10.8,{3 * t},{50 + t / 37_000:.6f},6,68,{t}\n" for t in range(36)),
    "strokes": "time,power,cadence,distance\n" + "0.6,200,100,5.5\n0.75,190,80,6.5\n" * 9,
    "stages": "Time,Miles,MPH,Watts\n23:58,7,18,99\nKCal,9\n"
    + "".join(f"24:{s:02}:00,{7.01 + s / 200:.3f},18,99\n" for s in range(12)),
    "gzip": gzip.compress(examples.csv(RIDE).encode(), mtime=0),
    "zip": zipped(examples.csv(RIDE)),
}
AWKWARD = [
    *(b"", b"0", b"-1", b"1e308", b"-1e308", b"1e999", b"1e-320", b"9" * 400, b"NaN", b"Infinity"),
    *(b"null", b"true", b"[]", b"{}", b'""', b'"', b",", b";", b"\n", b"\0", b"\xff\xff\xff\xff"),
    *(b"1,000", b"1.2.3", b"0001-01-01T00:00:00+23:59", b"99:99", b"feb", b"<a>", b"</trk>"),
    *(b"<type>", b"samples", b"time", b"lat", b"date", b"sport", b"minutes", "²٣".encode()),
]


def damage(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        at = rng.randrange(len(data) + 1)
        words = [word.span() for word in re.finditer(rb"[\w.]+", data)] or [(0, 0)]
        match rng.randrange(7):
            case 0 | 1:
                data[at : at + 1] = rng.randbytes(1)
            case 2:
                del data[at : at + rng.choice([1, 10, len(data)])]
            case 3:
                data[at:at] = data[rng.randrange(len(data) + 1) :][:30]
            case _:
                data[slice(*rng.choice(words))] = rng.choice(AWKWARD)
    return bytes(data)


@pytest.mark.parametrize("kind", SEEDS)
def test_damage_gives_samples_or_a_clear_refusal(kind):
    seed = SEEDS[kind] if isinstance(SEEDS[kind], bytes) else SEEDS[kind].encode()
    survived = 0
    for number in range(ROUNDS):
        data = damage(seed, random.Random(f"{kind} {number}"))
        try:
            rides = choose(read(data))
        except FormatError as error:
            messages = [str(error)]
        else:
            survived += 1
            messages = [warning for ride in rides for warning in ride.warnings]
            for ride in rides:
                assert np.isfinite(ride.samples["t"]).all(), data
                assert np.all(np.diff(ride.samples["t"]) > 0), data
            if kind in ("fit", "tcx", "gpx"):
                check_repair(data, rides[0])
        assert all(text.isprintable() and len(text) < 600 for text in messages), data
    assert 0 < survived < ROUNDS


def check_repair(data, ride):
    """The copy is whole, holds the repair, and reads as the file did."""
    results = np.zeros(len(ride.samples), RESULT)
    results["t"], results["power_clean"] = ride.samples["t"], 321
    results["power_status"] = Status.ANOMALOUS
    try:
        copy = write_back(data, [results]).content
    except FormatError as error:
        if str(error) != TANGLED:  # a point has lost its closing tag
            raise
        return
    if fit.is_fit(copy):
        before, after = fit.activity(data, []), fit.activity(copy, warnings := [])
        np.testing.assert_array_equal(after.timestamps, before.timestamps, err_msg=str(data))
        assert set(after.in_records["power"][np.isin(before.t, results["t"])]) == {321}, data
    else:
        samples = choose(tracks.read(decode(copy), warnings := []))[0].samples
        np.testing.assert_array_equal(samples["t"], ride.samples["t"], err_msg=str(data))
        assert np.isnan(ride.samples["power"]).all() or set(samples["power"]) == {321}, data
    assert not any("damaged" in warning for warning in warnings), data
    again = choose(read(copy))[0].samples
    for name in ("t", "heart_rate", "power"):
        np.testing.assert_array_equal(again[name], ride.samples[name], err_msg=str(data))


@pytest.mark.parametrize("kind", ["fit", "tcx", "gpx", "developer fields", "hr messages"])
def test_a_damaged_copy_gives_samples_or_a_clear_refusal(kind):
    seed = SEEDS[kind] if isinstance(SEEDS[kind], bytes) else SEEDS[kind].encode()
    results = judged(read(seed)[0].samples, {"heart_rate": 77, "power": 333}, [2, 3])
    copy, survived = write_back(seed, [results]).content, 0
    for number in range(ROUNDS):
        data = damage(copy, random.Random(f"copy of {kind} {number}"))
        with suppress(FormatError):
            survived += bool(choose(read(data)))
            write_back(data, [results])
    assert 0 < survived < ROUNDS
