import codecs
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from truebeat.formats import FormatError, tracks
from truebeat.formats.copies import write_back
from truebeat.formats.originals import original_of

from . import examples
from .examples import RIDE, assert_same, read_one, rows, spell
from .others import CHANNELS, by_tcxreader, judged, shown
from .test_fit_repair import repaired, with_faults

TCX = "http://www.garmin.com/xmlschemas/TrainingCenterDatabase/v2"
ACTIVITY = "http://www.garmin.com/xmlschemas/ActivityExtension/v2"
FAULTY = with_faults()
RESULTS = judged(FAULTY, RIDE, range(5, 8))
BOTH = ("t", *CHANNELS)


def tagged(value, *names):
    opening, closing = "".join(f"<{n}>" for n in names), "".join(f"</{n}>" for n in names[::-1])
    return "" if value is None else f"{opening}{value}{closing}"


def tcx(ride):
    """As Garmin Connect writes it, in two laps. What is missing is left out."""

    def lap(part):
        points = "".join(
            f"\n  <Trackpoint>{tagged(spell(t), 'Time')}{tagged(beats, 'HeartRateBpm', 'Value')}"
            f"{tagged(cadence, 'Cadence')}<Extensions>"
            f"{tagged(watts, 'x:TPX', 'x:Watts') or '<x:TPX/>'}</Extensions></Trackpoint>"
            for t, beats, watts, cadence, _, _ in rows(part)
        )
        beats, watts = part["heart_rate"], part["power"]
        return (
            f'<Lap StartTime="{spell(part["t"][0])}">'
            f"{tagged(round(np.nanmean(beats)), 'AverageHeartRateBpm', 'Value')}"
            f"{tagged(round(np.nanmax(beats)), 'MaximumHeartRateBpm', 'Value')}"
            f"<Track>{points}</Track><Extensions><x:LX>"
            f"{tagged(round(np.nanmean(watts)), 'x:AvgWatts')}"
            f"{tagged(round(np.nanmax(watts)), 'x:MaxWatts')}</x:LX></Extensions></Lap>\n"
        )

    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<TrainingCenterDatabase xmlns="{TCX}" '
        f'xmlns:x="{ACTIVITY}"><Activities><Activity Sport="Biking"><Notes>Café</Notes>'
        f"{lap(ride[:20])}{lap(ride[20:])}</Activity></Activities></TrainingCenterDatabase>\n"
    )


def as_strava(beats, watts):
    inside = tagged(watts, "power") + tagged(beats, "g:TrackPointExtension", "g:hr")
    return tagged(inside or None, "extensions")


def gpx(ride, extensions=as_strava, totals=""):
    points = "".join(
        f"\n  <trkpt lat='50' lon='6'>{tagged(spell(t), 'time')}{extensions(beats, watts)}</trkpt>"
        for t, beats, watts, *_ in rows(ride)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1" xmlns:g="urn:g"><trk>'
        f"<name>Café</name><type>cycling</type>{totals}<trkseg>{points}</trkseg></trk></gpx>\n"
    )


def without_originals(copy):
    return re.sub(r'<truebeat:Original[^>]*>| xmlns:truebeat="[^"]*"', "", copy.decode())


@pytest.mark.parametrize("write", [tcx, gpx])
def test_other_programs_see_the_repair_and_we_see_the_originals(write):
    copy = repaired(write(FAULTY).encode(), RESULTS)
    for name, values in shown(copy).items():
        assert values.tolist() == RIDE[name].tolist()
    assert_same(read_one(copy).samples, FAULTY, fields=BOTH)
    assert write_back(copy, [RESULTS]) == (copy, 19)


def test_a_tcx_becomes_the_file_that_sound_sensors_would_have_given():
    """To the byte, with its laps' totals, and with what was missing in the schema's order."""
    assert without_originals(repaired(tcx(FAULTY).encode(), RESULTS)) == tcx(RIDE)


def test_the_originals_are_in_an_extension_of_their_own_namespace():
    root = ElementTree.fromstring(repaired(tcx(FAULTY).encode(), RESULTS))
    ours = f"{{{TCX}}}Extensions/{{urn:truebeat:original:1}}Original"
    points = root.findall(f".//{{{TCX}}}Trackpoint")
    assert points[4].find(ours) is None
    assert points[5].find(ours).attrib == {"heart_rate": "60", "power": "13069"}
    assert points[10].find(ours).get("heart_rate") == ""
    first, second = root.findall(f".//{{{TCX}}}Lap")
    assert (first.find(ours).get("max_power"), second.find(ours)) == ("13069", None)


def test_a_laps_mean_moves_by_the_difference():
    ride = RIDE.copy()
    ride["power"][5] += 400
    stated = round(ride["power"][:20].mean())
    data = tcx(ride).replace(f"AvgWatts>{stated}<", "AvgWatts>240.5<").encode()
    laps = by_tcxreader(repaired(data, judged(ride, RIDE, [5], ["power"]))).laps
    assert laps[0].lx_ext["AvgWatts"] == 220.5


