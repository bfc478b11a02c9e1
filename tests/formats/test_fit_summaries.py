"""A device sums up a faulty ride. After the repair its figures are those that it would have given
for the true ride, by its own conventions."""

import numpy as np
import pytest

from truebeat.core.samples import pack
from truebeat.formats.fit_profile import FIELDS

from .examples import CYCLING, FIT_EPOCH, START, FitFile
from .others import by_garmin, judged
from .test_fit_repair import repaired, without_originals

_N = np.arange(1200)
TRUTH = pack(
    START + _N,
    heart_rate=np.round(140 + 25 * np.sin(_N / 40)),
    power=np.where(_N % 100 < 15, 0, np.round(220 + 90 * np.sin(_N / 23))),
    speed=np.full(1200, 8),
    altitude=np.zeros(1200),
)
FAULT = range(720, 790)  # in the second lap
HIGHS = {"heart_rate": [100, 125, 140, 155, 200], "power": [120, 180, 240, 290, 2000]}
FTP, FIRST = 250, START - FIT_EPOCH


def faulty(**values):
    ride = TRUTH.copy()
    for name, value in values.items():
        ride[name][FAULT] = value
    return ride


def in_zones(values, name):
    zones = np.searchsorted(HIGHS[name], values[np.isfinite(values)], side="right")
    return (1000 * np.bincount(zones.clip(max=4), minlength=5)).tolist()


def figures(message, ride, zeros):
    """This device's normalised power is 5 W above ours."""
    beats, watts = ride["heart_rate"], ride["power"].astype(float)
    normalised = 5 + np.mean(np.convolve(watts, np.ones(30) / 30, "valid") ** 4) ** 0.25
    known = {
        "avg_heart_rate": ("B", np.nanmean(beats)),
        "max_heart_rate": ("B", np.nanmax(beats)),
        "min_heart_rate": ("B", np.nanmin(beats)),
        "avg_power": ("H", watts.mean() if zeros else watts[watts > 0].mean()),
        "max_power": ("H", watts.max()),
        "normalized_power": ("H", normalised),
        "total_work": ("I", watts.sum()),
        "intensity_factor": ("H", 1000 * normalised / FTP),
        "training_stress_score": ("H", 1000 * len(ride) / 3600 * (normalised / FTP) ** 2),
        "time_in_hr_zone": ("5I", in_zones(beats, "heart_rate")),
        "time_in_power_zone": ("5I", in_zones(watts, "power")),
    }
    return [
        (FIELDS[message][name], code, value if isinstance(value, list) else round(value))
        for name, (code, value) in known.items()
        if name in FIELDS[message]
    ]


def recorded(ride, *, zeros=False, boundaries="time_in_zone"):
    file = FitFile().records(ride)

    def summary(message, start, end, index):
        times = ((9, 1) if message == 312 else (2, 7)), (FIRST + start, 1000 * (end - start))
        fields = [(number, "I", value) for number, value in zip(*times, strict=True)]
        fields += [(254, "H", index), (5, "B", CYCLING if message == 18 else None)]
        fields += [(0, "B", 1 + index % 2)] * (message == 312)
        file.message(message, *fields, *figures(message, ride[start:end], zeros))
        highs = [(6, "5B", HIGHS["heart_rate"]), (9, "5H", HIGHS["power"])]
        zoned = figures(216, ride[start:end], zeros) + highs * (boundaries == "time_in_zone")
        file.message(216, (0, "H", message), (1, "H", index), *zoned)

    if boundaries == "zone messages":
        for message, code, name in ((8, "B", "heart_rate"), (9, "H", "power")):
            for high in HIGHS[name]:
                file.message(message, (1, code, high))
    for index, start in enumerate((0, 600)):
        summary(19, start, start + 600, index)
    for index, start in enumerate((100, 650)):
        summary(142, start, start + 200, index)
    for index, start in enumerate(range(0, 1200, 300)):
        summary(312, start, start + 300, index)
    for kind, starts in ((1, (0, 600)), (2, (300, 900))):
        rows = np.concatenate([np.arange(start, start + 300) for start in starts])
        file.message(313, (0, "B", kind), *figures(313, ride[rows], zeros))
    summary(18, 0, 1200, 0)
    return file.close()


def summaries(data):
    messages = without_originals(by_garmin(data))
    return {kind: listed for kind, listed in messages.items() if kind != "record_mesgs"}


