"""Following one person in time order, up to and through their test rides."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from pathlib import Path

from truebeat.core.riders import Embedding
from truebeat.core.samples import Results, Samples
from truebeat.core.sports import Sport
from truebeat.engine import Engine
from truebeat.lab.dataset import Ride, clean_part, split_history
from truebeat.lab.evaluation import recorded
from truebeat.lab.evaluation.dead_meter import EARLIER_RIDES, Regression
from truebeat.lab.evaluation.scoring import prediction_error, score_clean
from truebeat.lab.evaluation.tally import Tally
from truebeat.lab.evaluation.views import judge, learn, start

FIRST_RIDES = 3  # a rider counts as new for this many
RIDES_LEARNED = (0, 1, 2, 4, 8)
CURVE_RIDES = 3  # test rides a rider on which each of those is scored


@dataclass(frozen=True, slots=True)
class Case:
    """A test ride, and all that was known of its rider when it began."""

    rider: str
    ride: str
    model_dir: Path
    samples: Samples
    embedding: Embedding | None
    state: bytes
    previous: Samples | None  # the rider's last clean ride, for rivals to learn from
    sport: Sport = Sport.CYCLING
    regression: Regression | None = None  # fitted to the last clean rides

    @property
    def key(self) -> str:
        return f"{self.rider}/{self.ride}"


@dataclass(slots=True)
class Season:
    cases: list[Case] = field(default_factory=list)
    expected: list[Results] = field(default_factory=list)  # the live view of each case
    first_rides: dict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))  # by view
    learning: Tally = field(default_factory=Tally)  # errors, listed by rides learned
    recorded: Tally = field(default_factory=Tally)
    rewritten: list[str] = field(default_factory=list)  # the sound recordings that were
    left_out: int = 0  # rides that would be test rides, but for a labelled real fault


def follow(
    engine: Engine, model_dir: Path, rider: str, rides: list[Ride], sport: Sport, *, metered: bool
) -> Season:
    """Runners and riders with a meter have test cases. A recording teaches after it is taken."""
    history, _ = split_history(rides)
    season = Season()
    earlier: deque[Samples] = deque(maxlen=EARLIER_RIDES)
    for index, judged in enumerate(recorded.in_order(engine, rides, sport)):
        ride, embedding, tally = judged.ride, judged.embedding, recorded.score(judged, index)
        season.recorded.absorb(tally)
        season.rewritten += [ride.name] * any(tally.lists.get("rewritten_final", ()))
        part = clean_part(ride.samples, sport) if metered or sport is Sport.RUNNING else None
        if part is None:
            continue
        is_test = index >= len(history)
        if ride.is_faulty_by(part["t"][-1]) or ride.has_meter_fault_by(part["t"][-1]):
            season.left_out += is_test
            continue
        state = start(engine, part, embedding, sport)
        if metered and index < FIRST_RIDES:
            for name, view in judge(engine, state, part).items():
                season.first_rides[name].absorb(score_clean(view))
        if is_test:
            previous = earlier[-1] if earlier else None
            rival = Regression.fitted(earlier) if earlier else None
            season.cases.append(
                Case(rider, ride.name, model_dir, part, embedding, state, previous, sport, rival)
            )
        if metered:
            season.expected += [engine.run(state, part).results] if is_test else []
            earlier.append(part)
    if metered and season.cases and len(history) >= max(RIDES_LEARNED):
        _score_learning(engine, history, season)
    return season


def _score_learning(engine: Engine, history: list[Ride], season: Season) -> None:
    """The same test rides, as if the rider had joined only a few rides before them."""
    for count in RIDES_LEARNED:
        embedding: Embedding | None = None
        for ride in history[len(history) - count :]:
            embedding = learn(engine, embedding, ride.samples)
        for case in season.cases[:CURVE_RIDES]:
            results = engine.run(start(engine, case.samples, embedding), case.samples).results
            season.learning.lists[str(count)].append(prediction_error(results))
    season.learning.lists["all"] += map(prediction_error, season.expected[:CURVE_RIDES])
