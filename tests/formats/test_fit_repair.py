import gzip

import fitdecode
import numpy as np
import pytest
from garmin_fit_sdk import Profile

from truebeat.core.samples import pack
from truebeat.formats import FormatError, fit_profile
from truebeat.formats.copies import write_back
from truebeat.formats.fit_originals import APPLICATION_ID
from truebeat.formats.fit_repair import repair
from truebeat.formats.originals import original_of

from . import examples
from .examples import CYCLING, FIT_EPOCH, RIDE, START, FitFile, assert_same, read_one
from .others import CHANNELS, by_garmin, judged, shown

OURS = ("developer_data_id_mesgs", "field_description_mesgs")


def repaired(data, results):
    """Every copy must also turn back into the very bytes that it came from."""
    copy = write_back(data, [results]).content
    assert original_of(copy, warnings := []) == data
    assert warnings == []
    return copy


def without_originals(messages):
    return {
        kind: [{k: v for k, v in one.items() if k != "developer_fields"} for one in listed]
        for kind, listed in messages.items()
        if kind not in OURS
    }


def records_by_fitdecode(data):
    """It does not merge `hr` messages in."""
    frames = fitdecode.FitReader(data)
    return [m for m in frames if isinstance(m, fitdecode.FitDataMessage) and m.name == "record"]


def with_faults():
    faulty = RIDE.copy()
    faulty["heart_rate"][5:8], faulty["power"][5:8] = 60, 13069
    faulty["heart_rate"][10:15] = faulty["power"][12:20] = np.nan
    return faulty


@pytest.mark.parametrize("options", [{}, {"endian": ">"}, {"empty_field": True}])
def test_faulty_and_absent_readings_are_replaced_and_all_else_is_kept(options):
    faulty = with_faults()
    data = gzip.compress(examples.fit((CYCLING, faulty), **options))
    copy = write_back(data, [judged(faulty, RIDE, anomalous=range(5, 8))])
    assert without_originals(by_garmin(copy.content)) == by_garmin(examples.fit())
    assert copy.repaired == 3 + 3 + 5 + 8


@pytest.mark.parametrize("endian", "<>")
def test_the_originals_are_in_developer_fields_and_are_what_we_read(endian):
    faulty = with_faults()
    data = examples.fit((CYCLING, faulty), endian=endian)
    copy = repaired(data, judged(faulty, RIDE, anomalous=range(5, 8)))
    records = records_by_fitdecode(copy)
    kept = [
        {f.name: f.value for f in m.fields if f.field_def and f.field_def.is_dev} for m in records
    ]
    assert kept[4:6] == [{}, {"original_heart_rate": 60, "original_power": 13069}]
    assert kept[12] == {"filled_heart_rate": 1, "filled_power": 1}
    assert not any("native_field_num" in one for one in by_garmin(copy)["field_description_mesgs"])
    again = read_one(copy)
    assert_same(again.samples, faulty)
    assert again.warnings == ["the file is a repaired copy, so its original readings were judged"]


def test_a_copy_of_a_copy_starts_from_the_original():
    faulty = with_faults()
    data, first = examples.fit((CYCLING, faulty)), judged(faulty, RIDE, range(5, 8))
    copy, second = repaired(data, first), judged(faulty, RIDE, [6], ["power"])
    assert write_back(copy, [first]).content == copy
    assert write_back(copy, [second]).content == repaired(data, second)
    assert write_back(copy, []) == (data, 0)


def test_a_copy_that_another_program_has_encoded_again_still_gives_the_originals():
    """It writes every field in every record, as invalid where there is none."""
    file = FitFile().message(207, (1, "16p", APPLICATION_ID), (3, "B", 0), (4, "I", 0x120))
    for number, name in enumerate([b"original_heart_rate", b"filled_heart_rate"]):
        file.message(206, (0, "B", 0), (1, "B", number), (2, "B", 2), (3, "20s", name))
    kept = {5: (60, 255), 6: (255, 1)}
    file.records(
        RIDE, developer=lambda row: [(n, "B", x) for n, x in enumerate(kept.get(row, (255, 255)))]
    )
    expected = RIDE.copy()
    expected["heart_rate"][5:7] = 60, np.nan
    assert_same(read_one(file.close()).samples, expected)


