import pytest

from tests.formats import examples


@pytest.mark.parametrize("sport", ["cycling", "running"])
def test_a_weakly_guessed_sport_teaches_once_the_file_is_sent_with_its_sport(
    server, rider_id, sport
):
    rider = f"/v1/riders/{rider_id}"
    pulse = examples.csv(header=("t", "hr"), row=lambda t, beats, *_: (t, beats))
    server.http.put(rider, json={"mass": 70}).raise_for_status()
    [warning] = server.http.put(f"{rider}/rides/a/file", content=pulse).json()["warnings"]
    assert "teaches nothing until a sport is given" in warning
    assert server.http.get(rider).json()["rides_learned"] == 0

    report = server.http.put(f"{rider}/rides/a/file?sport={sport}&replace=true", content=pulse)
    assert (report.json()["sport"], report.json()["warnings"]) == (sport, [])
    assert server.http.get(rider, params={"sport": sport}).json()["rides_learned"] == 1
