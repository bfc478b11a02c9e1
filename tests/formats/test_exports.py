"""Other programs' exports, readings in unusual places, and files that are no ride."""

import json

import numpy as np
import pytest
from garmin_fit_sdk import Decoder, Stream

from truebeat.core.sensors import Kind, Sensors
from truebeat.core.sports import Sport
from truebeat.formats import FormatError, NotARide, choose, read

from . import examples
from .examples import FIT_EPOCH, RIDE, START, FitFile, assert_same, csv, read_one, rows, spell
from .test_read import DEVICE_FILES, NO_SPEED


def golden_cheetah(ride):
    names = ("SECS", "HR", "WATTS", "CAD", "KPH", "ALT")
    samples = [(t - START, h, p, c, s * 3.6, a) for t, h, p, c, s, a in rows(ride)]
    body = {"STARTTIME": "2024/06/20 10:00:00 UTC ", "TAGS": {"Sport": "Bike "}}
    return json.dumps(
        {"RIDE": body | {"SAMPLES": [dict(zip(names, x, strict=True)) for x in samples]}}
    )


def suunto(ride):
    samples = []
    for t, h, p, c, s, a in rows(ride):
        time = spell(t + 7200, "%Y-%m-%dT%H:%M:%S.{}+02:00")
        samples += [
            {"TimeISO8601": time.format(120), "HR": round(h / 60, 3)},
            {"TimeISO8601": time.format(480), "Latitude": 0.9, "Longitude": 0.1},
            {
                "TimeISO8601": time.format(990),
                "Power": p,
                "Cadence": c / 60,
                "Speed": s,
                "Altitude": a,
            },
        ]
    return json.dumps({"DeviceLog": {"Header": {"ActivityType": 4}, "Samples": samples}})


def older_garmin(ride):
    keys = ("Timestamp", "HeartRate", "Power", "BikeCadence", "Speed", "Elevation")
    pairs = enumerate(zip(keys, ("gmt", "bpm", "watt", "rpm", "mph", "foot"), strict=True))
    details = {
        "measurements": [
            {"metricsIndex": i, "key": f"direct{k}", "unit": u} for i, (k, u) in pairs
        ],
        "metrics": [
            {"metrics": [t * 1000, h, p, c, s / 0.44704, a / 0.3048]}
            for t, h, p, c, s, a in rows(ride)
        ],
    }
    return json.dumps({"com.garmin.activity.details.json.ActivityDetails": details})


def fit_csv(ride):
    names = ("timestamp", "heart_rate", "power", "cadence", "enhanced_speed", "altitude")
    lines = [
        "Type,Local Number,Message,Field 1,Value 1,Units 1",
        "Definition,0,record,timestamp,1,",
    ]
    for t, *rest in rows(ride):
        pairs = zip(names, (t - FIT_EPOCH, *rest), strict=True)
        lines.append("Data,0,record," + "".join(f'{name},"{x}",,' for name, x in pairs))
    return "\n".join([*lines, f'Data,1,session,start_time,"{START - FIT_EPOCH}",,sport,"2",,\n'])


def fit_csv_edited(ride):
    return "sep=,\nMy ride\n" + fit_csv(ride).replace("Type,Local Number,", "TYPE, Local number, ")


def fit_csv_table(ride):
    names = (
        "timestamp[s]",
        "heart_rate[bpm]",
        "power[watts]",
        "cadence[rpm]",
        "speed[m/s]",
        "altitude[m]",
    )
    return csv(ride, header=[f"record.{n}" for n in names], row=lambda t, *x: (t - FIT_EPOCH, *x))


def peloton(ride):
    t, h, p, c, s, a = zip(*rows(ride), strict=True)
    series = {"output": p, "cadence": c, "heart_rate": h, "altitude": a, "resistance": c}
    metrics = [{"slug": slug, "values": values} for slug, values in series.items()]
    metrics.append({"slug": "speed", "display_unit": "kph", "values": [x * 3.6 for x in s]})
    seconds = [each - START for each in t]
    return json.dumps(
        {"start_time": START, "seconds_since_pedaling_start": seconds, "metrics": metrics}
    )


