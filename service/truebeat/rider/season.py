"""One rider in one sport: their rides in the order that they came, and the embedding that follows.

This is where the service and `check` both add, correct and remove rides. A recording is learned
once, by the first ride that has it. The sensors' records follow from all the rides' records. The
filter keeps the statistics of the recent rides, and after a change to one of them it is run again
from a checkpoint. The later rides are then judged again where their samples are at hand, since the
ride that changed may have been what made them look wrong.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Set
from math import inf
from typing import Protocol

from msgspec.structs import replace

from truebeat.core.riders import Embedding
from truebeat.core.samples import Samples, digest_of_samples, fingerprint_of
from truebeat.core.season import History, RideRecord, Statistics, digest_of
from truebeat.core.sensors import Sensors
from truebeat.core.sports import Sport
from truebeat.rider import reliability
from truebeat.rider.filter import RiderFilter, with_records
from truebeat.rider.likelihood import Measurement

REVISABLE = 10  # of the last rides that were learned
_KEPT = 2 * REVISABLE  # rides' statistics, since each deletion makes an older ride revisable
_MOST_JUDGED = 3 * REVISABLE  # rides after one change, with those that hold only rejections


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
        self._judge, self._filter, self._sport, self.embedding = (
            judge,
            judge.filter,
            sport,
            embedding,
        )
        self.rides = {each.ride_id: each for each in sorted(rides, key=lambda each: each.number)}
        recorded = {
            name for r in self.rides.values() if r.learn for name in (r.ride_id, r.fingerprint)
        }
        self._unrecorded = unrecorded - recorded - {""}
        versions = (
            {each.model_version for each in history.statistics.values()} if history else set()
        )
        if (
            history is None
            or history.result != digest_of(embedding)
            or versions - {embedding.model_version}
        ):
            # It does not lead to this embedding, so nothing so far can be taken back.
            last = max((each.number for each in self.rides.values()), default=0)
            history = History(embedding.to_bytes(), last, {}, [], embedding.sensors, last)
        self._history = history

    @property
    def history(self) -> History:
        return replace(self._history, result=digest_of(self.embedding))

    def learned_by(self, fingerprint: str) -> str | None:
        """The id of the first ride that has this recording, and may be learned."""
        return self._first_rides().get(fingerprint)

    def is_copy(self, ride: RideRecord) -> bool:
        """Whether one of these rides has a recording that had been learned before."""
        name, earlier = ride.fingerprint, self._unrecorded
        inherited = name in earlier and ride.ride_id not in earlier
        return (
            inherited
            or name in self._history.retired
            or self.learned_by(name) not in (None, ride.ride_id)
        )

    def before(self, ride_id: str, rides_learned: float = inf) -> Embedding:
        """What was known before a recent ride, or else when only so many had been learned."""
        ride, learned = self.rides.get(ride_id), self._learned()
        if ride is None and 0 < (since := self.embedding.rides_learned - rides_learned) <= len(
            learned
        ):
            ride = learned[-int(since)]
        is_recent = ride is not None and ride.number > self._history.through
        return self._run({}, until=ride.number - 1) if ride and is_recent else self.embedding

    def affected_by(self, ride_id: str) -> list[str]:
        """The rides whose samples should be given with a change to this one."""
        ride, through = self.rides.get(ride_id), self._history.through
        if not self._is_stale():
            if ride is None or not self._is_revisable(ride):
                return []
            through = ride.number - 1
        later = [
            r for r in self.rides.values() if r.number > through and (r.learn or r.corrections)
        ]
        return [each.ride_id for each in later[-_MOST_JUDGED:]]

    def put(
        self,
        ride_id: str,
        measured: Measurement,
        samples: Mapping[str, Samples],
        sensors: Sensors,
        *,
        learn: bool,
        replacing: bool = False,
    ) -> RideRecord:
        """Add a finished ride, or bring one up to date. `samples` has its own too."""
        name, old = fingerprint_of(self._sport, samples[ride_id]), self.rides.get(ride_id)
        if had_turn := bool(old and old.had_turn and not replacing):
            name, learn = self.rides[ride_id].fingerprint, True
        learn = learn and self._unrecorded.isdisjoint((ride_id, name))
        ride = replace(
            measured.ride,
            ride_id=ride_id,
            sensors=sensors,
            learn=learn,
            fingerprint=name,
            digest=digest_of_samples(samples[ride_id]),
        )
        if old is not None:
            relearn = not had_turn or ride.corrections != old.corrections
            if not relearn and ride.digest == old.digest:
                return old
            is_first = self.learned_by(old.fingerprint) == ride_id
            if had_turn or self._is_revisable(old) or is_first or not ride.had_turn:
                self._revise(old, replace(ride, number=old.number), samples if relearn else None)
                return self.rides[ride_id]
            self._revise(old, None, None)  # its place is too far back to be learned in
        if learn and self._is_stale():
            self._rerun(samples)
        last = max([self._history.through, *(each.number for each in self.rides.values())])
        self.rides[ride_id] = ride = replace(ride, number=last + 1)
        measured = dataclasses.replace(measured, ride=ride)
        self.embedding = self._step(self.embedding, ride, self._first_rides(), measured)
        if len(learned := self._learned()) > _KEPT:
            self._advance_checkpoint(learned[-_KEPT - 1].number)
        return ride

    def remove(self, ride_id: str, samples: Mapping[str, Samples]) -> None:
        if (old := self.rides.get(ride_id)) is not None:
            self._revise(old, None, samples)

    def _revise(
        self, old: RideRecord, new: RideRecord | None, samples: Mapping[str, Samples] | None
    ) -> None:
        """Put `new` in the place of `old`. Without `samples`, only the sensors' records follow."""
        history = self._history
        if not self._is_revisable(old):  # so it stays learned
            samples = None
            self._advance_checkpoint(old.number)
            stays = new is not None and new.learn and new.fingerprint == old.fingerprint
            history.retired += [old.fingerprint] * (
                self.learned_by(old.fingerprint) == old.ride_id and not stays
            )
        if new is None:
            del self.rides[old.ride_id]
        else:
            self.rides[old.ride_id] = new
        if old.number <= history.through:
            checkpoint = Embedding.from_bytes(history.checkpoint)
            history.checkpoint = self._with_records(checkpoint, history.through).to_bytes()
        if samples is None:
            self.embedding = self._with_records(self.embedding)
        else:
            self._rerun(samples)

    def _rerun(self, samples: Mapping[str, Samples]) -> None:
        self._history.statistics = {
            name: self._statistics(name) for name in self._history.statistics
        }
        self.embedding = self._run(samples)
        self._forget_statistics()

    def _run(self, samples: Mapping[str, Samples], until: float = inf) -> Embedding:
        """The filter from its checkpoint, through the ride of that number."""
        embedding, first = Embedding.from_bytes(self._history.checkpoint), self._first_rides()
        for ride in [r for r in self.rides.values() if self._history.through < r.number <= until]:
            measured = None
            if ride.ride_id in samples:
                measured = self._judge.measure(embedding, ride, samples[ride.ride_id])
                self.rides[ride.ride_id] = ride = measured.ride
            embedding = self._step(embedding, ride, first, measured)
        return embedding

    def _step(
        self,
        embedding: Embedding,
        ride: RideRecord,
        first: Mapping[str, str],
        measured: Measurement | None,
    ) -> Embedding:
        kept, name, seen = self._history.statistics, ride.fingerprint, None
        if first.get(name) == ride.ride_id and name not in self._history.retired:
            if measured is None:
                seen = self._statistics(name) if name in kept else None
            elif seen := self._filter.statistics(embedding, measured):
                kept[name] = seen
            else:
                kept.pop(name, None)
        embedding = self._filter.update(embedding, ride, seen, counts=_counts(ride, first))
        # Through its stored form, as between any two rides, so that the numbers are the same.
        return Embedding.from_bytes(embedding.to_bytes())

    def _statistics(self, name: str) -> Statistics:
        """In the terms of today's artifacts."""
        seen = self._history.statistics[name]
        is_current = seen.model_version == self._filter.versions[self._sport]
        return seen if is_current else self._filter.carry_over(self.embedding, self._sport, seen)

    def _with_records(self, embedding: Embedding, until: float = inf) -> Embedding:
        records, first = self._history.inherited, self._first_rides()
        for ride in self.rides.values():
            if self._history.inherited_through < ride.number <= until:
                records = reliability.after_ride(records, ride, counts=_counts(ride, first))
        return with_records(embedding, records)

    def _advance_checkpoint(self, number: int) -> None:
        if number > self._history.through:
            self._history.checkpoint = self._run({}, until=number).to_bytes()
            self._history.through = number
            self._forget_statistics()

    def _forget_statistics(self) -> None:
        kept = self._history.statistics
        self._history.statistics = {r.fingerprint: kept[r.fingerprint] for r in self._learned()}

    def _first_rides(self) -> dict[str, str]:
        """For each recording, the id of the ride that may teach it."""
        rides = reversed(self.rides.values())
        return {ride.fingerprint: ride.ride_id for ride in rides if ride.had_turn}

    def _learned(self) -> list[RideRecord]:
        """The rides since the checkpoint that updated the filter."""
        first, history = self._first_rides(), self._history
        rides = (self.rides[first[name]] for name in history.statistics if name in first)
        return sorted((r for r in rides if r.number > history.through), key=lambda r: r.number)

    def _is_revisable(self, ride: RideRecord) -> bool:
        since = sum(each.number > ride.number for each in self._learned())
        return ride.number > self._history.through and since < REVISABLE

    def _is_stale(self) -> bool:
        """Whether the statistics come from other artifacts."""
        current = self._filter.versions[self._sport]
        return any(seen.model_version != current for seen in self._history.statistics.values())


def _counts(ride: RideRecord, first: Mapping[str, str]) -> bool:
    """Whether a ride adds to its sensors' records. A copy does not."""
    return ride.learn and first.get(ride.fingerprint, ride.ride_id) == ride.ride_id
