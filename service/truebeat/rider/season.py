"""One rider in one sport: their rides in the order that they came, and the embedding that follows.

This is where the service and `check` both add, correct and remove rides. A recording is learned
once, by the first ride that has it. The sensors' records follow from all the rides' records. The
filter keeps the statistics of the recent rides, and after a change to one of them it is run again
from a checkpoint. The later rides are then judged again where their samples are at hand, since the
ride that changed may have been what made them look wrong.
"""

import copy
import dataclasses
from collections.abc import Iterable, Mapping, Set
from math import inf
from operator import attrgetter
from typing import Protocol

from msgspec.structs import replace

from truebeat.core.riders import Embedding
from truebeat.core.samples import Samples
from truebeat.core.season import History, RideRecord, digest_of
from truebeat.core.sports import Sport
from truebeat.rider import reliability
from truebeat.rider.filter import RiderFilter, with_records
from truebeat.rider.likelihood import Measurement, moved

REVISABLE = 10  # of the last rides that were learned
_KEPT = 2 * REVISABLE  # rides' statistics, since each deletion makes an older ride revisable
_MOST_JUDGED = 3 * REVISABLE  # rides after one change, with those that hold only rejections
_place = attrgetter("number")


class Judge(Protocol):
    filter: RiderFilter

    def measure(self, embedding: Embedding, ride: RideRecord, samples: Samples) -> Measurement: ...


