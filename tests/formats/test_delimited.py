import codecs

import numpy as np
import pytest

from truebeat.formats import FormatError, delimited
from truebeat.formats.times import NO_ZONE

from .examples import FIELDS, RIDE, START, assert_same, csv, later, read_one, spell

CLEAN = csv()
HEADER, BODY = CLEAN.split("\n", 1)


def timed(spelling, ride=RIDE, name="time"):
    return csv(ride, header=(name, *FIELDS[1:]), row=lambda t, *x: (spelling(t), *x), separator=";")


def test_plain_numbers_take_the_fast_path_and_agree_with_the_slow_one():
    text = "t,heart_rate,power,cadence,vo2\n0,0,,,300.5\n1,255,65535,90,\n1,140,0,255,310"
    assert delimited._plain_numbers(text)
    assert not delimited._plain_numbers(text.replace(",", ";"))
    fast, slow = read_one(text), read_one(text.replace(",", ";"))
    assert fast.samples.tobytes() == slow.samples.tobytes()
    np.testing.assert_array_equal(fast.samples["t"], [0, 1, 1])
    np.testing.assert_array_equal(fast.samples["heart_rate"], [np.nan, np.nan, 140])
    np.testing.assert_array_equal(fast.samples["power"], [np.nan, np.nan, 0])
    np.testing.assert_array_equal(fast.extras["vo2"], [300.5, np.nan, 310])