def test_a_gpx_track_and_its_laps_are_summed_up_too():
    def totals(ride):
        peak, first = round(np.nanmax(ride["power"][:20])), spell(ride["t"][0])
        return (
            f"<extensions>{tagged(round(np.nanmax(ride['power'])), 'g:Stats', 'g:MaxPower')}"
            f"<g:lap>{tagged(first, 'g:startTime')}{tagged(20, 'g:elapsedTime')}"
            f'<g:summary kind="max" name="power">{peak}</g:summary></g:lap></extensions>'
        )

    copy = repaired(gpx(FAULTY, totals=totals(FAULTY)).encode(), RESULTS)
    assert totals(RIDE) in without_originals(copy)


@pytest.mark.parametrize(
    "extensions",
    [
        lambda b, w: f"<extensions><hr>{b or ''}</hr><power>{w or ''}</power></extensions>",
        lambda b, w: f"<extensions>{tagged(b, 'hr') or '<hr />'}{tagged(w, 'watts')}</extensions>",
        lambda b, w: f"<extensions><hr>\n {b or 0}.0 </hr><power>{w or 'n/a'}</power></extensions>",
        lambda b, w: (
            f"<extensions><s kind='hr' value='{b or ''}'/>{tagged(w, 'power')}</extensions>"
        ),
        lambda b, w: f"<s kind='hr' value='{b}'/>" * bool(b) + tagged(w, "g:PowerInWatts"),
        lambda b, w: (
            tagged(b, "extensions", "g:heartrate") + tagged(w and f"<![CDATA[{w}]]>", "power")
        ),
        lambda b, w: "<!-- </trkpt> <hr>1</hr> -->" + (as_strava(b, w) or "<extensions/>"),
    ],
)
def test_any_makers_way_of_writing_a_reading(extensions):
    copy = repaired(gpx(FAULTY, extensions).encode(), RESULTS)
    ElementTree.fromstring(copy)
    assert_same(tracks.read(copy.decode(), [])[0].samples, fields=BOTH)


def test_a_reading_that_is_written_twice_is_repaired_twice_and_a_second_meter_is_left():
    def extensions(_, watts):
        tags = (
            tagged(watts, "power") + tagged(watts, "g:PowerInWatts") + tagged(watts + 9, "g:watts")
        )
        return tagged(tags, "extensions")

    copy = repaired(gpx(RIDE, extensions).encode(), judged(RIDE, {"power": 260}, [20], ["power"]))
    assert b"<power>260</power><g:PowerInWatts>260</g:PowerInWatts><g:watts>1109<" in copy


@pytest.mark.parametrize(
    ("declared", "encode"),
    [
        ("UTF-8", lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode()),
        ("ISO-8859-1", lambda text: text.encode("latin-1")),
        ("UTF-16", lambda text: codecs.BOM_UTF16_LE + text.encode("utf-16-le")),
        ("UTF-16", lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be")),
    ],
)
def test_the_encoding_and_the_line_ends_stay(declared, encode):
    data, plain = encode(tcx(FAULTY).replace("UTF-8", declared)), tcx(FAULTY).encode()
    assert write_back(data, []) == (data, 0)
    expected = repaired(plain, RESULTS).decode().replace("UTF-8", declared)
    assert repaired(data, RESULTS) == encode(expected)


def test_a_copy_that_another_program_has_saved_again_still_gives_the_originals():
    saved = ElementTree.tostring(ElementTree.fromstring(repaired(tcx(FAULTY).encode(), RESULTS)))
    saved = saved.replace(b"<truebeat:", b"<other:").replace(b"xmlns:truebeat", b"xmlns:other")
    assert_same(read_one(saved).samples, FAULTY, fields=BOTH)


@pytest.mark.parametrize("write", [tcx, gpx])
def test_a_malformed_file_is_mended_and_closed_where_the_damage_starts(write):
    text = "\n" + write(FAULTY).replace("Café", "Hills & <![CDATA[cake & tea]]>")
    data = text[: text.index(spell(RIDE["t"][30]))].encode()
    copy = write_back(data, [RESULTS]).content
    assert shown(copy)["power"].tolist() == RIDE["power"][:30].tolist()
    assert "Hills & cake & tea" in "".join(ElementTree.fromstring(copy).itertext())


def test_a_copy_that_is_cut_short_gives_the_originals_before_the_cut():
    copy = repaired(tcx(FAULTY).encode(), RESULTS)
    recording = read_one(copy[: copy.index(b"<truebeat:Original", copy.index(b"10:00:07"))])
    assert_same(recording.samples, FAULTY[:7], fields=BOTH)
    assert "cut short" in recording.warnings[0]


def test_a_copy_of_a_later_format_is_refused():
    copy = repaired(gpx(FAULTY).encode(), RESULTS)
    with pytest.raises(FormatError, match="unknown format"):
        read_one(copy.replace(b"original:1", b"original:2"))


def test_a_file_that_only_names_the_namespace_is_no_copy():
    assert original_of(examples.gpx(name="urn:truebeat:original:1").encode(), []) is None
