"""A column of numbers, as people and spreadsheets in any country write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from truebeat.formats.recording import Column, FormatError, quote

_MISSING = re.compile(r"[-\u2013\u2014.?]*|#?n/?a|nan|null|none|nil|\\n", re.IGNORECASE)
_NEGATIVE = re.compile(r"\((.*)\)|(.*\d)-")  # as accountants write it
_SPACING = re.compile(r"(?<=\d)[\s'\u2019_](?=\d{3}(?!\d))")  # 1 100 and 1'100
_NUMBER = re.compile(r"([+-]?(?:\d[\d.,]*|[.,]\d+)(?:e[+-]?\d+)?)\s*([a-z/%°]{0,8})")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_LONGEST = 40  # characters


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def split(cell: str) -> tuple[str, str] | None:
    """A cell's numeral and the unit after it, or None if it is not a number."""
    if len(cell) > _LONGEST:
        return None
    text = unicodedata.normalize("NFKC", cell).lower().replace("\u2212", "-")
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    found = _NUMBER.fullmatch(_SPACING.sub("", text))
    return (found[1], found[2]) if found else None


def decimal_marks(numerals: Iterable[str]) -> set[str]:
    """The marks that some numeral proves to be decimal. 1,234 proves nothing, and 1,5 does."""
    marks = set()
    for numeral in numerals:
        at = max(numeral.rfind("."), numeral.rfind(","))
        if at >= 0:
            mark = numeral[at]
            if not _GROUPED[mark].fullmatch(numeral):
                marks.add(mark)
            elif numeral.count(mark) > 1:
                marks.add(_OTHER[mark])
    return marks


def choose_mark(heading: str, numerals: Sequence[str], elsewhere: set[str], usual: str) -> str:
    """A column's decimal mark, from its own numerals or else from the file's other columns.

    `usual` is the mark that the kind of file implies, if any.
    """
    for marks in (decimal_marks(numerals), elsewhere):
        if len(marks) == 1:
            return next(iter(marks))
    doubtful = [one for one in numerals if any(form.fullmatch(one) for form in _GROUPED.values())]
    if not doubtful:
        return "."
    # Thousands would stand among hundreds; a column without any is small numbers with decimals.
    hundreds = any(one.isdigit() and len(one) == 3 for one in numerals)
    if all("." in one for one in doubtful) and (usual == "." or not hundreds):
        return "."
    raise FormatError(
        f"{quote(doubtful[0])} in the column {quote(heading)} is ambiguous: its mark may be a "
        "decimal mark or a thousands separator; save the file with decimal points and no separators"
    )


def to_floats(numerals: Sequence[str], mark: str) -> Column:
    """NaN for a numeral that makes no sense."""
    return np.array([_to_float(numeral, mark) for numeral in numerals], dtype=np.float64)


def _to_float(numeral: str, mark: str) -> float:
    whole, _, fraction = numeral.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        numeral = f"{whole.replace(_OTHER[mark], '')}.{fraction}"
    try:
        return float(numeral.replace(",", "."))
    except ValueError:
        return np.nan