class Season:
    def __init__(
        self,
        judge: Judge,
        sport: Sport,
        embedding: Embedding,
        rides: Iterable[RideRecord] = (),
        history: History | None = None,
        unrecorded: Set[str] = frozenset(),
    ) -> None:
        """`unrecorded` has the ids and fingerprints that a release without records has learned."""
        self._judge, self._sport, self.embedding = judge, sport, embedding
        self._keep({ride.ride_id: ride for ride in sorted(rides, key=_place)})
        recorded = {ride.ride_id for ride in self.rides.values() if ride.learn}
        self._unrecorded = unrecorded - recorded - {"", *self.firsts}
        version = judge.filter.versions[sport]
        if not (history and history.leads_to(embedding, version)):  # so nothing can be taken back
            last = max(map(_place, self.rides.values()), default=0)
            history = History(embedding.to_bytes(), last, {}, [], embedding.sensors, last)
        self._history = copy.deepcopy(history)
        self._is_stale = bool(history.statistics) and not judge.filter.is_current(embedding, sport)
        if history.versions - {version}:
            self._carry_over(version)

    @property
    def history(self) -> History:
        return replace(self._history, result=digest_of(self.embedding))

    def is_copy(self, ride: RideRecord) -> bool:
        """Whether one of these rides has a recording that had been learned before."""
        name = ride.fingerprint
        if name in self._unrecorded:
            return ride.ride_id not in self._unrecorded
        return name in self._history.retired or self.firsts.get(name, ride).number != ride.number

    def before(self, ride_id: str, rides_learned: float = inf) -> Embedding:
        """What was known before a recent ride, or else when only so many had been learned."""
        since, learned = self.embedding.rides_learned - rides_learned, self._learned()
        ride = self.rides.get(ride_id, learned[-int(since)] if 0 < since <= len(learned) else None)
        if ride is None or ride.number <= self._history.through:
            return self.embedding
        return self._run({}, until=ride.number - 1)

    def affected_by(self, ride_id: str) -> list[str]:
        """The rides whose samples should be given with a change to this one."""
        ride = self.rides.get(ride_id)
        first = ride.number if ride and self._is_revisable(ride) else inf
        rides = (each for each in self._recent() if self._is_stale or each.number >= first)
        return [each.ride_id for each in rides if each.learn or each.corrections][-_MOST_JUDGED:]

    def put(
        self, measured: Measurement, samples: Mapping[str, Samples], *, replacing: bool = False
    ) -> RideRecord:
        """Add a finished ride, or bring one up to date. `samples` has its own too."""
        ride, old = measured.ride, self.rides.get(measured.ride.ride_id)
        had_turn = bool(old and old.had_turn and not replacing)
        if old and had_turn:
            ride = replace(ride, learn=True, fingerprint=old.fingerprint)
        elif not self._unrecorded.isdisjoint((ride.ride_id, ride.fingerprint)):
            ride = replace(ride, learn=False)
        is_new_to_learn = ride.had_turn and not had_turn and not (old and self._is_first(old))
        if old and (self._is_revisable(old) or not is_new_to_learn):
            relearn = not had_turn or ride.corrections != old.corrections
            if relearn or ride.digest != old.digest:
                self._revise(old, replace(ride, number=old.number), samples if relearn else None)
            return self.rides[ride.ride_id]
        if old:  # its place is too far back for it to be learned there
            self._revise(old, None, None)
        if ride.learn and self._is_stale:
            self.rerun(samples)
        last = max([self._history.through, *map(_place, self.rides.values())])
        self._keep(self.rides | {ride.ride_id: (ride := replace(ride, number=last + 1))})
        self.embedding = self._step(self.embedding, ride, dataclasses.replace(measured, ride=ride))
        if len(learned := self._learned()) > _KEPT:
            self._advance_checkpoint(learned[-_KEPT - 1].number)
        return ride

    def remove(self, ride_id: str, samples: Mapping[str, Samples]) -> None:
        self._revise(self.rides[ride_id], None, samples)

    def rerun(self, samples: Mapping[str, Samples], checkpoint: Embedding | None = None) -> None:
        """The filter over the recent rides, from its checkpoint or from one that replaces it."""
        if checkpoint is not None:
            self._set_checkpoint(checkpoint)
        self.embedding, self._is_stale = self._run(samples), False
        self._forget_statistics()

    def _carry_over(self, version: str) -> None:
        """Move other artifacts' statistics, so that they lead to the embedding as carried over."""
        kept = self._history.statistics
        for is_first in (True, False):  # the second pass makes up for the pull of the prior
            result = self.embedding if is_first else self._run({})
            offsets = self._judge.filter.offsets(self.embedding, result, self._sport)
            kept.update({name: moved(seen, offsets, version) for name, seen in kept.items()})

    def _revise(
        self, old: RideRecord, new: RideRecord | None, samples: Mapping[str, Samples] | None
    ) -> None:
        """Put `new` in the place of `old`. Without `samples`, only the sensors' records follow."""
        history, revisable = self._history, self._is_revisable(old)
        if not revisable:  # so it stays learned
            self._advance_checkpoint(old.number)
            stays = new and new.learn and new.fingerprint == old.fingerprint
            if self._is_first(old) and not stays:
                history.retired.append(old.fingerprint)
        self._keep({name: r for name, r in (self.rides | {old.ride_id: new}).items() if r})
        if not revisable:
            self._set_checkpoint(Embedding.from_bytes(history.checkpoint))
        if revisable and samples is not None:
            self.rerun(samples)
        else:
            self.embedding = self._with_records(self.embedding)

    def _run(self, samples: Mapping[str, Samples], until: float = inf) -> Embedding:
        """The embedding after the ride of that number."""
        embedding = Embedding.from_bytes(self._history.checkpoint)
        for ride in [each for each in self._recent() if each.number <= until]:
            measured = None
            if ride.ride_id in samples:
                measured = self._judge.measure(embedding, ride, samples[ride.ride_id])
                self.rides[ride.ride_id] = ride = measured.ride
            embedding = self._step(embedding, ride, measured)
        return embedding

    def _step(self, prior: Embedding, ride: RideRecord, measured: Measurement | None) -> Embedding:
        kalman, kept, seen = self._judge.filter, self._history.statistics, None
        if self._is_first(ride) and ride.fingerprint not in self._history.retired:
            seen = kept.pop(ride.fingerprint, None)
            if seen := kalman.statistics(prior, measured) if measured else seen:
                kept[ride.fingerprint] = seen
        # Through its stored form, as between any two rides, so that the numbers are the same.
        return Embedding.from_bytes(
            kalman.update(prior, ride, seen, counts=self._counts(ride)).to_bytes()
        )

    def _with_records(self, embedding: Embedding, until: float = inf) -> Embedding:
        records = self._history.inherited
        for ride in self.rides.values():
            if self._history.inherited_through < ride.number <= until:
                records = reliability.after_ride(records, ride, counts=self._counts(ride))
        return with_records(embedding, records)

    def _set_checkpoint(self, embedding: Embedding) -> None:
        self._history.checkpoint = self._with_records(embedding, self._history.through).to_bytes()

    def _advance_checkpoint(self, number: int) -> None:
        if number > self._history.through:
            self._history.checkpoint = self._run({}, until=number).to_bytes()
            self._history.through = number
            self._forget_statistics()

    def _forget_statistics(self) -> None:
        kept = self._history.statistics
        self._history.statistics = {r.fingerprint: kept[r.fingerprint] for r in self._learned()}

    def _keep(self, rides: dict[str, RideRecord]) -> None:
        """`firsts` has, for each recording, the ride that it is learned by."""
        self.rides = rides
        self.firsts = {ride.fingerprint: ride for ride in reversed(rides.values()) if ride.had_turn}

    def _recent(self) -> list[RideRecord]:
        return [ride for ride in self.rides.values() if ride.number > self._history.through]

    def _learned(self) -> list[RideRecord]:
        """The rides since the checkpoint that updated the filter."""
        kept = self._history.statistics
        return [
            ride for ride in self._recent() if self._is_first(ride) and ride.fingerprint in kept
        ]

    def _is_first(self, ride: RideRecord) -> bool:
        return ride.had_turn and self.firsts[ride.fingerprint].number == ride.number

    def _counts(self, ride: RideRecord) -> bool:
        """Whether a ride adds to its sensors' records. A copy does not."""
        return self._is_first(ride) or (ride.learn and not ride.fingerprint)

    def _is_revisable(self, ride: RideRecord) -> bool:
        since = sum(each.number > ride.number for each in self._learned())
        return ride.number > self._history.through and since < REVISABLE
