import gzip

import numpy as np
import pytest
from garmin_fit_sdk import Decoder, Stream

from truebeat.core.samples import RESULT, Status
from truebeat.formats import FormatError, choose, read
from truebeat.formats.fit_repair import repair

from . import examples
from .examples import CYCLING, RIDE, assert_same, read_one
from .test_read import DEVICE_FILES


def judged(samples, truth, anomalous=()):
    results = np.zeros(len(samples), RESULT)
    results["t"] = samples["t"]
    for name in ("heart_rate", "power"):
        results[name], results[f"{name}_clean"] = samples[name], truth[name]
        results[f"{name}_status"] = np.where(np.isnan(samples[name]), Status.MISSING, Status.OK)
        results[f"{name}_status"][list(anomalous)] = Status.ANOMALOUS
    return results


def by_garmin(data):
    """Its checks of length and checksum are on."""
    messages, errors = Decoder(Stream.from_byte_array(bytearray(data))).read(
        merge_heart_rates=False
    )
    assert errors == []
    return messages


def without_figures(messages):
    words = ("_heart_rate", "_power", "total_work", "intensity_factor", "training_stress_score")
    return messages | {
        kind: [
            {k: v for k, v in one.items() if not str(k).endswith(words)} for one in messages[kind]
        ]
        for kind in messages.keys() & {"session_mesgs", "lap_mesgs"}
    }


@pytest.mark.parametrize("options", [{}, {"endian": ">"}, {"empty_field": True}])
def test_faulty_and_absent_readings_are_replaced_and_all_else_is_kept(options):
    faulty = RIDE.copy()
    faulty["heart_rate"][5:8], faulty["power"][5:8] = 60, 13069
    faulty["heart_rate"][10:15] = faulty["power"][12:20] = np.nan
    data = gzip.compress(examples.fit((CYCLING, faulty), **options))
    repaired = repair(data, [judged(faulty, RIDE, anomalous=range(5, 8))])
    messages, sound = by_garmin(repaired), by_garmin(examples.fit())
    assert without_figures(messages) == sound
    assert_same(read_one(repaired).samples)


def test_a_good_ride_keeps_every_byte_of_its_messages():
    data = examples.fit() + examples.fit()
    repaired = repair(data, [judged(RIDE, RIDE)])
    half = len(data) // 2
    assert repaired[14 : half - 2] == repaired[half + 14 : -2] == data[14 : half - 2]


def test_a_sensor_that_was_not_there_is_not_made_up():
    no_strap = RIDE.copy()
    no_strap["heart_rate"] = np.nan
    repaired = repair(examples.fit((CYCLING, no_strap)), [judged(no_strap, RIDE)])
    assert_same(read_one(repaired).samples, no_strap)


def test_a_damaged_file_is_closed_where_the_damage_starts():
    data = examples.fit()[:400]
    assert len(by_garmin(repair(data, []))["record_mesgs"]) == len(read_one(data).samples) > 20


def test_times_packed_into_message_headers_are_spelled_out():
    body = bytes((0x40, 0, 0, 20, 0, 1, 253, 4, 0x86, 0)) + (10**9 + 30).to_bytes(4, "little")
    body += bytes((0x41, 0, 0, 20, 0, 1, 3, 1, 0x02, 0xA0 | 31, 120, 0xA0 | 2, 121))
    data = b"\x0c\x10\0\0" + len(body).to_bytes(4, "little") + b".FIT" + body
    records = by_garmin(repair(data, []))["record_mesgs"]
    start = examples.FIT_EPOCH + 10**9
    read_back = [(one["timestamp"].timestamp() - start, one.get("heart_rate")) for one in records]
    assert read_back == [(30, None), (31, 120), (34, 121)]


def test_laps_and_the_session_agree_with_the_repaired_records():
    faulty = RIDE.copy()
    faulty["heart_rate"][5:8], faulty["power"][25:27] = 240, 13069
    file, start = examples.FitFile().records(faulty), examples.START - examples.FIT_EPOCH
    for first in (0, 20):
        times = (2, "I", start + first), (7, "I", 20_000), (253, "I", start + 99)
        file.message(19, *times, (15, "B", 1), (16, "B", 1), (19, "H", 1), (20, "H", 1))
    stated = (34, "H", 1000), (36, "H", 4000), (48, "I", 1)
    file.message(18, (2, "I", start), (7, "I", 40_000), (5, "B", CYCLING), *stated)
    messages = by_garmin(repair(file.close(), [judged(faulty, RIDE, anomalous=[5, 6, 7, 25, 26])]))
    (session,), laps = messages["session_mesgs"], messages["lap_mesgs"]
    for summary, ride in zip([session, *laps], [RIDE, RIDE[:20], RIDE[20:]], strict=True):
        for name in ("heart_rate", "power"):
            assert summary[f"avg_{name}"] == pytest.approx(ride[name].mean(), abs=0.51)
            assert summary[f"max_{name}"] == ride[name].max()
    assert session["total_work"] == RIDE["power"].sum()
    assert session["normalized_power"] == pytest.approx(RIDE["power"].mean(), rel=0.05)
    assert session["intensity_factor"] == pytest.approx(session["normalized_power"] / 250, abs=0.01)


@pytest.mark.parametrize("hidden", [examples.with_hr_messages, examples.with_developer_fields])
def test_no_estimate_takes_the_place_of_a_reading_that_is_kept_elsewhere(hidden):
    samples = read_one(data := hidden()).samples
    estimates = {"heart_rate": samples["heart_rate"].copy(), "power": samples["power"].copy()}
    estimates["heart_rate"][9], estimates["power"][9] = 77, 333
    records = by_garmin(repair(data, [judged(samples, estimates, anomalous=[9])]))["record_mesgs"]
    for name, values in estimates.items():
        assert [record[name] for record in records] == values.tolist()


def test_other_formats_are_refused():
    with pytest.raises(FormatError, match="only a FIT file"):
        repair(examples.csv().encode(), [])


@pytest.mark.parametrize("name", ["sample_mulitple_header", "elemnt-bolt-*"])
def test_device_files_keep_every_other_message(name):
    path = next(DEVICE_FILES.glob(f"*/{name}.fit"), None)
    if path is None:
        pytest.skip("needs the ride data")
    data = path.read_bytes()
    samples = choose(read(data))[0].samples
    results = judged(samples, {"heart_rate": 77, "power": 333}, anomalous=range(50, 60))
    before, after = by_garmin(data), by_garmin(repair(data, [results]))
    old, new = before.pop("record_mesgs"), after.pop("record_mesgs")
    assert without_figures(after) == without_figures(before)
    changed = [(a, b) for a, b in zip(old, new, strict=True) if a != b]
    assert len(changed) >= 10
    for a, b in changed:
        assert a.keys() <= b.keys()
        differences = {(key, value) for key, value in b.items() if a.get(key) != value}
        assert differences <= {("heart_rate", 77), ("power", 333)}