SAVED_AS = {
    "semicolons and decimal commas": csv(separator=";").replace(".", ","),
    "tabs": csv(separator="\t"),
    "pipes": csv(separator="|"),
    "spaces": csv(separator="  "),
    "padding": csv(separator=" , "),
    "quoted decimal commas": csv(row=lambda *x: [f'"{c}"'.replace(".", ",") for c in x]),
    "cells kept as text": csv(row=lambda *x: [f'="{c}"' for c in x]),
    "thousands commas": csv(row=lambda *x: [f'"{c:,}"' for c in x]),
    "thousands spaces": csv(row=lambda *x: [f"{c:,}".replace(",", "\xa0") for c in x]),
    "thousands points": csv(
        row=lambda *x: [f"{c:,}".translate({44: 46, 46: 44}) for c in x], separator=";"
    ),
    "units in cells": csv(row=lambda t, h, p, c, s, a: (t, f"{h} bpm", f"{p}W", c, s, a)),
    "title rows": f"sep=,\n[Ride] time and power\nRider,Kim\n\n{CLEAN}",
    "gaps and a repeated header": CLEAN.replace("\n17", f"\n\n,,,,,\n{HEADER}\n17", 3),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "Windows line ends and end mark": CLEAN.replace("\n", "\r\n") + "\x1a",
    "a note with a line break": csv(header=(*FIELDS, "note"), row=lambda *x: (*x, '"a,\n5 b"')),
    "a note with a stray quote": csv(header=(*FIELDS, "note"), row=lambda *x: (*x, '2" tyre\0')),
    "units given twice": csv(header=("t,HR (bpm),Power [W],cad,speed,alt\ns,bpm,W,-,m/s,m",)),
    "units on their own line": csv(
        header=("Zeit", "Puls", "Leistung", "rpm", "Speed", "Höhe\ns,bpm,W,rpm,km/h,m"),
        row=lambda t, h, p, c, s, a: (t, h, p, c, s * 3.6, a),
    ),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_ride_saved_another_way_reads_the_same(way):
    recording = read_one(SAVED_AS[way])
    assert_same(recording.samples)
    assert recording.warnings == []


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    text = csv(header=(*FIELDS[:-1], "Höhe", "Temp (°F)"), row=lambda *x: (*x, 68))
    samples = read_one(codecs.encode(text, encoding)).samples
    assert_same(samples)
    assert set(samples["temperature"]) == {20}


EXPORTS = {
    "GoldenCheetah": csv(
        header=("secs, cad, hr, km, kph, nm, watts, alt, slope, temp",),
        row=lambda t, h, p, c, s, a: (t - START, c, h, 0, s * 3.6, 0, p, a, 0, -255),
    ),
    "PowerTap": csv(
        header=("Minutes,Torq (N-m),MPH,Watts,Cadence,Hrate,ID,Altitude (feet)",),
        row=lambda t, h, p, c, s, a: (
            *(f"{(t - START) / 60:.3f}", 9, s / 0.44704),
            *(p, c, h, 0, a / 0.3048),
        ),
    ),
    "Strava": csv(
        header=("time", "heartrate", "watts", "cadence", "velocity_smooth", "altitude"),
        row=lambda t, *x: (t - START, *x),
    ),
    "Wahoo": "Device,iPhone,AppName,Wahoo Fitness\ninterval,runningtime,hravg\n1,40,140\n\n"
    + csv(
        header=("time,hr_heartrate,pwr_instpwr,cad_cadence,pwr_cadence,gps_speed,gps_altitude",),
        row=lambda t, h, p, c, s, a: (t - START, h, p, 0, c, s, a),
    ),
    "Polar": "Name,Sport,Date,Start time,Average heart rate (bpm)\nKim,RIDE,20-06-2024,10:00,140\n"
    + csv(
        header=("Sample rate,Time,HR (bpm),Speed (km/h),Cadence,Altitude (m),Power (W)",),
        row=lambda t, h, p, c, s, a: ("", spell(t - START, "%H:%M:%S"), h, s * 3.6, c, a, p),
    ),
}


@pytest.mark.parametrize("app", EXPORTS)
def test_exports_with_their_own_names_and_units(app):
    recording = read_one(EXPORTS[app])
    dated = app == "Polar"  # by the lines above its header
    assert_same(recording.samples, origin=0 if dated else START)
    assert np.isnan(recording.samples[["grade", "temperature"]].tolist()).all()
    assert recording.warnings == [NO_ZONE] * dated


def test_goldencheetah_zeros_are_no_meter_but_ours_are_coasting():
    assert np.isnan(read_one("secs,hr,watts\n0,90,0\n1,91,0\n").samples["power"]).all()
    assert read_one("t,heart_rate,power\n0,90,0\n1,91,0\n").samples["power"].tolist() == [0, 0]


def test_speed_comes_from_the_odometer_when_there_is_none():
    text = "secs,km,hr\n" + "".join(f"{n},{n * 0.009:.3f},120\n" for n in range(30))
    np.testing.assert_allclose(read_one(text).samples["speed"], 9, atol=0.01)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y%m%dT%H%M%SZ",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y, %I:%M:%S %p",
        "%a %b %d %H:%M:%S GMT %Y",
        "%a, %d %b %Y 15:%M:%S +0500",
        "%Y-%m-%d 03:%M:%S-07:00",
    ],
)
def test_date_spellings(form):
    recording = read_one(timed(lambda t: spell(t, form)))
    assert_same(recording.samples)
    zoned = any(mark in form for mark in ("Z", "UTC", "GMT", "+", "-07"))
    assert len(recording.warnings) == (not zoned)


@pytest.mark.parametrize(
    "count", [lambda t: t * 1000, lambda t: t * 10**9, lambda t: t / 86400 + 25569]
)
def test_times_in_other_units(count):
    assert_same(read_one(timed(count)).samples)


@pytest.mark.parametrize("date", ["2024-06-20", "20.06.2024", "20240620", "45463"])
def test_a_date_in_its_own_column(date):
    text = csv(header=("Date", "Time", *FIELDS[1:]), row=lambda t, *x: (date, spell(t, "%T"), *x))
    assert_same(read_one(text).samples)


