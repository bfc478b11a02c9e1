"""One small ride, written the way that each device and app would."""

import json
import struct
from datetime import UTC, datetime

import numpy as np
from fitdecode.utils import compute_crc

from truebeat import formats
from truebeat.core.samples import pack

START = 1_718_877_600  # 20 June 2024, 10:00 UTC
FIT_EPOCH = 631_065_600
_N = np.arange(40)
RIDE = pack(
    START + _N,
    heart_rate=120 + _N,
    power=np.where(_N == 20, 1100, 200 + 3 * _N),
    cadence=80 + _N % 7,
    speed=8 + _N / 8,
    altitude=990 + _N,
)
FIELDS = ("t", "heart_rate", "power", "cadence", "speed", "altitude")


def rows(ride=RIDE):
    return [
        (int(t), *(None if np.isnan(x) else round(x) for x in whole), speed, altitude)
        for t, *whole, speed, altitude in ride[list(FIELDS)].tolist()
    ]


def spell(t, form="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(t, UTC).strftime(form)


def read_one(content):
    [recording] = formats.read(content.encode() if isinstance(content, str) else content)
    return recording


def assert_same(samples, expected=RIDE, *, origin=0, fields=FIELDS):
    np.testing.assert_array_equal(samples["t"] + origin, expected["t"])
    for name in fields[1:]:
        np.testing.assert_allclose(samples[name], expected[name], atol=0.01, err_msg=name)


def csv(ride=RIDE, *, header=FIELDS, row=lambda *cells: cells, separator=","):
    lines = [header, *(row(*cells) for cells in rows(ride))]
    return "".join(separator.join("" if x is None else str(x) for x in one) + "\n" for one in lines)


def tcx(*legs):
    def activity(sport, ride):
        points = "".join(
            f"<Trackpoint><Time>{spell(t)}</Time><AltitudeMeters>{altitude}</AltitudeMeters>"
            f"<HeartRateBpm><Value>{beats}</Value></HeartRateBpm><Cadence>{cadence}</Cadence>"
            f"<Extensions><x:TPX><x:Speed>{speed}</x:Speed><x:Watts>{watts}</x:Watts></x:TPX>"
            "</Extensions></Trackpoint>\n"
            for t, beats, watts, cadence, speed, altitude in rows(ride)
        )
        lap = f"<Lap><Cadence>1</Cadence><Track>\n{points}</Track></Lap>"
        return f'<Activity Sport="{sport}">{lap}</Activity>'

    activities = "".join(activity(*leg) for leg in legs or [("Biking", RIDE)])
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<TrainingCenterDatabase xmlns:x="urn:x">'
        f"<Activities>{activities}</Activities></TrainingCenterDatabase>\n"
    )


def gpx(ride=RIDE, name="Café ride"):
    """Due north at 10 m/s."""
    points = "".join(
        f'<trkpt lat="{50 + 10 * (t - START) / 111_195:.9f}" lon="6"><ele>{altitude}</ele>'
        f"<time>{spell(t)}</time><extensions><power>{watts}</power><g:TrackPointExtension>"
        f"<g:hr>{beats}</g:hr><g:cad>{cadence}</g:cad></g:TrackPointExtension></extensions></trkpt>\n"
        for t, beats, watts, cadence, _, altitude in rows(ride)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<gpx xmlns:g="urn:g">'
        f"<trk><name>{name}</name><type>cycling</type><trkseg>\n{points}</trkseg></trk></gpx>\n"
    )


def strava(ride=RIDE):
    names = ("time", "heartrate", "watts", "cadence", "velocity_smooth", "altitude")
    columns = zip(*((t - START, *rest) for t, *rest in rows(ride)), strict=True)
    return json.dumps({name: {"data": data} for name, data in zip(names, columns, strict=True)})


def garmin(ride=RIDE, activity="ROAD_BIKING", cadence="bikeCadenceInRPM"):
    names = ("startTimeInSeconds", "heartRate", "powerInWatts", cadence)
    names += ("speedMetersPerSecond", "elevationInMeters")
    samples = [dict(zip(names, row, strict=True)) for row in rows(ride)]
    return json.dumps([{"summary": {"activityType": activity}, "samples": samples}])


CYCLING, RUNNING, SWIMMING = 2, 1, 5  # FIT's numbers
_BASE_TYPES = {"B": 0x02, "H": 0x84, "I": 0x86, "s": 0x07, "p": 0x0D}


