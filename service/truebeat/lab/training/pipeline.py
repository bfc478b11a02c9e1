"""Training from end to end: the heart-rate models, then the meter's chain, then the pulse's."""

import json
import shutil
from pathlib import Path
from typing import NamedTuple

from truebeat.compiled.dense import Layers
from truebeat.core.sports import Sport
from truebeat.detection import daily, windows
from truebeat.detection.decisions import Rates
from truebeat.detection.detector import Detector
from truebeat.detection.episodes.telling import Confidence
from truebeat.detection.meter.imputation import Imputer
from truebeat.engine import artifacts
from truebeat.heart import vo2
from truebeat.lab.dataset import Cohort
from truebeat.lab.training import corpus
from truebeat.lab.training.corpus import Season
from truebeat.lab.training.heart import models
from truebeat.lab.training.meter import calibration as meter_calibration
from truebeat.lab.training.meter import clips as meter_clips
from truebeat.lab.training.meter import imputer
from truebeat.lab.training.meter import scorer as meter_scorer
from truebeat.lab.training.pulse import calibration, clips, examples, scorer, tracking
from truebeat.lab.training.recordings import Recording, meet
from truebeat.lab.training.runs import Progress, Run, silent
from truebeat.report.summary import durations

_RECORD = "training.json"
_CHECKPOINTS = "checkpoints"  # a folder among the artifacts, until they are written
_VALIDATED = 7  # one person in so many is kept from the networks, to choose their best weights
# At the usual effort, and at the least.
_METER_STEPS, _PULSE_STEPS, _IMPUTER_STEPS = (6000, 10), (5000, 10), (2000, 10)
_HIDDEN_RIDES, _VALIDATION_CLIPS, _CALIBRATION_CLIPS = (6000, 20), (300, 6), (900, 20)
_TRACKER_ROUNDS = (4, 1)


