"""Score a peer, or the shipped model, on riders that it was not trained on."""

import time
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.lab.dataset import Ride, clean_rides, split_history
from truebeat.lab.peers.peer import Case, Peer
from truebeat.lab.peers.protocols import Protocol, Score, Tally, hide
from truebeat.lab.peers.tracks import Track, clock


def score_peer(
    peer: Peer, protocol: Protocol, rider: str, rides: list[Ride], sport: Sport = Sport.CYCLING
) -> Tally:
    """Each test ride is predicted from the clean rides before it, the only kind the papers keep."""
    earlier, tests = (clean_rides(part, sport) for part in split_history(rides))
    if not tests:
        return Tally([])
    tracks = [Track.of(ride.samples) for ride in earlier + tests]
    shown = [hide(ride.samples, protocol) for ride in tests]

    began = time.process_time()
    cases = [
        Case(tracks[: len(earlier) + index], Track.of(copy))
        for index, copies in enumerate(shown)
        for copy in copies
    ]
    predicted = iter(peer.predict(cases))
    answers = [[next(predicted)[clock(copy)] for copy in copies] for copies in shown]
    seconds = time.process_time() - began

    scores = [
        Score.of(rider, ride, copies, said)
        for ride, copies, said in zip(tests, shown, answers, strict=True)
    ]
    return Tally(scores, sum(len(copy) for copies in shown for copy in copies), seconds)


def score_engine(
    engine: Engine,
    protocols: Iterable[Protocol],
    rider: str,
    rides: list[Ride],
    sport: Sport = Sport.CYCLING,
) -> dict[Protocol, Tally]:
    """Every ride is learned as the service would learn it; a test ride is scored first."""
    tallies = {protocol: Tally([]) for protocol in protocols}
    history, _ = split_history(rides)
    embedding = None
    for index, ride in enumerate(rides):
        state = engine.start(float(ride.samples["t"][0]), sport, embedding)
        for test in clean_rides([ride], sport) if index >= len(history) else ():
            for protocol, tally in tallies.items():
                shown = hide(test.samples, protocol)
                began = time.process_time()
                answers = [_live_answer(engine, state, copy, protocol) for copy in shown]
                seconds = time.process_time() - began
                score = Score.of(rider, test, shown, answers)
                tally.add(Tally([score], sum(map(len, shown)), seconds))
        embedding = engine.learn(embedding, engine.finish(state, ride.samples))
    return tallies


def _live_answer(
    engine: Engine, state: bytes, shown: Samples, protocol: Protocol
) -> NDArray[np.float64]:
    """No peer reads heart rate from the future, so the engine gets no second look either."""
    results = engine.run(state, shown).results
    column = "heart_rate_expected" if protocol is Protocol.EFFORT else "heart_rate_clean"
    return np.asarray(np.interp(shown["t"], results["t"], results[column]))
