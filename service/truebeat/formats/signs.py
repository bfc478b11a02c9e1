"""The sport of a file that names none, by its channels, its readings and its title."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from truebeat.core.samples import Samples
from truebeat.formats import sports

_FEWEST = 30  # readings, to go by them
_MOVING = 0.5  # m/s
_FASTEST_STRIDE = 125  # strides a minute; a run that holds more is counting steps
_BRISKEST_WALK = 140  # steps a minute
_WALK = (0.8, 2.2)  # m/s
_USUAL_RUN = 4.5  # m/s; a slow ride goes faster than this for a tenth of its time
_FASTEST_RUN = 6.0  # m/s, for a quarter of its time
_STRIDES = (72.0, 100.0)  # a minute, in a run
_STRIDE = (1.3, 3.2)  # m; a turn of the cranks covers more, on all but a steep climb
_COST_OF_RUNNING = (50.0, 140.0)  # W for each m/s: about the runner's mass, in kg
_ANY_RUNNERS_COST = (40.0, 170.0)
_COASTING = 0.08  # share of the moving time with no cadence and no power, which no run has
_CLIMB = 0.03  # m gained in each m, from start to end
_DAY_OF_WEAR = 8 * 3600.0  # s
_GAP = 900.0  # s between readings, beyond which the device was not worn
_RESTING, _EASY = 90.0, 110.0  # bpm, as the middle of a recording
_OTHER_TITLES = re.compile(r"\b(walk|hike|swim|yoga|(walk|hik|swimm|row|ski)ing)\b")


class Guess(NamedTuple):
    activity: str
    sign: str = ""  # what shows it, for a warning; empty if that goes without saying
    weak: bool = False  # another sport could leave the same readings


def by_channels(implied: str, samples: Samples) -> str:
    """The sport that the channels' names imply, as far as the readings bear it out."""
    if implied == "running" and _is_a_walk(samples):
        return "walking"
    return "" if implied == "daily" and not _is_pulse_alone(samples) else implied


def guess(samples: Samples, title: str = "") -> Guess:
    """A title such as "Morning Run" only decides what the readings leave open."""
    found, words = _by_readings(samples), sports.in_words(title)
    if not found.weak or words.isdigit():
        return found
    if other := _OTHER_TITLES.search(words):
        return Guess(other[0])
    if sport := sports.named(words):
        return Guess(sport.value, f"its title suggests {sport}", sport.value != found.activity)
    return found


def counts_steps(samples: Samples) -> bool:
    moving = samples["cadence"][samples["cadence"] > 0]
    return bool(np.sum(moving > _FASTEST_STRIDE) > len(moving) / 2)


def _by_readings(samples: Samples) -> Guess:
    if _is_a_walk(samples):
        return Guess("walking")
    if counts_steps(samples):
        return Guess("running", "its cadence is a run's")
    if _has_a_riders_power(samples):
        return Guess("cycling")
    if _has_a_runners_stride(samples):
        return _run_or_slow_ride(samples)
    speed, has_power = _moving(samples), (samples["power"] > 0).any()
    if len(speed) >= min(_FEWEST, len(samples) / 2):
        strides = _strides(samples)
        if _at(speed, 75) > _FASTEST_RUN or _at(strides, 50) > _STRIDE[1]:
            return Guess("cycling")
        afoot = not has_power and len(strides) < _FEWEST and _at(speed, 90) < _USUAL_RUN
        afoot &= not _at(_pulse(samples), 50) < _EASY
        sign = "its speed fits both a run and a slow ride"
        return Guess("running" if afoot else "cycling", sign, weak=True)
    if has_power:
        return Guess("cycling")
    if (samples["cadence"] > 0).any():
        return Guess("cycling", "it has a cadence but no speed or power", weak=True)
    return _by_pulse(samples)


