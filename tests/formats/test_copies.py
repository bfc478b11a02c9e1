"""Every device's file, written back and then read by another program."""

import re

import numpy as np
import pytest

from truebeat.formats import choose, fit, read
from truebeat.formats.copies import write_back
from truebeat.formats.originals import original_of

from .others import CHANNELS, by_garmin, judged, shown
from .test_fit_repair import without_originals
from .test_read import DEVICE_FILES

FILES = sorted(path for kind in ("fit", "tcx", "gpx") for path in DEVICE_FILES.glob(f"*/*.{kind}"))
MALFORMED = ("strava-android-app", "tpv_dev_fields")  # cut short; with fields of no bytes
PACKED_TIMES = "compressed-speed-distance"  # sound, but Garmin's Python SDK refuses it
CLEAN = {"heart_rate": 77, "power": 333}
MAY_CHANGE = {
    "heart_rate": re.compile(r"((avg|max|min)_)?heart_rate|time_in_hr_zone|filtered_bpm"),
    "power": re.compile(
        r"((avg|max|normalized|accumulated)_)?power|max_power_position|time_in_power_zone"
        r"|total_work|intensity_factor|training_stress_score"
    ),
}
pytestmark = pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)


def test_with_nothing_to_repair_a_sound_file_keeps_every_byte(path):
    data = path.read_bytes()
    rides = [judged(ride.samples, CLEAN, channels=()) for ride in choose(read(data))]
    copy = write_back(data, rides)
    assert copy.repaired == 0
    if path.name.startswith(MALFORMED):
        assert len(shown(copy.content)["power"]) == len(fit.activity(data, []).t)
    else:
        assert copy.content == data


@pytest.mark.parametrize("name", CHANNELS)
def test_another_program_sees_the_repair_and_nothing_else(path, name):
    data = path.read_bytes()
    samples = max(choose(read(data)), key=lambda ride: len(ride.samples)).samples
    if not (samples[name] > 0).any():
        pytest.skip(f"it has no {name}")
    fault = np.arange(len(samples) // 3, len(samples) // 2)
    results = judged(samples, CLEAN, fault, [name])
    results[f"{name}_clean"][np.setdiff1d(np.arange(len(samples)), fault)] = np.nan
    copy = write_back(data, [results]).content

    t = np.concatenate([recording.samples["t"] for recording in read(data)])
    inside, seen = np.isin(t, samples["t"][fault]), shown(copy)
    assert np.mean(seen[name][inside] == CLEAN[name]) >= (0.99 if b"header" in bytes(path) else 1)
    for before, after in zip(read(data), read(copy), strict=True):
        assert after.samples.tobytes() == before.samples.tobytes()
    if path.name.startswith((*MALFORMED, PACKED_TIMES)):
        return  # the other program cannot read the original
    assert original_of(copy, []) == data
    for channel, values in shown(data).items():
        rows = ~inside if channel == name else slice(None)
        np.testing.assert_array_equal(seen[channel][rows], values[rows])
    if fit.is_fit(data):
        before, after = by_garmin(data), by_garmin(copy)
        assert_only_figures_move(without_originals(before), without_originals(after), name)
        assert_totals_follow(before, after, name)


def assert_only_figures_move(before, after, name):
    assert before.keys() == after.keys()
    for kind, messages in before.items():
        for old, new in zip(messages, after[kind], strict=True):
            moved = [k for k in old.keys() | new.keys() if repr(old.get(k)) != repr(new.get(k))]
            assert [key for key in moved if not MAY_CHANGE[name].fullmatch(str(key))] == [], kind


def assert_totals_follow(before, after, name):
    """The session's figures are as near to its records as the device's were."""
    if len(before.get("session_mesgs", ())) != 1:
        return
    errors = []
    for messages in (before, after):
        (session,), records = messages["session_mesgs"], messages["record_mesgs"]
        t = np.array([one["timestamp"].timestamp() for one in records])
        values = np.array([one.get(name) or np.nan for one in records], float)
        if np.median(np.diff(t)) > 1 or not session.get(f"avg_{name}"):
            return  # a plain mean says nothing of sparse records
        means = np.array([np.nanmean(values), np.nan_to_num(values).mean()])
        errors.append(np.abs(means - session[f"avg_{name}"]).min())
        assert session[f"max_{name}"] >= np.nanmax(values) - 1
        if "total_work" in session and "accumulated_power" in records[-1]:
            assert abs(session["total_work"] - records[-1]["accumulated_power"]) < 1000
    assert errors[1] <= errors[0] + 1.5
    for zones in ("time_in_hr_zone", "time_in_power_zone"):
        old, new = (messages["session_mesgs"][0].get(zones, []) for messages in (before, after))
        assert sum(filter(None, new)) == pytest.approx(sum(filter(None, old)), rel=0.02)
