"""Our FIT reader gives what fitdecode gives, on made-up files and on those of real devices."""

import random
import struct

import fitdecode
import numpy as np
import pytest
from fitdecode.types import BASE_TYPES
from fitdecode.utils import compute_crc

from truebeat.formats import fit, fit_fields
from truebeat.formats.fit_activity import COLUMNS
from truebeat.formats.fit_frames import Data, checksum, frames

from . import examples
from .test_read import DEVICE_FILES

SHARED = sorted(DEVICE_FILES.parents[1].rglob("*.fit"))
NUMBERS = [number for number, base in BASE_TYPES.items() if base.name not in ("string", "byte")]


def by_fitdecode(data):
    """Each data message, and whether the file is whole."""
    reader = fitdecode.FitReader(
        data,
        processor=None,
        check_crc=fitdecode.CrcCheck.READONLY,
        error_handling=fitdecode.ErrorHandling.IGNORE,
        keep_raw_chunks=True,
    )
    messages, whole = [], True
    try:
        for frame in reader:
            if isinstance(frame, fitdecode.FitDataMessage):
                messages.append(frame)
            elif isinstance(frame, fitdecode.FitDefinitionMessage):
                for fields in (frame.field_defs, frame.dev_field_defs):  # it stops at an empty one
                    fields[:] = [field for field in fields if field.size]
            elif isinstance(frame, fitdecode.FitCRC):
                whole &= frame.matched
    except (fitdecode.FitError, AssertionError):
        whole = False
    return messages, whole


def reading(record, name):
    fields = [f for f in record.fields if not (f.field_def and f.field_def.is_dev)]
    written = [f for f in fields if f.name == f"enhanced_{name}" and f.field_def]
    written += sorted((f for f in fields if f.name == name), key=lambda f: not f.field_def)
    numbers = (f.value for f in written if isinstance(f.value, int | float))
    return next(numbers, np.nan)


def assert_agreement(data, monkeypatch):
    theirs, whole = by_fitdecode(data)
    warnings = []
    ours = [frame for frame in frames(data, warnings) if isinstance(frame, Data)]
    assert [(m.at, m.definition.number) for m in ours] == [
        (m.chunk.offset, m.global_mesg_num) for m in theirs
    ]
    assert bool(warnings) != whole

    for mine, other in zip(ours, theirs, strict=True):
        number = mine.definition.number
        if used := fit._USED.get(number, set()):
            given = [f for f in other.fields if f.field_def and not f.field_def.is_dev]
            given = [f for f in given if f.field_def.def_num in used and f.raw_value is not None]
            raw = {f.field_def.name: f.raw_value for f in given}
            assert fit_fields.values(data, mine, used, raw=True) == raw
            assert fit_fields.values(data, mine, used) == {
                f.field_def.name: f.raw_value if isinstance(f.value, str) else f.value
                for f in given
                if not isinstance(f.raw_value, tuple)
            }

    monkeypatch.setattr(fit, "Activity", lambda records, *_: records)
    columns = fit.activity(data, [])
    records = [message for message in theirs if message.name == "record"]
    for name in ("timestamp", *COLUMNS):
        # A distance that is packed beside a speed is not read: it would only serve to find one.
        kept = [name != "distance" or not one.has_field(8) for one in records]
        expected = np.array([reading(record, name) for record in records], np.float64)
        np.testing.assert_array_equal(columns[name][kept], expected[kept], err_msg=name)
    return columns, records


def made_up(rng):
    """Records in several layouts at once, with any type for any field, and with packed times."""
    body, layouts = bytearray(), {}
    for _ in range(200):
        local = rng.choice([0, 1, 2, 3, 9, 15])
        if local not in layouts or rng.random() < 0.1:
            endian, fields = rng.choice("<>"), []
            for number in rng.sample([3, 4, 5, 7, 9, 13, 73, 78, 200, 201], rng.randrange(8)):
                base = rng.choice([*NUMBERS, 0x07, 0x0D, 0x55])
                size = BASE_TYPES[base].size if base in BASE_TYPES else 1
                fields.append((number, rng.choice([size] * 6 + [2 * size, size + 1]), base))
            usual = (2, 2, 0x84), rng.choice([(6, 2, 0x84), (8, 3, 0x0D)]), (253, 4, 0x86)
            fields += [field for field in usual if rng.random() < 0.6]
            rng.shuffle(fields)
            head = 0x40 | local, endian == ">", rng.choice([20, 20, 20, 0xFF01]), len(fields)
            body += struct.pack(f"{endian}BxBHB", *head) + b"".join(map(bytes, fields))
            layouts[local] = fields
        packed = local < 4 and rng.random() < 0.4
        body.append(0x80 | local << 5 | rng.randrange(32) if packed else local)
        for _, size, _ in layouts[local]:
            invalid = [b"\xff" * size, bytes(size), b"\x7f".ljust(size, b"\xff")]
            body += rng.choice([*invalid, invalid[-1][::-1], *[rng.randbytes(size)] * 6])
    data = struct.pack("<BBHI4s", 12, 0x20, 2100, len(body), b".FIT") + body
    return data + struct.pack("<H", compute_crc(data))


@pytest.mark.parametrize("seed", range(20))
def test_made_up_files_whole_chained_and_cut_short(seed, monkeypatch):
    rng = random.Random(seed)
    first, second = made_up(rng), made_up(rng)
    cut = rng.randrange(len(second))
    for data in (first + second, first + second[:cut], first[:-1] + bytes([first[-1] ^ 1])):
        columns, _ = assert_agreement(data, monkeypatch)
        assert np.isfinite(columns["timestamp"]).any()


def test_a_file_cut_at_any_byte(monkeypatch):
    data = examples.fit((examples.CYCLING, examples.RIDE[:3]))
    for length in range(14, len(data) + 1):
        _, records = assert_agreement(data[:length], monkeypatch)
    assert len(records) == 3


def test_hr_messages_and_developer_fields(monkeypatch):
    assert_agreement(examples.with_hr_messages(), monkeypatch)
    columns, records = assert_agreement(examples.with_developer_fields(), monkeypatch)
    for column, name in (("developer_power", "Watts now"), ("developer_heart_rate", "Heart Rate")):
        assert columns[column].tolist() == [record.get_value(name) for record in records]


@pytest.mark.parametrize("length", [1, 4095, 4096, 8191, 8192, 32767, 100_000])
def test_the_checksum(length):
    data = random.Random(length).randbytes(length)
    assert checksum(data) == struct.pack("<H", compute_crc(data))


@pytest.mark.parametrize("path", SHARED, ids=lambda path: path.name)
def test_device_files(path, monkeypatch):
    _, records = assert_agreement(path.read_bytes(), monkeypatch)
    assert records
