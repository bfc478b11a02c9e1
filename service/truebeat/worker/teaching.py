"""Teaching a rider from a ride, and taking that back.

A rider's embedding is a base, and the lessons of their last rides in turn. To take one back, the
others are taught again. Those that came after it are first judged again, if they are still stored,
since the ride that goes may have been what made them look wrong.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from truebeat.core.riders import Embedding
from truebeat.core.samples import Samples
from truebeat.core.sports import Sport
from truebeat.engine import Engine, Review
from truebeat.rider.lesson import Lesson
from truebeat.store import lessons, rides
from truebeat.store.commit import Commit
from truebeat.store.connection import Store
from truebeat.store.keys import rider_of
from truebeat.store.lessons import Learned, Lessons, Taught
from truebeat.store.rides import Facts
from truebeat.worker.loading import readable_embedding

TAKEN_BACK = 10  # of a rider's last rides in each sport
_MOST_LESSONS = 3 * TAKEN_BACK  # with those that hold only rejections
_decode = msgspec.msgpack.Decoder(Lesson).decode


class _Stored(NamedTuple):
    facts: Facts
    samples: Samples


@dataclass(slots=True)
class Teacher:
    """One rider in one sport, while one ride is finished, corrected or deleted.

    Its methods run the engine and touch no Redis, so they belong in a thread.
    """

    name: str  # of that ride
    sport: Sport
    embedding: Embedding
    lessons: Lessons
    stored: Mapping[str, _Stored]  # the rides that may have to be judged again
    changed: bool = False

    @classmethod
    async def load(
        cls, store: Store, engine: Engine, learned: Learned, name: str, sport: Sport
    ) -> "Teacher":
        embedding = readable_embedding(learned.rider, name, sport) or Embedding()
        kept = learned.lessons(embedding.to_bytes())
        stored, first = {}, kept.index_of(name)
        for index, taught in enumerate(kept.taught if first is not None else ()):
            if index >= (first or 0) or not engine.can_teach(_decode(taught.lesson)):
                ride = await rides.load(store, store.partition(rider_of(name)), taught.ride)
                if taught.studied and ride and ride.facts.finished and not ride.facts.set_aside:
                    stored[taught.ride] = _Stored(ride.facts, ride.history().samples)
        return cls(name, sport, embedding, kept, stored)

    @property
    def taught(self) -> Taught | None:
        """This ride's lesson, if it is among the last."""
        index = self.lessons.index_of(self.name)
        return None if index is None else self.lessons.taught[index]

    def teach(self, engine: Engine, facts: Facts, review: Review, mark: str) -> None:
        self.take_back(engine)
        lesson = engine.study(self.embedding, review, facts.sensors)
        if lesson and (lesson.readings or lesson.rejected):
            self._add(engine, lesson, studied=True, mark=mark)

    def take_back(self, engine: Engine) -> None:
        if (taught := self.taught) is not None:
            self.lessons.taught.remove(taught)
            self._teach_again(engine, self.stored)

    def reject(self, engine: Engine, facts: Facts, review: Review) -> None:
        """`facts` and `review` have the new rejection. A ride that did not teach still does not."""
        taught, evidence = self.taught, review.evidence
        if taught is not None and taught.studied:
            self._teach_again(engine, {**self.stored, self.name: _Stored(facts, review.samples)})
        elif evidence is not None:
            self.take_back(engine)
            given = evidence.t, self.sport, evidence.profile, facts.sensors
            self._add(engine, Lesson(*given, rejected=evidence.rejected), studied=False)

    def write(self, commit: Commit) -> None:
        if self.changed:
            self.lessons.result = lessons.digest(self.embedding.to_bytes())
            commit.teach(rider_of(self.name), self.sport, self.embedding, self.lessons)

    def _add(self, engine: Engine, lesson: Lesson, *, studied: bool, mark: str = "") -> None:
        kept = self.lessons.taught
        kept.append(Taught(self.name, lessons.encode(lesson), studied, mark))
        self.embedding, self.changed = engine.teach(self.embedding, lesson), True
        while sum(each.studied for each in kept) > TAKEN_BACK or len(kept) > _MOST_LESSONS:
            base = Embedding.from_bytes(self.lessons.base)
            self.lessons.base = engine.teach(base, _decode(kept.pop(0).lesson)).to_bytes()

    def _teach_again(self, engine: Engine, stored: Mapping[str, _Stored]) -> None:
        embedding = Embedding.from_bytes(self.lessons.base)
        for taught in self.lessons.taught:
            lesson = _decode(taught.lesson)
            if taught.ride in stored:
                facts, samples = stored[taught.ride]
                given = facts.start, self.sport, embedding, lesson.profile, facts.sensors
                review = engine.finish(engine.start(*given), samples, rejected=facts.rejected)
                lesson = engine.study(embedding, review, facts.sensors) or lesson
                taught.lesson = lessons.encode(lesson)
            # Through its stored form, as between any two rides, so that the numbers are the same.
            embedding = Embedding.from_bytes(engine.teach(embedding, lesson).to_bytes())
        self.embedding, self.changed = embedding, True
