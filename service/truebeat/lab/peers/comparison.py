"""Every peer and the shipped model, fold by fold, on the same rides."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from truebeat.core.sports import Sport
from truebeat.lab import folds
from truebeat.lab.dataset import Riders, clean_rides
from truebeat.lab.peers.cache import Slot, fingerprint
from truebeat.lab.peers.catalogue import PEERS, Entry
from truebeat.lab.peers.peer import NeuralPeer
from truebeat.lab.peers.protocols import PROTOCOLS, Protocol, Tally
from truebeat.lab.peers.scoring import score_engine, score_peer
from truebeat.lab.peers.tracks import Track

SHIPPED = "truebeat"
Tallies: TypeAlias = dict[tuple[Protocol, str], Tally]  # by protocol and model


def compare(
    riders: Riders,
    split: Mapping[int, Sequence[str]],
    cache: Path,
    *,
    sport: Sport = Sport.CYCLING,
    models: Path | None = None,
    budget: float = 1.0,
    say: Callable[[str], None] = lambda _: None,
) -> Tallies:
    """`split` names the riders held out of each fold, and `models` holds a model for each."""
    held_out = {fold: {name: riders[name] for name in names} for fold, names in split.items()}
    if models is not None and sport is Sport.RUNNING:
        for fold, scored in held_out.items():
            for name in sorted(folds.runners_seen_by(folds.fold_dir(models, fold), scored)):
                say(f"{name} is left out: the model of fold {fold} was trained on those runs")
                del scored[name]
    held_out = {fold: scored for fold, scored in held_out.items() if scored}
    tallies: Tallies = defaultdict(lambda: Tally([]))
    if models is not None:
        # All are loaded first: a missing model should not show up after minutes of work.
        engines = [
            folds.unseen_engine(folds.fold_dir(models, fold), scored)
            for fold, scored in held_out.items()
        ]
        for engine, scored in zip(engines, held_out.values(), strict=True):
            engine.warm_up()
            for rider, rides in scored.items():
                say(f"{SHIPPED}: scoring {rider}")
                ours = score_engine(engine, PROTOCOLS[sport], rider, rides, sport)
                for protocol, tally in ours.items():
                    tallies[protocol, SHIPPED].add(tally)
    for fold, scored in held_out.items():
        training = {name: rides for name, rides in riders.items() if name not in scored}
        data = f"{fingerprint(training)}-{fingerprint(scored)}"
        for name, entry in PEERS.items():
            if entry.published.keys().isdisjoint(PROTOCOLS[sport]):
                continue
            slot = Slot(cache, name, f"{round(entry.kind.steps * budget)}-{data}")
            found = slot.load_scores()
            if found is None:
                began = time.process_time()
                found = _run_fold(entry, slot, training, scored, sport, budget)
                say(f"{name}: {sport} fold {fold} took {time.process_time() - began:.0f} s of CPU")
            for protocol, tally in found.items():
                tallies[protocol, name].add(tally)
    return dict(tallies)


def _run_fold(
    entry: Entry, slot: Slot, training: Riders, scored: Riders, sport: Sport, budget: float
) -> dict[Protocol, Tally]:
    peer = entry.kind()
    if not slot.load_weights(peer):
        clean = [clean_rides(rides, sport) for rides in training.values()]
        tracks = [[Track.of(ride.samples) for ride in rides] for rides in clean]
        if not any(tracks):
            raise ValueError(f"expected clean rides to train on among {', '.join(training)}")
        peer = entry.train(tracks, budget)
        slot.save_weights(peer)
    steps = [int(peer.steps_taken)] if isinstance(peer, NeuralPeer) else []
    tallies = {p: Tally([], steps=steps.copy()) for p in entry.published if p in PROTOCOLS[sport]}
    for protocol, tally in tallies.items():
        for rider, rides in scored.items():
            tally.add(score_peer(peer, protocol, rider, rides, sport))
    slot.save_scores(tallies)
    return tallies