class People(NamedTuple):
    """With too few to spare any, the same people serve as both."""

    training: list[Recording]
    validation: list[Recording]
    everyone: list[Recording]

    @classmethod
    def of(cls, recordings: list[Recording], seasons: list[Season]) -> "People":
        spared = {id(season) for season in corpus.deal(seasons, _VALIDATED)[_VALIDATED // 2]}
        validation = [each for each in recordings if id(each.season) in spared]
        if not any(each.season.metered and each.ride.label.sound for each in validation):
            return cls(recordings, recordings, recordings)
        return cls([e for e in recordings if id(e.season) not in spared], validation, recordings)

    def with_meters(self) -> "People":
        return People(*([each for each in part if each.season.metered] for part in self))


def train(
    cohort: Cohort,
    out_dir: Path,
    *,
    seed: int = 0,
    effort: float = 1.0,
    progress: Progress = silent,
    device: str = "cpu",
) -> None:
    """Write artifacts that `Engine.load` reads. `effort` scales the length of the training.

    A run that was interrupted keeps the heart-rate models that it had finished.
    """
    seasons = corpus.seasons(cohort)
    riders = sum(s.metered and any(ride.label.sound for ride in s.rides) for s in seasons)
    if riders < models.FEWEST_PEOPLE:
        raise ValueError(
            f"expected two riders or more with sound rides, got {riders}: a sound ride has "
            "10 minutes of heart rate and power, and passes the screens for faults"
        )
    run = Run(seed, effort, progress, device, out_dir / _CHECKPOINTS, corpus.digest(seasons))
    predictor = models.fit(run, seasons)
    parts = models.out_of_fold(run, seasons, predictor)
    advance = progress("Rides as the service meets them", sum(len(s.rides) for s in seasons))
    people = People.of(meet(parts, seasons, advance), seasons)
    artifacts.save(out_dir, predictor, fit_detector(run, people))
    # These are fitted on other data, by commands of their own.
    for name in (vo2.FILE_NAME, windows.FILE_NAME, daily.FILE_NAME):
        if not (out_dir / name).exists():
            shutil.copyfile(artifacts.packaged_dir() / name, out_dir / name)
    facts = {"format": 1, "seed": seed, "effort": effort} | _sizes(seasons)
    (out_dir / _RECORD).write_text(json.dumps(facts, indent=2) + "\n")
    shutil.rmtree(out_dir / _CHECKPOINTS)


def fit_detector(run: Run, people: People) -> Detector:
    meter, rate = fit_meter(run, people.with_meters())
    return fit_pulse(run, people, meter, rate, fit_imputer(run, people.with_meters()))


def fit_meter(run: Run, people: People) -> tuple[Layers, float]:
    """The scorer, and the rate of the faults that it finds."""
    rng, steps = run.seeded("meter"), run.steps(*_METER_STEPS)
    training, validation, everyone = (meter_clips.Clipper(part, rng) for part in people)
    held_out = [validation.draw() for _ in range(run.steps(*_VALIDATION_CLIPS))]
    advance = run.progress("The meter's scorer", steps)
    layers = meter_scorer.fit(training.draw, held_out, steps=steps, advance=advance)
    faulty = [everyone.draw() for _ in range(run.steps(*_CALIBRATION_CLIPS))]
    sound = [each for each in people.everyone if each.ride.label.sound]
    return meter_calibration.fit(layers, sound, faulty)


def fit_imputer(run: Run, people: People) -> Imputer:
    rng, steps, rides = run.seeded("watts"), run.steps(*_IMPUTER_STEPS), run.steps(*_HIDDEN_RIDES)
    advance = run.progress("The imputer of watts", 2 * steps)
    training = imputer.hide(meter_clips.Clipper(people.training, rng), rides, rng)
    held_out = imputer.hide(meter_clips.Clipper(people.validation, rng), rides // _VALIDATED, rng)
    return imputer.fit(training, held_out, steps=steps, advance=advance)


def fit_pulse(run: Run, people: People, meter: Layers, rate: float, watts: Imputer) -> Detector:
    rng, steps = run.seeded("pulse"), run.steps(*_PULSE_STEPS)
    advance = run.progress("Rides as the pulse's chain meets them", len(people.everyone))
    training = validation = everyone = examples.build(people.training, meter, rate, rng, advance)
    if len(people.training) < len(people.everyone):
        validation = examples.build(people.validation, meter, rate, rng, advance)
        everyone = training + validation
    validating, calibrating = clips.Clipper(validation, rng), clips.Clipper(everyone, rng)
    held_out = [validating.draw() for _ in range(run.steps(*_VALIDATION_CLIPS))]
    advance = run.progress("The pulse's scorer", steps)
    layers = scorer.fit(clips.Clipper(training, rng).draw, held_out, steps=steps, advance=advance)

    advance = run.progress("Repair filter, rates and confidence", 1)
    tunings = tracking.fit(everyone, rng, rounds=run.steps(*_TRACKER_ROUNDS))
    detector = Detector(
        layers, meter, watts, Rates(meter=rate), 0.0, tunings, Confidence(), Confidence()
    )
    faulty = [calibrating.draw() for _ in range(run.steps(*_CALIBRATION_CLIPS))]
    detector = calibration.fit(detector, everyone.sound + everyone.unmetered, faulty)
    advance()
    return detector


def _sizes(seasons: list[Season]) -> dict[str, dict[str, int]]:
    def size(sport: Sport, metered: bool) -> dict[str, int]:
        group = [s.rides for s in seasons if (s.sport, s.metered) == (sport, metered)]
        rides = [ride for season in group for ride in season]
        return {
            "people": len(group),
            "recordings": len(rides),
            "hours": round(sum(durations(ride.samples["t"]).sum() for ride in rides) / 3600),
            "labelled_faults": sum(len(ride.label.faults) for ride in rides),
            "labelled_meter_faults": sum(len(ride.label.meter_faults) for ride in rides),
        }

    return {
        "rides": size(Sport.CYCLING, True),
        "no_power": size(Sport.CYCLING, False),
        "runs": size(Sport.RUNNING, False),
    }
