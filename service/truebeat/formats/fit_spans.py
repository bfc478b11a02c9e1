"""Which seconds each of a FIT file's summaries covers."""

import bisect
import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from truebeat.formats.fit_activity import Activity
from truebeat.formats.fit_editing import Message
from truebeat.formats.fit_profile import LAP, SEGMENT_LAP, SESSION, SPLIT, SPLIT_SUMMARY

_TIMESTAMP, _MESSAGE_INDEX, _SPLIT_TYPE = 253, 254, 0  # field numbers
_REFERENCE_MESSAGE, _REFERENCE_INDEX = 0, 1
_TIMES = {  # the fields of the start, the elapsed ms and the end
    SESSION: (2, 7, _TIMESTAMP),
    LAP: (2, 7, _TIMESTAMP),
    SEGMENT_LAP: (2, 7, _TIMESTAMP),
    SPLIT: (9, 1, 27),
}
_INDEXES = 4096  # the bits above are flags
_ROUNDING = 2.0  # s between a lap's stated end and the next one's start
_JUST_ENDED = 60.0  # s between a lap's end and its last record
_LONGEST = 30 * 86400.0  # s; no ride lasts longer


@dataclass(slots=True)
class Summary:
    message: Message
    at: int  # its place in the file
    row: int  # how many records came before it
    spans: list[tuple[float, float]] = field(default_factory=list)  # in the samples' time
    of_session: bool = False


def place(summaries: list[Summary], activity: Activity) -> None:
    """Give each its spans. One that does not say what it covers gets none."""
    by_number: dict[int, list[Summary]] = defaultdict(list)
    for summary in summaries:
        by_number[summary.message.number].append(summary)
    timed = np.flatnonzero(np.isfinite(activity.t))
    for number in _TIMES:
        for summary in by_number[number]:
            last = timed[max(int(np.searchsorted(timed, summary.row)) - 1, 0)]
            summary.spans = _own_span(summary.message, activity, int(timed[0]), int(last))
            summary.of_session = number == SESSION
    for number in (SESSION, LAP):
        _join([summary for summary in by_number[number] if summary.spans])
    for summary in by_number[SPLIT_SUMMARY]:
        summary.spans = _of_splits(summary.message, by_number[SPLIT])
    _follow_references(summaries, by_number)


def _own_span(
    message: Message, activity: Activity, first: int, last: int
) -> list[tuple[float, float]]:
    """`last` is the record before the message. If the file's clock has started again, a lap that
    ends with that record is on the new clock. So is one that is far beyond the old."""
    start, elapsed, end = map(message.value, _TIMES[message.number])
    if elapsed > 0:
        start = end - elapsed / 1000 if math.isnan(start) else start
        end = start + elapsed / 1000
    if message.number == SESSION:
        start, end = np.nan_to_num(start, nan=-np.inf), np.nan_to_num(end, nan=np.inf)
    just_ended = abs(end - activity.timestamps[last]) < _JUST_ENDED
    row = last if just_ended or start - activity.timestamps[first] > _LONGEST else first
    shift = activity.t[row] - activity.timestamps[row]
    return [(start + shift, end + shift)] if start <= end else []


def _join(laps: list[Summary]) -> None:
    """A lap ends where the next begins. With none to follow, it takes its last second too."""
    starts = sorted(lap.spans[0][0] for lap in laps)
    for lap in laps:
        ((start, end),) = lap.spans
        after = max(bisect.bisect(starts, start), bisect.bisect_left(starts, end - _ROUNDING))
        joined = after < len(starts) and starts[after] <= end + _ROUNDING
        lap.spans = [(start, starts[after] if joined else end + 1)]


def _of_splits(message: Message, splits: list[Summary]) -> list[tuple[float, float]]:
    """Those of its type. In a multi-sport file, they were written at the same time as it."""
    kind, written = message.value(_SPLIT_TYPE), message.value(_TIMESTAMP)
    alike = [each for each in splits if each.message.value(_SPLIT_TYPE) == kind]
    together = [each for each in alike if each.message.value(_TIMESTAMP) == written]
    return [span for each in together or alike for span in each.spans]


def _follow_references(summaries: list[Summary], by_number: dict[int, list[Summary]]) -> None:
    """A `time_in_zone` names another summary. Of several with that index, the nearest is meant."""
    indexed: dict[tuple[float, float], list[Summary]] = defaultdict(list)
    for number, alike in by_number.items():
        for position, summary in enumerate(alike):
            index = summary.message.value(_MESSAGE_INDEX)
            indexed[number, position if math.isnan(index) else index % _INDEXES].append(summary)
    for summary in summaries:
        message = summary.message
        if message.number not in (*_TIMES, SPLIT_SUMMARY):
            index = np.nan_to_num(message.value(_REFERENCE_INDEX)) % _INDEXES
            if named := indexed.get((message.value(_REFERENCE_MESSAGE), float(index))):
                nearest = min(named, key=lambda each: abs(each.at - summary.at))
                summary.spans, summary.of_session = nearest.spans, nearest.of_session
