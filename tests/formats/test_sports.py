import json
import re

import numpy as np
import pytest
from garmin_fit_sdk import Profile

from truebeat.core.sports import Sport
from truebeat.formats import NotARide, choose, read

from . import examples
from .examples import CYCLING, FIELDS, RIDE, RUNNING, FitFile, csv, lacking, read_one
from .test_read import DEVICE_FILES

STRAVA = """
AlpineSki BackcountrySki Badminton Canoeing Crossfit EBikeRide Elliptical EMountainBikeRide Golf
GravelRide Handcycle HighIntensityIntervalTraining Hike IceSkate InlineSkate Kayaking Kitesurf
MountainBikeRide NordicSki Pickleball Pilates Racquetball Ride RockClimbing RollerSki Rowing Run
Sail Skateboard Snowboard Snowshoe Soccer Squash StairStepper StandUpPaddling Surfing Swim
TableTennis Tennis TrailRun Velomobile VirtualRide VirtualRow VirtualRun Walk WeightTraining
Wheelchair Windsurf Workout Yoga
"""


def by_sport(names, content):
    found = {}
    for key, name in names.items():
        found.setdefault(read_one(content(key)).sport, set()).add(name)
    return found


def of_fit(sport, sub_sport=None):
    return (
        FitFile().records(RIDE[:3]).session(RIDE, int(sport), sub_sport and int(sub_sport)).close()
    )


def test_of_all_garmins_sports_only_rides_and_runs_are_judged():
    found = by_sport(Profile["types"]["sport"] | {200: "one that is yet to come"}, of_fit)
    assert found[Sport.CYCLING] == {"cycling", "generic", "all"}
    assert found[Sport.RUNNING] == {"running"}
    assert len(found[None]) > 75


def test_a_sub_sport_says_what_the_sport_does_not():
    sub_sports = Profile["types"]["sub_sport"]
    unlike = by_sport(sub_sports, lambda sub: of_fit(CYCLING, sub))[None]
    assert unlike >= {name for name in sub_sports.values() if "e_bike" in name or "hand_c" in name}
    assert not unlike & {"road", "spin", "indoor_cycling", "virtual_activity", "gravel_cycling"}
    assert "treadmill" not in by_sport(sub_sports, lambda sub: of_fit(RUNNING, sub))[None]
    equipment = by_sport(sub_sports, lambda sub: of_fit(4, sub))
    assert equipment[Sport.CYCLING] >= {"indoor_cycling", "spin"}
    assert equipment[Sport.RUNNING] == {"treadmill", "indoor_running"}
    assert equipment[None] >= {"generic", "pilates", "elliptical", "indoor_rowing"}


@pytest.mark.parametrize("spelling", [str, str.lower])
def test_stravas_sport_types(spelling):
    def streams(name):
        return json.dumps({"sport_type": spelling(name), "streams": json.loads(examples.strava())})

    found = by_sport({name: name for name in STRAVA.split()}, streams)
    assert found[Sport.CYCLING] == {"Ride", "GravelRide", "MountainBikeRide", "VirtualRide"}
    assert found[Sport.RUNNING] == {"Run", "TrailRun", "VirtualRun"}


@pytest.mark.parametrize(
    ("above", "sport"),
    [
        ("Name,Sport,Date\nKim,RUNNING,20-06-2024\n", Sport.RUNNING),
        ("# Activity type: Laufen\n", Sport.RUNNING),
        ("Sport;Hockey\n".replace(";", ","), None),
        ("Workout,Sweet spot 3x10\n", Sport.CYCLING),
    ],
)
def test_lines_above_the_header_name_the_sport(above, sport):
    assert read_one(above + csv()).sport is sport


def afoot(cadence, speed):
    ride = lacking("power")
    ride["cadence"], ride["speed"] = cadence, speed
    return ride


@pytest.mark.parametrize(
    ("content", "sport"),
    [
        (csv(afoot(172, 3)), Sport.RUNNING),
        (csv(afoot(86, 3)), Sport.RUNNING),
        (csv(afoot(86, 7)), Sport.CYCLING),
        (csv(afoot(60, 3)), Sport.CYCLING),
        (csv(header=[name.replace("cadence", "Run Cadence") for name in FIELDS]), Sport.RUNNING),
        (csv(header=[name.replace("cadence", "Stroke Rate") for name in FIELDS]), None),
        (examples.tcx(("Other", RIDE)), Sport.CYCLING),
        (examples.tcx(("Other", RIDE)).replace("x:Watts", "x:Calories"), None),
    ],
    ids=range(8),
)
def test_with_no_word_the_readings_tell(content, sport):
    assert read_one(content).sport is sport


def test_a_sport_that_is_given_overrules_all_that():
    hockey = read(of_fit(73))
    with pytest.raises(NotARide, match=r"holds hockey.*give a sport"):
        choose(hockey)
    assert choose(hockey, Sport.RUNNING)[0].sport is Sport.RUNNING
    [ride] = choose(read(csv(afoot(86, 3)).encode()), Sport.CYCLING)
    assert (ride.sport, ride.warnings) == (Sport.CYCLING, [])


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("Плавание", "плавание"),
        ("Йога 1", "йога 1"),
        ("Πεζοπορία", "πεζοπορία"),
        ("水泳（プール）", "水泳 プール"),  # noqa: RUF001
        ("수영", "수영"),
        ("तैराकी", "तैराकी"),
        ("Svømming", "svømming"),
        ("Randonnée\u202e", "randonnee"),
    ],
)
def test_a_refusal_names_the_sport_in_its_own_letters(name, shown):
    with pytest.raises(NotARide, match=f"the file holds {shown}, and not"):
        choose(read(f"Sport: {name}\n{csv()}".encode()))


