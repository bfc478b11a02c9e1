"""One small ride, written the way that each device and app would."""

import json
import struct
from datetime import UTC, datetime

import numpy as np
from fitdecode.utils import compute_crc

from truebeat import formats
from truebeat.samples import pack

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
_BASE_TYPES = {"B": 0x02, "H": 0x84, "I": 0x86, "0s": 0x07}


def fit(*legs, endian="<", empty_field=False):
    """As Wahoo writes it: a record leaves out the fields that it has no reading for."""
    body, layout = bytearray(), None

    def message(number, *fields):
        nonlocal layout
        fields = [field for field in fields if field[2] is not None]
        definition = struct.pack(f"{endian}BxBHB", 0x40, endian == ">", number, len(fields))
        for field, code, _ in fields:
            definition += bytes((field, struct.calcsize(endian + code), _BASE_TYPES[code]))
        if definition != layout:
            body.extend(layout := definition)
        body.extend(b"\0" + b"".join(struct.pack(endian + code, x) for _, code, x in fields))

    legs = legs or [(CYCLING, RIDE)]
    message(0, (0, "B", 4), (1, "H", 255))
    message(0xFF00, (1, "I", 12345))  # a maker's own message
    for _, ride in legs:
        for t, beats, watts, cadence, speed, altitude in rows(ride):
            message(
                20,
                (253, "I", t - FIT_EPOCH),
                (3, "B", beats),
                (200, "0s", b"" if empty_field else None),
                (7, "H", watts),
                (4, "B", cadence),
                (6, "H", round(speed * 1000)),
                (2, "H", round((altitude + 500) * 5)),
            )
    for sport, ride in legs:
        message(18, (2, "I", int(ride["t"][0]) - FIT_EPOCH), (5, "B", sport))
    data = struct.pack("<BBHI4s", 14, 0x20, 2100, len(body), b".FIT") + b"\0\0" + body
    return data + struct.pack("<H", compute_crc(data))


def later(seconds, ride=RIDE):
    moved = ride.copy()
    moved["t"] += seconds
    return moved
