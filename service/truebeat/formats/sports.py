"""Which of the sports that we model a file holds, by its own word or else by its readings."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from truebeat.core.samples import Samples
from truebeat.core.sports import Sport

# In the words of FIT, TCX, Garmin, Strava, Polar and Suunto. Strava's old GPX files use numbers.
_MODELLED = {
    Sport.CYCLING: re.compile(
        r"cycl|bik(e|ing)|\b(virtual|gravel)?ride\b|\bspin(ning)?\b|mtb|bmx|^(1|17)$"
        r"|\brad(fahr|tour|sport)|rennrad|\bvelo\b|\bvtt\b|cicl|bici|fiets|cyk[el]|syk[kl]"
        r"|велос|велотр|ποδηλα|骑行|騎行|自行[车車]|[单單][车車]|サイクリング|自転車|사이클|자전거"
    ),
    Sport.RUNNING: re.compile(
        r"\b(trail|virtual)?run(ning)?\b|\bjog|treadmill|orienteering|^(9|53)$"
        r"|\blauf|course a pied|correr|carrera|\bcorsa\b|corrida|hardlopen"
        r"|\bбег\b|пробежка|τρέξιμο|跑步|ランニング|달리기|러닝"  # noqa: RUF001
    ),
    Sport.DAILY: re.compile(r"^daily$"),
}
# These use one of those words, and strain the heart otherwise.
_ALIKE = re.compile(
    r"\be ?(bik|mountain|mtb|enduro)|electri|pedelec|motor|moto\b|hand ?(cycl|bik)|unicycl"
    r"|wheelchair|transition|swim|walk|horse|\bski|snow|электро|лыж|电动|電動|전기"
)
_SAYS_NOTHING = re.compile(
    r"|0|all|generic|unknown|undefined|unspecified|uncategorized|none|default|activity|(gps )?tra"
    r"(ck|cklog)"
)
_FASTEST_STRIDE = 125  # strides a minute; a run that holds more is counting steps
_FEWEST = 30  # readings of cadence, to go by them
_STRIDES = (72.0, 100.0)  # a minute, in a run
_STRIDE = (1.3, 3.2)  # m; a turn of the cranks covers more, on all but a steep climb


class Guess(NamedTuple):
    """The sport of a file that names none."""

    activity: str
    sign: str  # what shows it, in words that complete "because ..."
    weak: bool = False  # another sport could leave the same readings


def in_words(activity: str) -> str:
    """For example, "e bike ride" for EBikeRide. Only the letters a to z lose their accents."""
    spaced = re.sub(r"(?<=[A-Za-z])(?=[A-Z][a-z])", " ", activity[:40])
    letters = unicodedata.normalize("NFKD", spaced).lower()
    bare = re.sub(r"(?<=[a-z])[\u0300-\u036f]+|[\ufe00-\ufe0f]", "", letters)  # and emoji's marks
    kept = (each if unicodedata.category(each)[0] in "LMN" else " " for each in bare)
    return unicodedata.normalize("NFC", " ".join("".join(kept).split()))


def named(words: str) -> Sport | None:
    found = (sport for sport, pattern in _MODELLED.items() if pattern.search(words))
    return None if _ALIKE.search(words) else next(found, None)


def says_nothing(words: str) -> bool:
    return bool(_SAYS_NOTHING.fullmatch(words))


def sport_of(words: str, samples: Samples) -> Sport | None:
    """None for a sport without a model."""
    if not says_nothing(words) and words != "other":
        return named(words)
    if counts_steps(samples) or _has_a_runners_stride(samples):
        return Sport.RUNNING
    # "Other" is TCX's word for all that is not a ride or a run, and some trainer apps use it too.
    return Sport.CYCLING if words != "other" or (samples["power"] > 0).any() else None


def counts_steps(samples: Samples) -> bool:
    moving = samples["cadence"][samples["cadence"] > 0]
    return bool(np.sum(moving > _FASTEST_STRIDE) > len(moving) / 2)


def _has_a_runners_stride(samples: Samples) -> bool:
    moving = samples[(samples["cadence"] > 0) & (samples["speed"] > 0)]
    if len(moving) < _FEWEST or (samples["power"] > 0).any():
        return False
    cadence, stride = np.median(moving["cadence"]), 60 * moving["speed"] / moving["cadence"]
    short, long = np.percentile(stride, [50, 90])
    return bool(_STRIDES[0] <= cadence <= _STRIDES[1] and _STRIDE[0] <= short <= long <= _STRIDE[1])