def with_a_preamble(ride):
    return "Date: 2024-06-20\nStart time,10:00:00 UTC\nSport,Road cycling\n" + csv(
        ride,
        header=("mm-dd,hh:mm:ss,Target Power,Heart Rate,Power,Cadence,Speed (m/s),Altitude",),
        row=lambda t, *x: ("20-jun", spell(t - START, "%T"), 99, *x),
    )


EXPORTS = {
    each.__name__: each
    for each in (
        golden_cheetah,
        suunto,
        older_garmin,
        fit_csv,
        fit_csv_edited,
        fit_csv_table,
        peloton,
        with_a_preamble,
    )
}


@pytest.mark.parametrize("export", EXPORTS)
def test_each_export_gives_the_same_ride(export):
    [ride] = choose(read(EXPORTS[export](RIDE).encode()))
    assert_same(ride.samples)
    assert (ride.sport, ride.warnings) == (Sport.CYCLING, [])


def test_units_on_their_own_line_may_have_a_makers_own_names():
    header = ("ZEIT,PULS,POWER,RPM,SPEED,ALT\nL_SEC,BPM,WATT,RPM,KM/H,M",)
    text = csv(header=header, row=lambda t, h, p, c, s, a: (t - START, h, p, c, s * 3.6, a))
    assert_same(read_one(text).samples, origin=START)


@pytest.mark.parametrize(
    "name",
    ["表ソ".encode("shift_jis"), "功".encode("big5"), rb"C:\Users\kim", 'é\\"'.encode("cp1252")],
)
def test_a_rides_name_does_not_matter(name):
    recording = read_one(b'{"name": "%s", "streams": %s}' % (name, examples.strava().encode()))
    assert_same(recording.samples, origin=START)
    assert recording.warnings == []


@pytest.mark.parametrize("hidden", [examples.with_hr_messages, examples.with_developer_fields])
def test_fit_readings_outside_the_records_own_fields(hidden):
    recording = read_one(hidden())
    assert_same(recording.samples)
    assert recording.warnings == []


def test_a_real_straps_beats_agree_with_garmins_sdk():
    path = next(DEVICE_FILES.glob("*/sample_mulitple_header.fit"), None)
    if path is None:
        pytest.skip("needs the ride data")
    swim = read(path.read_bytes())[0].samples
    messages, _ = Decoder(Stream.from_byte_array(bytearray(path.read_bytes()))).read()
    theirs = np.array([one.get("heart_rate", np.nan) for one in messages["record_mesgs"]])
    apart = np.abs(swim["heart_rate"] - theirs[: len(swim)])
    assert np.isfinite(apart).mean() > 0.9
    assert np.nanmean(apart) < 1


@pytest.mark.parametrize(
    ("pulse", "cadence"),
    [
        ("<bpm>{}</bpm>", "<rpm>{}</rpm>"),
        ("<a:heart_rate>{}</a:heart_rate>", "<a:bikeCadence>{}</a:bikeCadence>"),
        ('<a:sensor kind="pulse">{}</a:sensor>', '<cad value="{}"/>'),
    ],
)
def test_other_makers_gpx_tags(pulse, cadence):
    text = examples.gpx()
    for tag, form in (("g:hr", pulse), ("g:cad", cadence)):
        before, after = form.split("{}")
        text = text.replace(f"<{tag}>", before).replace(f"</{tag}>", after)
    assert_same(read_one(text).samples, fields=NO_SPEED)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (
            csv(header=("t", "Pulsometro", "power", "cad", "speed", "alt")),
            "'Pulsometro' looks like heart",
        ),
        (
            examples.garmin().replace("powerInWatts", "crankPowerW"),
            "'crankPowerW' looks like power",
        ),
        (examples.gpx().replace("g:hr>", "g:heartbeats>"), "'heartbeats' looks like heart rate"),
        (examples.with_developer_fields(native=[None] * 3), "'Form Power' looks like power"),
    ],
    ids=["csv", "json", "gpx", "fit"],
)
def test_a_channel_that_was_not_read_is_named(content, warning):
    [said] = read_one(content).warnings
    assert warning in said


