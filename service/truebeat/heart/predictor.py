"""The heart-rate models together, advancing a ragged batch of rides."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Self

import numpy as np

from truebeat.compiled import Counts, Floats, Records, record
from truebeat.core.anomalies import Sensor
from truebeat.core.sports import Sport
from truebeat.effort.habits import HABITS
from truebeat.effort.inputs import CYCLING, RUNNING, Effort
from truebeat.heart.network import COMPONENTS, WARMTH, Z_SIZE, Network, advance
from truebeat.heart.population import Population

# Every ride has two expected heart rates, each with its own belief about the rider.
WITH_POWER, WITHOUT_POWER = SLOTS = (0, 1)

REJECTED = 0.1  # rides
_MOST_MODES = 8  # of one sensor's chain

# What is believed when a ride starts. It stays the same for the whole ride.
PRIOR = record(
    z=("f4", (len(SLOTS), Z_SIZE)),  # the rider's embedding on the day
    spread=("f4", len(SLOTS)),  # bpm; the standard deviation of the day's offset
    sensitivity="f4",  # bpm for each unit of power
    usual_pulse="f4",  # bpm, twenty minutes into riding at the usual power
    knows_meter="f4",  # 1 when a wrong scale can be told from a weak or strong rider
    fault_rate="f4",  # the chance that this heart-rate sensor has a lasting fault in a ride
    other_meters=("f4", 2),  # log of the lowest and highest scale in use, against this ride's
    rejected=("u1", (len(Sensor), _MOST_MODES)),  # alarms called false, in units of `REJECTED`
    rate_shift="f4",  # log of how much likelier the rider's own sensitivity makes a pulse's fault
    usual=("f4", HABITS),  # the mean of each habit
    varies=("f4", HABITS),  # and its standard deviation from ride to ride
    profile=("f4", 4),  # the fields of `Profile`; NaN where none was given
    sport="i4",
)
# The ODEs' states: NaN until the first sample, so that they come from the model.
DYNAMICS = record(state=("f4", (len(SLOTS), COMPONENTS, 2)))


@dataclass(frozen=True, slots=True)
class Fitted:
    """A network, and how the people it was fitted to vary."""

    weights: Mapping[str, Floats]  # as they are stored
    network: Network
    population: Population
    advance: Callable[[Floats, Floats, Counts, Floats, Floats], Floats]  # on the chosen device

    @classmethod
    def of(
        cls,
        weights: Mapping[str, Floats],
        population: Population,
        device: str = "cpu",
        *,
        with_power: bool,
    ) -> Self:
        network = Network.of(weights, with_power=with_power)
        if device == "cpu":
            return cls(weights, network, population, partial(advance, network))
        from truebeat.heart.torch_network import HeartRateModel

        twin = HeartRateModel.of(weights, device, with_power=with_power)
        return cls(weights, network, population, twin.advance)

    def stored(self, name: str = "model") -> dict[str, Floats]:
        """All its arrays, by names that start with `name`."""
        varies = {f"{name}_population.{key}": each for key, each in asdict(self.population).items()}
        return {f"{name}.{key}": array for key, array in self.weights.items()} | varies

    @classmethod
    def from_stored(
        cls,
        arrays: Mapping[str, Floats],
        name: str = "model",
        device: str = "cpu",
        *,
        with_power: bool,
    ) -> Self:
        def part(prefix: str) -> dict[str, Floats]:
            return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

        weights = {"warmth": np.array([WARMTH], np.float32)} | part(f"{name}.")  # not in format 1
        population = Population(**part(f"{name}_population."))
        return cls.of(weights, population, device, with_power=with_power)


@dataclass(frozen=True, slots=True)
class Predictor:
    with_power: Fitted
    without_power: Fitted
    running: Fitted  # takes the place of `without_power` on a run

    def for_sport(self, sport: Sport) -> tuple[Fitted, Fitted]:
        """The model in each slot. Only cycling has power, so the others leave the first idle."""
        return self.with_power, self.running if sport is Sport.RUNNING else self.without_power

    def advance(self, dynamics: Records, priors: Records, effort: Effort) -> Floats:
        """[slot, (expected, wander), sample] in bpm, 0 in an idle slot; `dynamics` is advanced."""
        outputs = np.zeros((len(SLOTS), 2, len(effort.dt)), np.float32)
        sport, moving = priors["sport"], effort.counts > 0
        for slot, model, rides in (
            (WITH_POWER, self.with_power, moving & (sport == CYCLING)),
            (WITHOUT_POWER, self.without_power, moving & (sport != RUNNING)),
            (WITHOUT_POWER, self.running, moving & (sport == RUNNING)),
        ):
            if not rides.any():
                continue
            # Most batches are of one sport, and need no picking.
            picked, rows = (
                (slice(None), slice(None)) if rides.all() else (rides, rides.repeat(effort.counts))
            )
            z, state = (
                priors["z"][picked, slot].astype(float),
                dynamics["state"][picked, slot].copy(),
            )
            given = effort.inputs[rows], effort.dt[rows], effort.counts[picked], z, state
            outputs[slot][:, rows] = model.advance(*given)
            dynamics["state"][picked, slot] = state
        paused = len(effort.dt) > len(effort.sample_rows)
        return outputs.take(effort.sample_rows, axis=2) if paused else outputs


def new_dynamics() -> Records:
    return np.full(1, np.nan, DYNAMICS)