def _run_or_slow_ride(samples: Samples) -> Guess:
    has_power = (samples["power"] > 0).any()
    if _climbs(samples):
        sign = "its cadence and speed fit both a run and a ride uphill"
        return Guess("cycling" if has_power else "running", sign, weak=True)
    if not has_power:
        return Guess("running", "its cadence is a run's")
    afoot = _COST_OF_RUNNING[0] <= _cost(samples) <= _COST_OF_RUNNING[1]
    sign = "its cadence and speed fit both a run with watts and a slow ride"
    return Guess("running" if afoot else "cycling", sign, weak=True)


def _has_a_riders_power(samples: Samples) -> bool:
    """A watch's watts follow the speed, and go on for as long as the runner moves."""
    moving = samples[(samples["speed"] > _WALK[1]) & (samples["power"] >= 0)]
    if len(moving) < _FEWEST or not (moving["power"] > 0).any():
        return False
    coasts = np.mean((moving["power"] == 0) & (moving["cadence"] == 0)) > _COASTING
    return bool(coasts) or not _ANY_RUNNERS_COST[0] <= _cost(samples) <= _ANY_RUNNERS_COST[1]


def _cost(samples: Samples) -> float:
    driven = samples[(samples["speed"] > _MOVING) & (samples["power"] > 0)]
    return _at(driven["power"].astype(np.float64) / driven["speed"], 50)


def _by_pulse(samples: Samples) -> Guess:
    steps = np.diff(np.sort(samples["t"][samples["heart_rate"] > 0]))
    level = _at(_pulse(samples), 50)
    if steps[steps < _GAP].sum() >= _DAY_OF_WEAR and level < _EASY:
        return Guess("daily", "holds hours of a low heart rate alone, as daily wear does")
    return Guess("daily" if level < _RESTING else "cycling", "holds heart rate alone", weak=True)


def _is_pulse_alone(samples: Samples) -> bool:
    return not any((samples[name] > 0).any() for name in ("power", "cadence", "speed"))


def _is_a_walk(samples: Samples) -> bool:
    """Positions drift indoors too, but not at a steady walking pace."""
    speed, cadence = samples["speed"][samples["speed"] >= 0], samples["cadence"]
    if len(speed) < _FEWEST or (samples["power"] > 0).any() or _has_a_runners_stride(samples):
        return False
    slow = _WALK[0] < _at(speed, 50) <= _at(speed, 90) < _WALK[1]
    return slow and not _at(cadence[cadence > 0], 50) > _BRISKEST_WALK


def _has_a_runners_stride(samples: Samples) -> bool:
    strides, cadence = _strides(samples), samples["cadence"]
    if len(strides) < _FEWEST:
        return False
    rate = _at(cadence[(cadence > 0) & (samples["speed"] > 0)], 50)
    short = _STRIDE[0] <= _at(strides, 50) <= _at(strides, 90) <= _STRIDE[1]
    return short and _STRIDES[0] <= rate <= _STRIDES[1]


def _climbs(samples: Samples) -> bool:
    known = samples[np.isfinite(samples["altitude"])]
    if len(known) < _FEWEST:
        return False
    first, last = known[np.argmin(known["t"])], known[np.argmax(known["t"])]
    way = _at(_moving(samples), 50) * (last["t"] - first["t"])
    return bool(float(last["altitude"]) - float(first["altitude"]) > _CLIMB * way)


def _moving(samples: Samples) -> NDArray[np.float32]:
    speed: NDArray[np.float32] = samples["speed"][samples["speed"] > _MOVING]
    return speed


def _pulse(samples: Samples) -> NDArray[np.float32]:
    pulse: NDArray[np.float32] = samples["heart_rate"][samples["heart_rate"] > 0]
    return pulse


def _strides(samples: Samples) -> NDArray[np.float64]:
    """The metres that each stride, or turn of the cranks, covers."""
    moving = samples[(samples["cadence"] > 0) & (samples["speed"] > 0)]
    metres: NDArray[np.float64] = 60 * moving["speed"].astype(np.float64) / moving["cadence"]
    return metres


def _at(values: NDArray[np.floating], percent: int) -> float:
    """A percentile, or NaN for no values, with which every comparison is false."""
    return float(np.percentile(values.astype(np.float64), percent)) if len(values) else np.nan