def test_a_copy_of_a_later_format_is_refused():
    file = FitFile().message(207, (1, "16p", APPLICATION_ID), (3, "B", 0), (4, "I", 0x220))
    with pytest.raises(FormatError, match="unknown format"):
        read_one(file.records(RIDE).close())


def test_a_file_of_the_first_protocol_moves_to_the_second_and_back():
    data = bytearray(examples.fit()[:-2])
    data[1] = 0x10
    data = bytes(data) + fitdecode.utils.compute_crc(data).to_bytes(2, "little")
    assert repaired(data, judged(RIDE, {"heart_rate": 77, "power": 1}, [3]))[1] == 0x20


def test_with_nothing_to_repair_no_byte_changes():
    data = examples.fit() + examples.fit()
    assert write_back(data, [judged(RIDE, RIDE)]) == (data, 0)


def test_a_sensor_that_was_not_there_is_not_made_up():
    no_strap = examples.lacking("heart_rate")
    data = examples.fit((CYCLING, no_strap))
    assert write_back(data, [judged(no_strap, RIDE)]) == (data, 0)


def test_a_damaged_file_is_closed_where_the_damage_starts():
    data = examples.fit()[:400]
    assert len(by_garmin(repair(data, []))["record_mesgs"]) == len(read_one(data).samples) > 20


def test_times_packed_into_message_headers_are_spelled_out():
    body = bytes((0x40, 0, 0, 20, 0, 1, 253, 4, 0x86, 0)) + (10**9 + 30).to_bytes(4, "little")
    body += bytes((0x41, 0, 0, 20, 0, 1, 3, 1, 0x02, 0xA0 | 31, 120, 0xA0 | 2, 121))
    data = b"\x0c\x10\0\0" + len(body).to_bytes(4, "little") + b".FIT" + body
    records = by_garmin(repair(data, []))["record_mesgs"]
    start = FIT_EPOCH + 10**9
    read_back = [(one["timestamp"].timestamp() - start, one.get("heart_rate")) for one in records]
    assert read_back == [(30, None), (31, 120), (34, 121)]


@pytest.mark.parametrize("hidden", [examples.with_hr_messages, examples.with_developer_fields])
def test_no_estimate_takes_the_place_of_a_reading_that_is_kept_elsewhere(hidden):
    samples = read_one(data := hidden()).samples
    copy = repaired(data, judged(samples, {"heart_rate": 77, "power": 333}, anomalous=[9]))
    records = records_by_fitdecode(copy)
    for name, value in {"heart_rate": 77, "power": 333}.items():
        expected = [*samples[name][:9], value, *samples[name][10:]]
        own = [[f.value for f in one.fields if f.name == name] for one in records]
        assert own == [[each] for each in expected]


def with_beats(in_records, in_beats):
    """A beat every 0.4 s, after a first that ties the strap's clock to the file's."""
    ride = RIDE.copy()
    ride["heart_rate"] = in_records
    file = FitFile().records(ride)
    file.message(132, (253, "I", START - FIT_EPOCH - 1), (0, "H", 0), (6, "B", 150), (9, "I", 0))
    for ticks in np.arange(410, 43 * 1024, 410)[:104].reshape(-1, 8):
        rates = [in_beats(tick / 1024 - 1) for tick in ticks]
        low = sum((int(tick) & 0xFFF) << 12 * at for at, tick in enumerate(ticks))
        file.message(132, (6, "8B", rates), (10, "12p", low.to_bytes(12, "little")))
    return file.session(ride, CYCLING).close()


def test_the_beats_win_over_the_records_as_in_garmins_sdk():
    data = with_beats(99, lambda _: 150)
    assert read_one(data).samples["heart_rate"].tolist() == shown(data)["heart_rate"].tolist()
    assert set(shown(data)["heart_rate"]) == {150}


