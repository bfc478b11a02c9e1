from typer.testing import CliRunner

from truebeat.cli.main import app
from truebeat.demo import cast


def write_rides(folder, count):
    folder.mkdir(exist_ok=True)
    for number in range(count):
        t = 1734652800 + 86400 * number
        (folder / f"{number:02}.csv").write_text(f"t,heart_rate\n{t},{100 + number}\n{t + 1},99\n")


def first_readings(rides):
    return [int(ride.samples["heart_rate"][0]) for ride in rides]


def test_each_folder_is_a_rider_whose_first_rides_are_their_history(tmp_path):
    write_rides(tmp_path / "Ana María", 10)
    write_rides(tmp_path / "ben", 1)
    (tmp_path / "ben" / "00.txt").write_text("")
    skipped = []
    ana, ben = cast.recorded(tmp_path, skipped.append)
    assert (ana.rider_id, ben.rider_id) == ("Ana-Mar-a", "ben")
    assert first_readings(ana.earlier) == list(range(100, 108))
    assert first_readings(ana.upcoming) == [108, 109]
    assert (ben.earlier, first_readings(ben.upcoming)) == ([], [100])
    assert skipped == [f"{tmp_path}/ben/00.txt: the file is empty"]


def test_a_folder_of_files_is_one_rider(tmp_path):
    write_rides(tmp_path, 3)
    [rider] = cast.recorded(tmp_path, print)
    assert first_readings(rider.earlier) == [100, 101]


def test_a_folder_with_no_ride_is_refused(tmp_path):
    result = CliRunner().invoke(app, ["demo", "--rides", str(tmp_path)])
    assert result.exit_code == 2
    assert "found no ride" in result.output