class FitFile:
    def __init__(self, endian="<", file_type=4):
        self.endian, self.body, self.layout = endian, bytearray(), None
        self.message(0, (0, "B", file_type), (1, "H", 255))

    def message(self, number, *fields, developer=()):
        """A field is its number, its struct code and its value. `p` stands for plain bytes."""
        fields = [field for field in fields if field[2] is not None]
        packed = [
            struct.pack(self.endian + c.replace("p", "s"), *x if isinstance(x, list) else [x])
            for _, c, x in (*fields, *developer)
        ]
        header = 0x60 if developer else 0x40
        definition = struct.pack(
            f"{self.endian}BxBHB", header, self.endian == ">", number, len(fields)
        )
        for (field, code, _), value in zip(fields, packed, strict=False):
            definition += bytes((field, len(value), _BASE_TYPES[code[-1]]))
        if developer:
            definition += bytes([len(developer)])
            for (field, _, _), value in zip(developer, packed[len(fields) :], strict=True):
                definition += bytes((field, len(value), 0))
        if definition != self.layout:
            self.layout = definition
            self.body += definition
        self.body += b"\0" + b"".join(packed)
        return self

    def records(self, ride, *, empty_field=False, developer=lambda row: ()):
        """As Wahoo writes them: a record leaves out the fields that it has no reading for."""
        for row, (t, beats, watts, cadence, speed, altitude) in enumerate(rows(ride)):
            self.message(
                20,
                (253, "I", t - FIT_EPOCH),
                (3, "B", beats),
                (200, "0s", b"" if empty_field else None),
                (7, "H", watts),
                (4, "B", cadence),
                (6, "H", round(speed * 1000)),
                (2, "H", round((altitude + 500) * 5)),
                developer=developer(row),
            )
        return self

    def session(self, ride, sport, sub_sport=None):
        start = int(ride["t"][0]) - FIT_EPOCH
        return self.message(18, (2, "I", start), (5, "B", sport), (6, "B", sub_sport))

    def close(self):
        data = struct.pack("<BBHI4s", 14, 0x20, 2100, len(self.body), b".FIT") + b"\0\0" + self.body
        return data + struct.pack("<H", compute_crc(data))


def fit(*legs, endian="<", empty_field=False):
    legs, file = legs or [(CYCLING, RIDE)], FitFile(endian)
    file.message(0xFF00, (1, "I", 12345))  # a maker's own message
    for _, ride in legs:
        file.records(ride, empty_field=empty_field)
    for sport, ride in legs:
        file.session(ride, sport)
    return file.close()


def lacking(*channels, ride=RIDE):
    ride = ride.copy()
    for channel in channels:
        ride[channel] = np.nan
    return ride


def with_hr_messages():
    """As a swim strap hands its beats over: in a second file, eight to a message, two a second."""
    ticks, beats = 50_000 * 1024 + 700, FitFile()
    anchor = (253, "I", START - FIT_EPOCH), (0, "H", 0)
    beats.message(132, *anchor, (6, "B", int(RIDE["heart_rate"][0])), (9, "I", ticks))
    for first in range(1, 2 * len(RIDE), 8):
        halves = range(first, first + 8)
        rates = [int(RIDE["heart_rate"][min(half // 2, len(RIDE) - 1)]) for half in halves]
        low = sum(((ticks + 512 * half) & 0xFFF) << 12 * at for at, half in enumerate(halves))
        beats.message(132, (6, "8B", rates), (10, "12p", low.to_bytes(12, "little")))
    return fit((CYCLING, lacking("heart_rate"))) + beats.close()


def with_developer_fields(names=("Form Power", "Watts now", "Heart Rate"), native=(None, 7, None)):
    """The second field holds the power, and the third the heart rate."""
    file = FitFile().message(207, (3, "B", 0))
    for number, (name, field) in enumerate(zip(names, native, strict=True)):
        described = (0, "B", 0), (1, "B", number), (2, "B", 0x84), (3, "16s", name.encode())
        file.message(206, *described, (14, "H", 20), (15, "B", field))

    def fields(row):
        values = 55, int(RIDE["power"][row]), int(RIDE["heart_rate"][row])
        return [(number, "H", value) for number, value in enumerate(values)]

    return file.records(lacking("heart_rate", "power"), developer=fields).session(RIDE, 2).close()


def later(seconds, ride=RIDE):
    moved = ride.copy()
    moved["t"] += seconds
    return moved


def day_of_wear(days=0, count=60):
    """A resting pulse every 5 s."""
    steps = np.arange(count)
    return pack(START + days * 86400 + 5 * steps, heart_rate=62 + steps % 9)


def fitbit_json(day):
    series = [
        {"dateTime": spell(t, "%m/%d/%y %T"), "value": {"bpm": beats, "confidence": 2}}
        for t, beats, *_ in rows(day)
    ]
    return json.dumps(series, indent=1)


def fitbit_csv(day):
    header = ("timestamp", "beats per minute", "data source")
    return csv(day, header=header, row=lambda t, beats, *_: (spell(t), float(beats), "Charge 6"))


def google_fit(days, stream="merge_heart_rate_bpm", kind="com.google.heart_rate.bpm"):
    points = [
        {"fitValue": [{"value": {"fpVal": x}}], "dataTypeName": kind, "startTimeNanos": t * 10**9}
        for t, x, *_ in rows(days)
    ]
    source = f"derived:{kind}:com.google.android.gms:{stream}"
    return json.dumps({"Data Source": source, "Data Points": points})