@pytest.mark.parametrize(
    "form", ["%H:%M:%S", "%I:%M:%S %p", "%M:%S.0", "%d/%m/%Y %T", "%m/%d/%Y %T"]
)
def test_a_ride_through_midnight_keeps_its_order_and_settles_its_date(form):
    ride = later(14 * 3600 - 20 - 15 * 86400)  # the night of 5 June
    t = read_one(timed(lambda t: spell(t, form), ride)).samples["t"]
    assert set(np.diff(t)) == {1}
    assert t[0] == ride["t"][0] or "%d" not in form


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (timed(lambda t: spell(t, "01/02/2024 %T")), "'01/02/2024' is ambiguous"),
        (timed(lambda t: spell(t, "%F %H:%M")), "'time' is too coarse"),
        (timed(lambda t: f"{t:.5E}"), "'time' is too coarse"),
        (timed(lambda t: (t - START) * 1000), "unit of the column 'time' is ambiguous"),
        (timed(lambda t: t, name="time (fortnights)"), "in one of the units"),
        (timed(lambda t: "noon"), "line 2: expected a number in the column 'time', got 'noon'"),
        ("t;power\n0;950\n1;1,100\n", "'1,100' in the column 'power' is ambiguous"),
        ("t;power\n0;950\n1;1.100\n", "'1.100' in the column 'power' is ambiguous"),
        ("t,hr,HR\n0,120,150\n", "'hr' and 'HR' are ambiguous"),
        (CLEAN.replace(".", ","), "line 2 does not have the header's 6 cells"),
        (BODY, "CSV header with a time column"),
        (HEADER, "nothing to judge"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_cannot_be_known_is_named(text, message):
    with pytest.raises(FormatError, match=message):
        read_one(text)


def test_a_speed_in_an_unknown_unit_is_left_out_and_named():
    recording = read_one("time,hr,Speed\n0,120,31\n1,121,32\n")
    assert np.isnan(recording.samples["speed"]).all()
    assert "'Speed': its unit is ambiguous" in recording.warnings[0]


@pytest.mark.parametrize("cell", ["-1.5", "\u22121.5", "1.5-", "(1.5)", "-1.5 %", "-\uff11.\uff15"])
def test_negative_numbers(cell):
    assert read_one(f"t,hr,grade\n0,120,{cell}\n").samples["grade"][0] == -1.5


def test_a_bad_cell_is_missing_and_named_and_a_cut_line_is_left_out():
    text = CLEAN.replace(",121,", ",#DIV/0!,").replace(",122,", ",n/a,") + f"{START + 40},1"
    recording = read_one(text)
    assert np.flatnonzero(np.isnan(recording.samples["heart_rate"])).tolist() == [1, 2]
    assert len(recording.samples) == len(RIDE)
    cut, bad = recording.warnings
    assert cut.startswith("line 42 does not have")
    assert bad.startswith("line 3: expected a number in the column 'heart_rate', got '#DIV/0!'")


@pytest.mark.parametrize("padded", [True, False])
def test_totals_between_the_stages_are_no_samples(padded):
    totals = ["Stage_01_Total,", "Watts Max,202", "KCal,120", "Time,0:30:00", "Average,1,2,3,4,5"]
    totals = [line + "," * (5 - line.count(",")) * padded for line in totals]
    lines = CLEAN.splitlines()
    recording = read_one("\n".join([*lines[:20], *totals, *lines[20:], *totals]))
    assert_same(recording.samples)
    assert recording.warnings == []


def test_a_label_beside_a_time_does_not_cost_its_row():
    text = csv(header=("note", *FIELDS), row=lambda t, *x: ("max effort" * (t % 9 == 0), t, *x))
    assert_same(read_one(text).samples)


def test_a_column_of_any_name_with_a_unit_of_time_is_the_clock():
    text = timed(lambda t: round((t - START) / 60, 4), name="Stage_Workout (min)")
    backwards = "\n".join(";".join(line.split(";")[::-1]) for line in text.splitlines())
    for each in (text, backwards):
        assert_same(read_one(each).samples, origin=START)
    with pytest.raises(FormatError, match="expected a time column"):
        read_one(timed(lambda t: t - START, name="Stage (km)"))
