import csv
from pathlib import Path

import numpy as np
import pytest

from truebeat.core.samples import pack
from truebeat.lab import labels
from truebeat.lab.labels import Label, MeterFault, label
from truebeat.lab.labels.meter_screening import screen_meter
from truebeat.lab.labels.screening import screen
from truebeat.simulation import Fault, Rider, inject

RIDES = [Rider.from_seed(1).ride(day, 1500) for day in range(4)]
HEADER = "person,recording,label,start,end\n"
WITH_SENSORS = "person,recording,label,start,end,sensor,kind\n"


def lowered(ride, span, bpm):
    ride = ride.copy()
    ride["heart_rate"][span] -= bpm * np.linspace(0, 9, len(ride[span])).clip(max=1)
    return ride[: span.stop]


@pytest.mark.parametrize(
    ("ride", "picked"),
    [
        (RIDES[3], False),
        (inject(RIDES[3], Fault.SPIKE, 700, 1), True),
        (inject(RIDES[3], Fault.FROZEN, 700, 60), True),
        (inject(RIDES[3], Fault.DROPOUT, 700, 300), False),
        (lowered(RIDES[3], slice(1200, 1500), 40), True),
        (lowered(RIDES[3], slice(1200, 1500), 12), False),
        (lowered(RIDES[3], slice(0, 1500), 45), True),
    ],
)
def test_the_screen_picks_jumps_holds_and_far_residuals(ride, picked):
    assert [bool(each.picked.any()) for each in screen([*RIDES[:3], ride])] == [False] * 3 + [
        picked
    ]


def steady(rows=slice(0), **altered):
    """Half an hour at about 200 W on the flat, with channels set to other values in `rows`."""
    t = np.arange(1800)
    levels = {"heart_rate": 140, "cadence": 90, "speed": 9, "altitude": 0}
    ride = pack(t, power=200 + t % 7, **{name: 0 * t + level for name, level in levels.items()})
    for channel, values in altered.items():
        ride[channel][rows] = values
    return ride


LATE = slice(900, 1800)


@pytest.mark.parametrize(
    ("ride", "rules"),
    [
        (steady(), []),
        (steady(slice(None), power=np.nan), []),
        (steady(slice(900, 920), power=0), ["no_watts"]),
        (steady(slice(900, 920), power=0, cadence=0), []),
        (steady(slice(100, None, 90), power=0), ["brief_gaps"]),
        (steady(slice(900, 902), power=0), []),
        (steady(LATE, power=np.nan, cadence=np.nan), ["dead"]),
        (steady(LATE, power=0, cadence=0, altitude=-0.5 * np.arange(900)), []),
        (steady(LATE, power=0, cadence=0, speed=0), []),
        (steady(slice(900, 940), power=210), ["held"]),
        (steady(slice(900, 901), power=2500), ["spike"]),
        (steady(slice(900, 905), power=400, cadence=185), ["fast_cadence"]),
        (steady(slice(900, 901), power=10, cadence=201), []),
        (steady(LATE, power=100 + np.arange(900) % 3), ["torque_step"]),
        (steady(LATE, power=100 + np.arange(900) % 3, heart_rate=120), []),
    ],
)
def test_the_meters_screen_picks_faults_and_passes_coasting_and_stops(ride, rules):
    assert list(screen_meter(ride)) == rules


def labelled(tmp_path, rows, rides, header=HEADER):
    (tmp_path / "labels.csv").write_text(header + rows)
    return label(tmp_path / "rides/ann", list("abcd"), rides)


def test_a_picked_recording_is_sound_only_if_a_label_says_so(tmp_path):
    rides = [RIDES[0], *(inject(ride, Fault.SPIKE, 700, 20) for ride in RIDES[1:])]
    b, c = rides[1]["t"], rides[2]["t"]
    rows = f"ann,b,sound,{b[0]},{b[-1]}\nann,c,fault,{c[700]},{c[719]}\nbob,d,sound,0,1\n"
    assert labelled(tmp_path, rows, rides) == [
        Label(),
        Label(),
        Label(False, ((c[700], c[719]),), pulse_sound=False),
        Label(False, pulse_sound=False),
    ]


def with_a_stuck_meter(ride):
    ride = ride.copy()
    ride["power"][700:760] = ride["power"][700] + 1
    return ride


def test_a_picked_meter_needs_a_label_of_its_own(tmp_path):
    rides = list(map(with_a_stuck_meter, RIDES))
    a, b, c = (ride["t"] for ride in rides[:3])
    rows = (
        f"ann,a,sound,{a[0]},{a[-1]},power,\n"
        f"ann,b,sound,{b[0]},{b[-1]},heart_rate,\n"
        f"ann,c,fault,{c[700]},{c[759]},power,stuck\n"
    )
    assert labelled(tmp_path, rows, rides, WITH_SENSORS) == [
        Label(),
        Label(False),
        Label(False, meter_faults=((c[700], c[759], MeterFault.STUCK),)),
        Label(False),
    ]


def test_with_no_sensor_column_sound_speaks_for_the_meter_too(tmp_path):
    rides = [with_a_stuck_meter(RIDES[0]), *RIDES[1:]]
    t = rides[0]["t"]
    assert labelled(tmp_path, f"ann,a,sound,{t[0]},{t[-1]}\n", rides) == [Label()] * 4


def test_a_label_of_other_data_under_the_same_name_is_passed_over(tmp_path):
    assert labelled(tmp_path, "ann,a,fault,100,200\n", RIDES) == [Label()] * 4


@pytest.mark.parametrize(
    "row",
    [
        "ann,a,odd,1,2",
        "ann,a,fault,soon,2",
        "ann,a",
        "ann,a,fault,1,2,knee",
        "ann,a,fault,1,2,power",
    ],
)
def test_a_bad_row_is_named(tmp_path, row):
    with pytest.raises(ValueError, match=r"labels\.csv, line 2: expected person"):
        labelled(tmp_path, f"{row}\n", RIDES, WITH_SENSORS)


def test_the_packaged_labels_hold_names_and_times_only():
    with Path(labels.__file__).with_name(labels.FILE_NAME).open() as file:
        header, *rows = csv.reader(file)
    assert header == WITH_SENSORS.strip().split(",")
    assert all(float(start) < float(end) for *_, start, end, _, _ in rows)
