"""A person's corrections, applied to the flags of the ride that they were made on.

A ride may be judged again with more samples, another prior or another model, and its episodes then
move a little. So a correction holds for its own span, and for any episode that lies mostly there.
"""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from truebeat.compiled import Counts, Floats, Mask, Records
from truebeat.core.anomalies import Anomaly, Cause, Sensor
from truebeat.core.sensors import FAULT_MODES
from truebeat.detection.decisions import CERTAIN, REPAIRED, SOUND
from truebeat.detection.meter import modes as meter
from truebeat.detection.observations import Batch
from truebeat.detection.pulse.modes import FIRST_FAULT, GOOD, HIGH, LOW
from truebeat.detection.repair import Flags

_SCALE = FAULT_MODES[Sensor.POWER]["scale"][0]
_SCALE_SD = 0.05  # share of a reading, where a scale is taken from an episode and not estimated
_METER_MODES = {
    Cause.DROPOUT: [meter.DROPOUT, meter.DEAD],
    Cause.SCALE: [meter.ONE_SIDE],
}
_BRIEF_MODES = [meter.FALSE_STROKES, meter.STUCK, meter.SPIKE]


def during(episodes: Iterable[Anomaly], t: Floats) -> Mask:
    rows = np.zeros(len(t), bool)
    for episode in episodes:
        rows |= (t >= episode.start) & (t <= (episode.end or episode.start))
    return rows


def is_models_note(episode: Anomaly) -> bool:
    return not episode.repaired and episode.decided_by is None


def meant_by(correction: Anomaly, found: Iterable[Anomaly]) -> list[Anomaly]:
    """The episodes that a correction is about. One on a note is not about a repair inside it."""
    apart = is_models_note(correction)
    inside = (each for each in found if correction.covers(each))
    return [each for each in inside if not (apart and each.repaired) or each.covers(correction)]


def without(found: Sequence[Anomaly], corrections: Iterable[Anomaly]) -> list[Anomaly]:
    """For the episodes that stand on no flag, such as gaps."""
    gone = [each for correction in corrections for each in meant_by(correction, found)]
    return [each for each in found if each not in gone]


def reject(
    correction: Anomaly, found: Sequence[Anomaly], ride: Batch, flags: Flags, posteriors: Records
) -> list[tuple[Sensor, str]]:
    """Take an episode's readings for good. `found` are the episodes without any correction.

    Returns the mode that had raised most of it, and any that raised over half as much.
    """
    raised: Counter[int] = Counter()
    for episode in (correction, *meant_by(correction, found)):
        raised += _restore(episode, ride, flags, posteriors)
    sensor, most = correction.sensor, max(raised.values(), default=0)
    return [
        (sensor, name) for name, (at, _) in FAULT_MODES[sensor].items() if 2 * raised[at] > most
    ]


def _restore(episode: Anomaly, ride: Batch, flags: Flags, posteriors: Records) -> Counter[int]:
    """Returns how many of the readings each mode had flagged."""
    rows, read = during([episode], ride.samples["t"]), ride.observations["has_reading"]
    repairs = rows & (not is_models_note(episode))
    if episode.sensor is Sensor.POWER:
        modes = ride.meter_flags["mode"]
        its = repairs & np.isin(modes, _METER_MODES.get(episode.cause, _BRIEF_MODES))
        its &= ~np.isnan(ride.samples["power"])
        raised = _count(modes[its])
        modes[its], ride.meter_flags["odds"][its] = meter.GOOD, -CERTAIN
        if episode.cause is Cause.SCALE:
            scaled = rows & (flags.scale["decision"] != SOUND)
            raised[_SCALE] = int(scaled.sum())
            flags.scale["decision"][scaled], posteriors["scale"][(scaled | its)[read]] = SOUND, 0
        return raised
    if episode.cause is Cause.DROPOUT:  # which has no reading
        return Counter()
    pulse, probs = flags.pulse, posteriors["probs"]
    flagged, noted = repairs & (pulse["mode"] != GOOD), rows & pulse["noted"]
    # A note that no fault was likely for was raised by the day's offset, and by no mode.
    doubted = probs[(noted & (pulse["odds"] > 0))[read], FIRST_FAULT:].argmax(axis=1)
    raised = _count(pulse["mode"][flagged & read])
    if not raised and 2 * len(doubted) > np.count_nonzero(noted & read):
        raised = _count(FIRST_FAULT + doubted)
    pulse["noted"][rows] = False
    pulse["mode"][flagged], pulse["odds"][flagged] = GOOD, -CERTAIN
    probs[flagged[read], GOOD] += probs[flagged[read], FIRST_FAULT:].sum(axis=1)
    probs[flagged[read], FIRST_FAULT:] = 0
    return raised


def confirm(note: Anomaly, ride: Batch, flags: Flags) -> None:
    """Have the readings under a note repaired."""
    rows = during([note], ride.samples["t"])
    if note.sensor is Sensor.HEART_RATE:
        flag_pulse(flags, ride.observations, rows)
        return
    scale, unsized = flags.scale, rows & (flags.scale["decision"] == SOUND)
    scale["scale"][unsized], scale["zero"][unsized] = (
        (1.0, note.offset) if note.offset else (note.scale or 1.0, 0.0)
    )
    scale["ratio"][unsized], scale["sd"][unsized] = note.scale or 1.0, _SCALE_SD
    scale["decision"][rows], scale["age"][rows] = REPAIRED, 0


def flag_pulse(flags: Flags, observations: Records, rows: Mask) -> None:
    """Call these heart rates wrong, unless they already are."""
    pulse, by_level = flags.pulse, observations["heart_rate"] > observations["expected"]
    rows = rows & (pulse["mode"] == GOOD)
    pulse["mode"][rows], pulse["odds"][rows] = np.where(by_level[rows], HIGH, LOW), CERTAIN
    pulse["noted"][rows], pulse["doubled"][rows], pulse["age"][rows] = False, False, 0


def _count(modes: Counts) -> Counter[int]:
    return Counter(modes.tolist())
