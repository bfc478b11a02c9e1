"""A column of times, as devices and spreadsheets spell them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from truebeat.formats.recording import Column, FormatError, quote

NO_ZONE = "the times name no time zone, and were taken as UTC"
_DAY = 86400  # s
_SPREADSHEET_EPOCH = 25569  # a spreadsheet's number for the first day of 1970
_SPREADSHEET_DAYS = (32874, 73051)  # 1990 to 2100
_LONGEST_DAYS = 4  # that a recording spans; as seconds it would be no ride at all
_MOST_SHARING = 8  # rows to a time; a device that writes partial records writes about four
_MOMENT = re.compile(
    r"(?P<before>.*?)(?<![\d:])(?P<h>\d{1,3}):(?P<m>\d\d?)(?::(?P<s>\d\d?))?(?P<part>[.,]\d+)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?"
    r"\s*(?P<utc>z\b|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?(?P<after>.*)"
)
_STOPWATCH = re.compile(r"\d\d?:\d\d")
_RESAVED = re.compile(r"(?P<m>\d{1,3}):(?P<s>\d\d):(?P<zeros>\d\d)(?:\.0+)?(?:\s(?P<half>[AP])M)?")
_LONGEST = 64  # characters; no time is longer, and the pattern above is not linear
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_WORD = re.compile(rf"\d+|(?<![a-z])(?:{'|'.join(_MONTHS)})")


def iso_time(text: str) -> tuple[float, bool]:
    """Unix seconds, and whether the text named its zone. Raises ValueError."""
    moment = datetime.fromisoformat(text.upper())
    zoned = moment.tzinfo is not None
    return (moment if zoned else moment.replace(tzinfo=UTC)).timestamp(), zoned


def is_text(cells: Sequence[str]) -> bool:
    """Whether most cells spell a time, as 10:00:03 or 20240620T100003, and do not count one."""
    return 2 * sum(":" in cell or "T" in cell for cell in cells) > sum(map(bool, cells))


def has_date(text: str) -> bool:
    return len(text) <= _LONGEST and bool(re.search(r"\d[-/.]\w+[-/.]\d|(?<![\d.,+-])\d{4}", text))


def from_numbers(values: Column) -> Column:
    """Seconds from numbers that name no unit, which their size gives away."""
    known = values[np.isfinite(values)]
    if len(known) == 0:
        return values
    middle = np.sort(known)[len(known) // 2]
    for per_second in (1e9, 1e6, 1e3):
        if middle > 1e8 * per_second:  # later than 1973 in this unit, and absurd in seconds
            return values / per_second
    lowest, highest = _SPREADSHEET_DAYS
    in_days = lowest < known.min() < known.max() < min(highest, known.min() + _LONGEST_DAYS)
    if in_days and np.any(known % 1):
        return np.round((values - _SPREADSHEET_EPOCH) * _DAY, 2)
    return values


def check_detail(heading: str, t: Column) -> None:
    """Refuse times that a spreadsheet cut to 10:03 or to 1.71888E+09: merging would lose rows."""
    known = t[np.isfinite(t)]
    if len(t) and not len(known):
        raise FormatError(f"the column {quote(heading)} holds no times")
    if np.all(known[1:] > known[:-1]):
        return
    distinct = np.unique(known)
    if np.all(distinct[1:] >= distinct[:-1] + 60) and len(known) > _MOST_SHARING * len(distinct):
        raise FormatError(
            f"the column {quote(heading)} is too coarse: {len(known):,} rows share "
            f"{len(distinct):,} times; export it again with seconds and all its digits"
        )


def from_text(cells: Sequence[str], warnings: list[str], form: str = "") -> Column:
    """Seconds from dates with times, times of day or elapsed times. NaN where there is none.

    07:30 is minutes and seconds, unless `form` is "hh:mm".
    """
    cells = _as_before_resaving(cells, form)
    seconds = np.full(len(cells), np.nan)
    dates: dict[int, str] = {}
    zoneless = False
    cycle = _DAY
    for row, cell in enumerate(cells):
        if len(cell) > _LONGEST:
            continue
        if cell[:4].isdigit() and len(cell) > len("2024-01-31"):
            try:
                seconds[row], zoned = iso_time(cell)
                zoneless |= not zoned
                dates[row] = ""
                continue
            except ValueError:
                pass
        found = _MOMENT.fullmatch(cell.lower())
        if found is None:
            continue
        date = f"{found['before']} {found['after']}"
        if any(character.isdigit() for character in date):
            dates[row] = date
            zoneless |= not (found["utc"] or found["sign"])
        elif found["before"].strip():
            continue
        elif found["s"] is None and not found["half"] and form != "hh:mm":  # a stopwatch
            seconds[row], cycle = 60 * int(found["h"]) + int(found["m"]) + _fraction(found), 3600
            continue
        seconds[row] = _time_of_day(found)
    if len(dates) * 2 <= np.isfinite(seconds).sum():
        seconds[list(dates)] = np.nan
        return _unwrap(seconds, cycle)
    if zoneless:
        warnings.append(NO_ZONE)
    days = _days([date for date in dates.values() if date])
    midnight = np.full(len(cells), np.nan)
    midnight[list(dates)] = [days.get(date, np.nan) if date else 0 for date in dates.values()]
    seconds += midnight
    return seconds


def _as_before_resaving(cells: Sequence[str], form: str) -> Sequence[str]:
    """A spreadsheet takes a stopwatch's 23:58 for a time of day, and saves 24:00 as 24:00:00.

    Some save every time so, and only `form` can tell those from whole minutes.
    """
    if form == "hh:mm" or not (form or any(map(_STOPWATCH.fullmatch, cells))):
        return cells
    found = [_RESAVED.fullmatch(cell) for cell in cells]
    long = [each for each in found if each and (form or int(each["m"]) >= 24)]
    if not form and any(each["zeros"] != "00" for each in long):  # it has run for a day
        return cells
    before = {each[0]: _stopwatch(each) for each in long if each["zeros"] == "00"}
    return [before.get(cell, cell) for cell in cells]


def _stopwatch(resaved: re.Match[str]) -> str:
    minutes, half = int(resaved["m"]), (resaved["half"] or "").lower()
    return f"{minutes % 12 + 12 * (half == 'p') if half else minutes}:{resaved['s']}"


def _fraction(found: re.Match[str]) -> float:
    return float(f"0.{found['part'][1:]}") if found["part"] else 0.0


def _time_of_day(found: re.Match[str]) -> float:
    """Seconds from midnight UTC of the same date."""
    hour = int(found["h"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    seconds = 3600 * hour + 60 * int(found["m"]) + int(found["s"] or 0) + _fraction(found)
    if found["sign"]:
        east = 3600 * int(found["zh"]) + 60 * int(found["zm"] or 0)
        seconds -= east if found["sign"] == "+" else -east
    return seconds


def _unwrap(seconds: Column, cycle: int) -> Column:
    """Carry a clock without dates past midnight, or a stopwatch without hours past the hour."""
    known = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[known])
    if len(steps) and seconds[known].max() < cycle and np.median(steps) >= 0:
        seconds[known[1:]] += cycle * np.cumsum(steps < -cycle / 2)
    return seconds


def _days(dates: list[str]) -> dict[str, float]:
    """The Unix time at which each date starts, in the one order of day and month that fits."""
    distinct = list(dict.fromkeys(dates))
    if not distinct:
        return {}
    if len(distinct) > 1000:
        raise FormatError(f"expected one ride, found samples on {len(distinct):,} dates")
    readings = [
        {date: day for date in distinct if (day := _day(date, order)) is not None}
        for order in ("dmy", "mdy")
    ]
    # Past midnight the day moves on and the month does not, so the shorter span is the true one.
    fit = [(-len(days), float(np.ptp([*days.values()] or [0]))) for days in readings]
    if fit[0] != fit[1] or readings[0] == readings[1]:
        return readings[fit.index(min(fit))]
    if re.search(r"\d\.\s?\d", distinct[0]):  # no country writes month.day.year
        return readings[0]
    raise FormatError(
        f"the date {quote(distinct[0].strip(' ,t'))} is ambiguous: it may be day/month or "
        "month/day; write dates as YYYY-MM-DD"
    )


def _day(date: str, order: str) -> float | None:
    words = _DATE_WORD.findall(date)
    if len(words) == 1 and words[0].isdigit():
        lowest, highest = _SPREADSHEET_DAYS
        if lowest < int(words[0]) < highest:
            return (int(words[0]) - _SPREADSHEET_EPOCH) * _DAY
        words = [words[0][:4], words[0][4:6], words[0][6:]]  # 20240620
    if len(words) != 3:
        return None
    if len(words[0]) == 4:
        order = "ymd"
    elif words[0] in _MONTHS or words[1] in _MONTHS:
        order = "mdy" if words[0] in _MONTHS else "dmy"
    parts = dict(zip(order, words, strict=True))
    try:
        month = _MONTHS.index(parts["m"]) + 1 if parts["m"] in _MONTHS else int(parts["m"])
        year = int(parts["y"]) + 2000 * (len(parts["y"]) == 2)
        return datetime(year, month, int(parts["d"]), tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        return None