def assert_alike(ours, theirs, seconds=0.0):
    assert ours.keys() == theirs.keys()
    for kind in theirs:
        for mine, other in zip(ours[kind], theirs[kind], strict=True):
            assert mine.keys() == other.keys()
            for name, value in other.items():
                if name.startswith("time_in"):
                    assert mine[name] == pytest.approx(value, abs=seconds), (kind, name)
                elif name in ("intensity_factor", "training_stress_score"):
                    assert mine[name] == pytest.approx(value, rel=0.01), (kind, name)
                elif name.startswith(("avg", "normalized")):  # rounded twice
                    assert mine[name] == pytest.approx(value, abs=1), (kind, name)
                else:
                    assert mine[name] == value, (kind, name)


@pytest.mark.parametrize("zeros", [True, False])
@pytest.mark.parametrize("boundaries", ["time_in_zone", "zone messages", None])
@pytest.mark.parametrize(
    "fault", [{"power": 0}, {"power": 1500, "heart_rate": 70}, {"heart_rate": np.nan}], ids=str
)
def test_every_summary_agrees_with_the_repair(fault, boundaries, zeros):
    options, ride = {"zeros": zeros, "boundaries": boundaries}, faulty(**fault)
    copy = repaired(recorded(ride, **options), judged(ride, TRUTH, FAULT, fault))
    assert_alike(summaries(copy), summaries(recorded(TRUTH, **options)))


def test_a_figure_with_no_repair_in_it_keeps_its_value():
    ride = faulty(heart_rate=70)
    data = recorded(ride)
    before, after = (
        summaries(data),
        summaries(repaired(data, judged(ride, TRUTH, FAULT, ["heart_rate"]))),
    )
    for kind in ("lap_mesgs", "segment_lap_mesgs", "split_mesgs"):
        assert after[kind][0] == before[kind][0]
    old, new = before["session_mesgs"][0], after["session_mesgs"][0]
    moved = {name for name in new if new[name] != old[name]}
    assert moved == {"avg_heart_rate", "min_heart_rate", "time_in_hr_zone"}


def session_after(ride, *fields, developer=(), described=()):
    file = FitFile().message(207, (3, "B", 0))
    for number, name in enumerate(described):
        file.message(206, (0, "B", 0), (1, "B", number), (2, "B", 0x84), (3, "16s", name))
    times = (2, "I", FIRST), (7, "I", 1_200_000)
    file.records(ride).message(18, *times, (5, "B", CYCLING), *fields, developer=developer)
    return by_garmin(repaired(file.close(), judged(ride, TRUTH, FAULT, ["power"])))[
        "session_mesgs"
    ][0]


def test_a_figure_moves_by_the_difference_and_is_not_worked_out_anew():
    ride = faulty(power=0)
    added = TRUTH["power"][FAULT].sum()
    stated = round(ride["power"].mean()) - 7
    session = session_after(ride, (20, "H", stated), (21, "H", 333), (48, "I", 200_000))
    assert session["avg_power"] == round(stated + added / 1200)
    assert (session["max_power"], session["total_work"]) == (333, 200_000 + added)


def test_a_figure_that_the_device_did_not_give_is_not_made_up():
    session = session_after(faulty(power=0), (20, "H", 0), (21, "H", 0xFFFF))
    assert {name: x for name, x in session.items() if "power" in name} == {"avg_power": 0}


def test_no_peak_stays_above_the_repaired_readings():
    session = session_after(faulty(power=1500), (21, "H", 1620), (121, "2H", [1620, 280]))
    assert (session["max_power"], session["max_power_position"]) == (310, [310, 280])


def test_an_apps_own_power_figures_follow():
    ride = faulty(power=1500)
    stated = [round(ride["power"].mean()), 1500, 66]
    session = session_after(
        ride,
        developer=[(number, "H", value) for number, value in enumerate(stated)],
        described=[b"Lap Power", b"Max Power", b"Form Power"],
    )
    expected = [TRUTH["power"].mean(), 310, 66]
    assert [session["developer_fields"][n] for n in range(3)] == pytest.approx(expected, abs=1)


def test_a_lap_after_the_clock_has_started_again_gets_its_own_repair():
    file, first, second = FitFile(), TRUTH[:600], faulty(power=0)[600:]
    for ride in (first, second.copy()):
        ride = ride.copy()
        ride["t"] = first["t"]
        times = (2, "I", FIRST), (7, "I", 600_000)
        file.records(ride).message(19, *times, (41, "I", int(ride["power"].sum())))
    copy = repaired(file.close(), judged(faulty(power=0), TRUTH, FAULT, ["power"]))
    work = [lap["total_work"] for lap in by_garmin(copy)["lap_mesgs"]]
    assert work == [TRUTH["power"][:600].sum(), TRUTH["power"][600:].sum()]
