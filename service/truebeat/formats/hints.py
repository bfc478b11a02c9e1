"""What a table's headings give away: a list of activities, a channel that we missed, a sport."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from truebeat.core.samples import Samples
from truebeat.formats.headings import plain, recognise
from truebeat.formats.recording import NotARide, quote

_SUMMARY = re.compile(
    r"avg|average|durchschn|moyen|promedio|gemiddel|^max|max(imum|imal)?$|^total|^moving(time|dur)"
    r"|^(activity|aktivitats|workout)(name|date)|^tit(le|el|re)$|^(duration|dauer|duree)"
)
_LOOKS_LIKE = {
    "heart_rate": re.compile(r"heart|puls|bpm|cardi|herz|hart|^hr(?!s$|v)|hr$|^hf|^fc"),
    "power": re.compile(r"power|watt|pwr|leistung|puissance|poten[zc]"),
    "cadence": re.compile(r"caden|kaden|rpm|tritt"),
}
_NO_READING = re.compile(
    r"target|goal|zone|battery|balance|phase|threshold|clean|expected|status|sd$|percent|source"
    r"|device|sensorid|accum|fraction"
)
_SPORTS = {  # channels that only one sport has
    "rowing": re.compile(r"^stroke(rate|sper)|500m"),
    "running": re.compile(
        r"^(direct)?(run|double)cad|^rcad$|^steps?(per|rate|length)|formpower|legspring|^stryd"
        r"|ground(contact)?time|stancetime|verticalosc"
    ),
    "cycling": re.compile(r"^(direct)?bikecad|pedalsmooth|^torq|torqueeff|^polarforces"),
    "daily": re.compile(r"^beatsperminute$"),  # as Fitbit's export has it
}
_DATE = re.compile(
    r"(?<![\d.])(\d{4}|\d\d?)([-/.])(\d\d?|[a-z]{3})\2(\d{4}|\d\d?)(?![\d.])"
    r"|[a-z]{3}\.? (\d\d?, )?(19|20)\d\d\b",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"[ T,]*\d+:\d+.*")
_LIST = "this is a list of activities or laps, with a row for each, and not one ride's samples"
_APART = 3600.0  # s between the rows of a list


def refuse_summaries(headings: Iterable[str]) -> None:
    names = list(headings)
    found = {heading.quantity for name in names if (heading := recognise(name))}
    summaries = sum(bool(_SUMMARY.search(plain(name[:80]))) for name in names)
    if summaries >= 2 and not found & {"heart_rate", "power", "cadence"}:
        raise NotARide(_LIST)


def refuse_days(columns: Iterable[Sequence[object]]) -> None:
    """Refuse a table in which most rows are of another day. `columns` may be cut short."""
    for cells in columns:
        days = {_CLOCK.sub("", c) for c in cells if isinstance(c, str) and _DATE.search(c[:64])}
        if len(days) > max(len(cells) / 2, 2):
            raise NotARide(_LIST)


def refuse_sparse(samples: Samples) -> None:
    steps = np.diff(np.unique(samples["t"]))
    if len(steps) >= 2 and np.median(steps) > _APART:
        raise NotARide(_LIST)


def unread(names: Iterable[str], present: Iterable[str], what: str = "column") -> list[str]:
    """Warnings for the channels that a ride lacks although one of these names suggests them."""
    lacking = {name: words for name, words in _LOOKS_LIKE.items() if name not in set(present)}
    found: dict[str, str] = {}
    for name in names:
        word = plain(name[:80])
        for channel, words in lacking.items():
            if words.search(word) and not _NO_READING.search(word):
                found.setdefault(channel, name)
    return [
        f"the {what} {quote(name)} looks like {channel.replace('_', ' ')}, and was not read"
        for channel, name in found.items()
    ]


def activity(names: Iterable[str]) -> str:
    """The sport that the names of channels with readings imply, if they agree on one."""
    words = [plain(name[:80]) for name in names]
    found = [sport for sport, marks in _SPORTS.items() if any(map(marks.search, words))]
    return "" if {"running", "cycling"} <= set(found) else next(iter(found), "")
