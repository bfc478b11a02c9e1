import csv
from pathlib import Path

import numpy as np
import pytest

from truebeat.lab import labels
from truebeat.lab.labels import Label, label
from truebeat.lab.labels.screening import screen
from truebeat.simulation import Fault, Rider, inject

RIDES = [Rider.from_seed(1).ride(day, 1500) for day in range(4)]
HEADER = "person,recording,label,start,end\n"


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


def labelled(tmp_path, rows, rides):
    (tmp_path / "labels.csv").write_text(HEADER + rows)
    return label(tmp_path / "rides/ann", list("abcd"), rides)


def test_a_picked_recording_is_sound_only_if_a_label_says_so(tmp_path):
    rides = [RIDES[0], *(inject(ride, Fault.SPIKE, 700, 20) for ride in RIDES[1:])]
    b, c = rides[1]["t"], rides[2]["t"]
    rows = f"ann,b,sound,{b[0]},{b[-1]}\nann,c,fault,{c[700]},{c[719]}\nbob,d,sound,0,1\n"
    assert labelled(tmp_path, rows, rides) == [
        Label(),
        Label(),
        Label(False, ((c[700], c[719]),)),
        Label(False),
    ]


def test_a_label_of_other_data_under_the_same_name_is_passed_over(tmp_path):
    assert labelled(tmp_path, "ann,a,fault,100,200\n", RIDES) == [Label()] * 4


@pytest.mark.parametrize("row", ["ann,a,odd,1,2", "ann,a,fault,soon,2", "ann,a"])
def test_a_bad_row_is_named(tmp_path, row):
    with pytest.raises(ValueError, match=r"labels\.csv, line 2: expected person"):
        labelled(tmp_path, f"{row}\n", RIDES)


def test_the_packaged_labels_hold_names_and_times_only():
    with Path(labels.__file__).with_name(labels.FILE_NAME).open() as file:
        header, *rows = csv.reader(file)
    assert header == HEADER.strip().split(",")
    assert all(float(start) < float(end) for *_, start, end in rows)
