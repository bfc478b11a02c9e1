"""The comparison as one table."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.stats import wilcoxon

from truebeat.core.sports import Sport
from truebeat.lab.peers.catalogue import PEERS
from truebeat.lab.peers.comparison import SHIPPED, Tallies
from truebeat.lab.peers.protocols import Protocol, Score
from truebeat.lab.tables import markdown

_HOUR = 3600  # samples


@dataclass(frozen=True, slots=True)
class Contest:
    """A peer against the shipped model, ride by ride."""

    margin: float  # median of the peer's error less the shipped model's, bpm
    p_value: float  # Wilcoxon signed-rank, two-sided
    # One rider's rides are not independent, so the p-value flatters; this count does not.
    riders_led: int
    riders: int


@dataclass(frozen=True, slots=True)
class Row:
    sport: Sport
    protocol: Protocol
    model: str
    rides: int
    median_error: float  # bpm
    mean_error: float  # bpm
    faulty_rides: int  # with a labelled fault
    sound_error: float | None  # bpm; the mean over the others
    correlation: float | None  # median
    milliseconds: float  # of CPU time for an hour of samples
    steps: list[int]  # of training, in each fold
    published: float | None
    contest: Contest | None


def rows(tallies: Tallies, sport: Sport = Sport.CYCLING) -> list[Row]:
    found = []
    for protocol in Protocol:
        shipped = tallies.get((protocol, SHIPPED))
        for (under, name), tally in tallies.items():
            scores = [score for score in tally.scores if score.errors]
            if under is not protocol or not scores:
                continue
            errors = [score.error for score in scores]
            sound = [score.error for score in scores if not score.faulty]
            correlations = [s.correlation for s in scores if s.correlation is not None]
            entry = PEERS.get(name)
            found.append(
                Row(
                    sport,
                    protocol,
                    entry.title if entry else name,
                    len(scores),
                    float(np.median(errors)),
                    float(np.mean(errors)),
                    len(errors) - len(sound),
                    float(np.mean(sound)) if sound else None,
                    float(np.median(correlations)) if correlations else None,
                    1000 * tally.seconds * _HOUR / tally.samples,
                    tally.steps,
                    entry.published[protocol] if entry else None,
                    contest(scores, shipped.scores) if shipped and entry else None,
                )
            )
    return found


def contest(peer: list[Score], shipped: list[Score]) -> Contest:
    ours = {(score.rider, score.ride): score for score in shipped}
    by_rider = defaultdict(list)
    for score in peer:
        by_rider[score.rider].append(score.error - ours[score.rider, score.ride].error)
    margins = np.concatenate(list(by_rider.values()))
    p_value = float(wilcoxon(margins).pvalue) if margins.any() else 1.0
    led = sum(bool(np.median(margin) > 0) for margin in by_rider.values())
    return Contest(float(np.median(margins)), p_value, led, len(by_rider))


def render(table: list[Row]) -> str:
    header = ["Sport", "Protocol", "Model", "Rides", "Median error", "Mean error"]
    header += ["With a labelled fault", "Mean without those", "Spearman", "ms an hour", "Steps"]
    header += ["Behind truebeat by", "Wilcoxon p", "Riders where truebeat leads", "Published"]
    return markdown(header, [_cells(row) for row in table])


def _cells(row: Row) -> list[str]:
    against, fewest_and_most = row.contest, (min(row.steps), max(row.steps)) if row.steps else ()
    return [
        row.sport,
        row.protocol,
        row.model,
        str(row.rides),
        f"{row.median_error:.2f}",
        f"{row.mean_error:.2f}",
        str(row.faulty_rides),
        "" if row.sound_error is None else f"{row.sound_error:.2f}",
        "" if row.correlation is None else f"{row.correlation:.3f}",
        f"{row.milliseconds:.1f}",
        " to ".join(f"{count:,}" for count in dict.fromkeys(fewest_and_most)),
        f"{against.margin:+.2f}" if against else "",
        f"{against.p_value:.1g}" if against else "",
        f"{against.riders_led} of {against.riders}" if against else "",
        "" if row.published is None else f"{row.published:.1f}",
    ]