@pytest.mark.parametrize(
    ("name", "sport"),
    [
        ("Vélo", Sport.CYCLING),
        ("Езда на велосипеде", Sport.CYCLING),
        ("户外骑行", Sport.CYCLING),
        ("🚴\u200d♀\ufe0f", Sport.CYCLING),
        ("Бег на улице", Sport.RUNNING),
        ("ランニング", Sport.RUNNING),
        ("Беговые лыжи", None),
        ("Электровелосипед", None),
        ("電動サイクリング", None),
    ],
)
def test_rides_and_runs_in_other_letters(name, sport):
    assert read_one(f"Sport: {name}\n{csv()}").sport is sport


def unnamed(seconds=120, step=1, climb=0.0, **channels):
    t = step * np.arange(seconds // step)
    channels = {"heart_rate": 150, "altitude": climb * t} | channels
    names = ",".join(["t", *channels])
    rows = np.column_stack(np.broadcast_arrays(t, *channels.values()))
    return "\n".join([names, *(",".join(map(str, row)) for row in rows.tolist())])


RUN = {"speed": 3, "cadence": 86}
PEDALS = np.arange(120) % 40 < 32  # and coasts for the rest


@pytest.mark.parametrize(
    ("content", "sport", "teaches"),
    [
        (unnamed(power=200), Sport.CYCLING, True),
        (unnamed(speed=8), Sport.CYCLING, True),
        (unnamed(speed=5, cadence=70), Sport.CYCLING, True),
        (unnamed(**RUN), Sport.RUNNING, True),
        (unnamed(**RUN, power=240, form_power=60), Sport.RUNNING, True),
        (unnamed(**RUN, power=240, stance_time=250), Sport.RUNNING, True),
        (unnamed(**RUN, power=240, left_pedal_smoothness=20), Sport.CYCLING, True),
        (unnamed(10 * 3600, 60, heart_rate=70), Sport.DAILY, True),
        (unnamed(**RUN, power=240), Sport.RUNNING, False),
        (unnamed(**RUN, power=240, climb=0.2), Sport.CYCLING, False),
        (unnamed(**RUN, power=135), Sport.CYCLING, False),
        (unnamed(**RUN, power=100), Sport.CYCLING, True),
        (unnamed(speed=3, cadence=86 * PEDALS, power=240 * PEDALS), Sport.CYCLING, True),
        (unnamed(speed=3), Sport.RUNNING, False),
        (unnamed(speed=3, heart_rate=95), Sport.CYCLING, False),
        (unnamed(cadence=86), Sport.CYCLING, False),
        (unnamed(), Sport.CYCLING, False),
        (unnamed(heart_rate=70), Sport.DAILY, False),
    ],
    ids=range(18),
)
def test_a_weak_guess_warns_and_may_not_teach_until_a_sport_is_given(content, sport, teaches):
    recordings = read(content.encode())
    [ride] = choose(recordings)
    assert (ride.sport, ride.may_teach) == (sport, teaches)
    assert any("teaches nothing until a sport" in each for each in ride.warnings) != teaches
    [told] = choose(recordings, sport)
    assert (told.may_teach, told.warnings) == (True, [])


@pytest.mark.parametrize(
    "channels", [{}, {"cadence": 55}, {"cadence": 112}, {"cadence": 130}, {"run_cadence": 55}]
)
def test_a_walk_is_judged_only_when_told(channels):
    walk = read(unnamed(speed=1.4, **channels).encode())
    with pytest.raises(NotARide, match=r"holds walking.*give a sport"):
        choose(walk)
    assert choose(walk, Sport.RUNNING)[0].sport is Sport.RUNNING


@pytest.mark.parametrize(
    ("title", "speed", "sport", "teaches"),
    [
        ("Morning Run", 3, Sport.RUNNING, True),
        ("Ride with the kids", 3, Sport.CYCLING, False),
        ("Coffee run", 9, Sport.CYCLING, True),
        ("Evening Hike", 2.5, None, True),
        ("17", 3, Sport.RUNNING, False),
    ],
)
def test_a_title_decides_only_what_the_readings_leave_open(title, speed, sport, teaches):
    text = examples.gpx(lacking("power", "cadence"), title).replace("<type>cycling</type>", "")
    text = text.replace("<power>None</power>", f"<speed>{speed}</speed>")
    recording = read_one(re.sub(r' lat="[^"]*"|<g:cad>None</g:cad>', "", text))
    assert (recording.sport, recording.may_teach) == (sport, teaches)


def test_a_fit_file_of_no_sport_with_a_foot_pods_fields_is_a_run():
    file = FitFile().message(206, (0, "B", 0), (1, "B", 0), (3, "16s", b"Form Power"))
    assert read_one(file.records(RIDE).session(RIDE, 0).close()).sport is Sport.RUNNING


@pytest.mark.parametrize(
    ("folder", "sport"),
    [
        ("rides", Sport.CYCLING),
        ("rides_no_power", Sport.CYCLING),
        ("runs", Sport.RUNNING),
        ("fitbit", Sport.DAILY),
    ],
)
def test_no_real_recording_teaches_another_sport_and_most_teach_their_own(folder, sport):
    paths = sorted((DEVICE_FILES.parent / folder).glob("*/*.csv.gz"))
    if not paths:
        pytest.skip("needs the ride data")
    recordings = (read_one(path.read_bytes()) for path in paths)
    taught = [each.sport for each in recordings if each.sport and each.may_teach]
    assert set(taught) == {sport}
    assert len(taught) > len(paths) / 2