def test_a_negative_heart_rate_is_no_strap():
    assert np.isnan(read_one(csv(row=lambda t, h, *x: (t, -1, *x))).samples["heart_rate"]).all()


def device(index, kind, source, serial=None, ant=None):
    return (0, "B", index), (1, "B", kind), (25, "B", source), (3, "I", serial), (21, "H", ant)


@pytest.mark.parametrize(
    ("devices", "sensors"),
    [
        ([device(0, 1, None, 5)], Sensors()),
        (
            [device(1, 120, 1), device(2, 11, 1, ant=7), device(1, 120, 1, 9)],
            Sensors("9", None, "7"),
        ),
        ([device(1, 17, 1, 3), device(2, 11, 1, 4), device(3, 1, 3, 8)], Sensors("8", None, "4")),
        (
            [device(0, None, 5, 5), device(1, 10, 5), device(2, 7, 3, 6)],
            Sensors("wrist-5", Kind.OPTICAL, "6"),
        ),
    ],
)
def test_a_fit_file_names_its_sensors(devices, sensors):
    file = FitFile().records(RIDE)
    for fields in devices:
        file.message(23, *fields)
    assert read_one(file.close()).sensors == sensors


DAYS = range(1, 9)
LISTS = {
    "german": "Name,Start,Zeit,Distanz,Ø HF,Max. HF\n"
    + "".join(f'Runde,"Mo, {day} Jul 2024 18:00",2{day}:10,"5,0",140,180\n' for day in DAYS),
    "one row": "Date,Title,Distance,Time,Avg HR,Max HR\n"
    "2024-07-01 18:00:00,Loop,5,00:20:10,140,180\n",
    "plain names": "Began,Time,Heart Rate\n" + "".join(f"7/{d}/2024,0:2{d}:10,140\n" for d in DAYS),
    "unix times": "timestamp,hr\n" + "".join(f"{START + 86400 * day},140\n" for day in DAYS),
    "laps": "Lap,Time,Distance,Avg Power,Max Power\n"
    + "".join(f"{n},1:0{n},1,200,300\n" for n in DAYS),
    "no time": "Activity Name,Activity Date,Average Heart Rate\nLoop,1 July,140\n",
    "strava": json.dumps(
        [
            {"elapsed_time": 60 * n, "distance": 9, "average_heartrate": 140, "max_speed": 9}
            for n in DAYS
        ]
    ),
    "garmin": json.dumps({"activities": [{"durationInSeconds": 9, "averageHeartRate": 140}]}),
}


@pytest.mark.parametrize("kind", LISTS)
def test_a_list_of_activities_is_refused_as_one(kind):
    with pytest.raises(NotARide, match="list of activities"):
        read(LISTS[kind].encode())


def pushed(*users):
    [activity] = json.loads(examples.garmin())
    return json.dumps({"activityDetails": [activity | {"userId": user} for user in users]})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("[[Training]]\n[GraphData]\nGraphHeartRate,102;102\n", "or a CSV header"),
        ("Watts,Heart Rate\n155,102\n", "expected a time column"),
        ("time,Pulsometro\n0,102\n", "'Pulsometro' looks like heart rate"),
        (pushed("a", "b", "a"), "2 users"),
        (FitFile(file_type=6).records(RIDE).close(), "type 'course'"),
        (examples.tcx().replace("Activities", "Courses").replace("Activity", "Course"), "course"),
        ('{"RIDE": 7}', "GoldenCheetah's"),
        (fit_csv(RIDE).replace('timestamp,"1087', 'timestamp,"1 087 '), "such as '1 087 "),
        ("ride.csv".ljust(257, "\0") + "ustar", "tar archive; unpack it"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_refusal_points_at_its_cause(content, cause):
    with pytest.raises(FormatError, match=cause):
        read(content.encode() if isinstance(content, str) else content)
