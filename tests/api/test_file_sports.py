import pytest

from tests.formats import examples

PULSE = examples.csv(header=("t", "hr"), row=lambda t, beats, *_: (t, beats))


@pytest.mark.parametrize("sport", ["cycling", "running"])
def test_a_weakly_guessed_sport_teaches_once_the_file_is_sent_with_its_sport(
    server, rider_id, sport
):
    rider = f"/v1/riders/{rider_id}"
    server.http.put(rider, json={"mass": 70}).raise_for_status()
    [warning] = server.http.put(f"{rider}/rides/a/file", content=PULSE).json()["warnings"]
    assert "teaches nothing until a sport is given" in warning
    assert server.http.get(rider).json()["rides_learned"] == 0

    report = server.http.put(f"{rider}/rides/a/file?sport={sport}&replace=true", content=PULSE)
    assert (report.json()["sport"], report.json()["warnings"]) == (sport, [])
    assert server.http.get(rider).json()["rides_learned"] == 1