@pytest.mark.parametrize("in_records", [np.nan, 99])
@pytest.mark.parametrize("fault", [75, 0])
def test_garmins_sdk_does_not_merge_the_fault_back_in(in_records, fault):
    data = with_beats(in_records, lambda t: fault if 9 < t <= 29 else 150)
    assert shown(data)["heart_rate"][11:30].max() == fault
    samples = read_one(data).samples
    copy = repaired(data, judged(samples, {"heart_rate": 152}, range(10, 30), ["heart_rate"]))
    beats = shown(copy)["heart_rate"]
    assert set(beats[11:30]) == {152}
    assert set(beats[:10]) | set(beats[31:]) == {150}
    assert 150 <= beats[10] <= 152
    assert 150 <= beats[30] <= 152


def test_a_developer_field_follows_the_repair_unless_it_is_another_meter():
    file = FitFile().message(207, (3, "B", 0))
    fields = {b"Trainer Power": (1, 0), b"Powermeter Power": (1, 7), b"Power": (10, 0)}
    for number, (name, (scale, _)) in enumerate(fields.items()):
        file.message(
            206, (0, "B", 0), (1, "B", number), (2, "B", 0x84), (3, "20s", name), (6, "B", scale)
        )

    def developer(row):
        watts = int(RIDE["power"][row])
        return [(n, "H", scale * watts + more) for n, (scale, more) in enumerate(fields.values())]

    data = file.records(RIDE, developer=developer).close()
    copy = repaired(data, judged(RIDE, {"power": 260}, [20], ["power"]))
    record = by_garmin(copy)["record_mesgs"][20]
    assert [record["power"], *map(record["developer_fields"].get, range(3))] == [
        260,
        260,
        1107,
        2600,
    ]


def test_a_scaled_developer_field_is_read_in_watts():
    file = FitFile().message(207, (3, "B", 0))
    file.message(206, (0, "B", 0), (1, "B", 0), (2, "B", 0x84), (3, "8s", b"Power"), (6, "B", 10))
    file.records(
        examples.lacking("power"), developer=lambda row: [(0, "H", int(10 * RIDE["power"][row]))]
    )
    assert_same(read_one(file.close()).samples)


@pytest.mark.parametrize(("number", "code"), [(29, "I"), (28, "H")])
def test_accumulated_power_agrees_with_the_repair(number, code):
    t, watts = START + np.arange(600), np.full(600, 200)
    watts[100:150] = 0
    file = FitFile()
    for time, power, work in zip(t.tolist(), watts.tolist(), watts.cumsum().tolist(), strict=True):
        counter = work if code == "I" else work % 2**16
        file.message(20, (253, "I", time - FIT_EPOCH), (7, "H", power), (number, code, counter))
    results = judged(pack(t, power=watts), {"power": 200}, range(100, 150), ["power"])
    records = by_garmin(repaired(file.close(), results))["record_mesgs"]
    assert [one["accumulated_power"] for one in records] == list(range(200, 120_001, 200))


def test_accumulated_power_starts_again_where_the_device_starts_it():
    t, file = START + np.arange(20), FitFile()
    for row, time in enumerate(t.tolist()):
        file.message(
            20, (253, "I", time - FIT_EPOCH), (7, "H", 100), (29, "I", 100 * (row % 10 + 1))
        )
    results = judged(pack(t, power=np.full(20, 100)), {"power": 150}, [3], ["power"])
    records = by_garmin(repaired(file.close(), results))["record_mesgs"]
    assert [records[row]["accumulated_power"] for row in (2, 3, 9, 10, 19)] == [
        300,
        450,
        1050,
        100,
        1000,
    ]


def test_the_field_numbers_are_those_of_garmins_profile():
    for message, fields in fit_profile.FIELDS.items():
        theirs = {
            one["name"]: one["num"] for one in Profile["messages"][message]["fields"].values()
        }
        assert fields.items() <= theirs.items()


def test_other_formats_are_refused():
    with pytest.raises(FormatError, match="only a FIT, TCX or GPX file"):
        write_back(examples.csv().encode(), [])


def test_only_the_repaired_channel_changes():
    faulty = with_faults()
    copy = repaired(examples.fit((CYCLING, faulty)), judged(faulty, RIDE, [5, 6, 7], ["power"]))
    for name, expected in zip(CHANNELS, (faulty, RIDE), strict=True):
        np.testing.assert_array_equal(shown(copy)[name], expected[name])
