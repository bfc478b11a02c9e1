"""Which kinds of file can be written back, and the way from a repaired copy to its original."""

import re
from enum import StrEnum

from truebeat.formats import fit_originals, tracks_originals
from truebeat.formats.fit_frames import is_fit
from truebeat.formats.packing import decode

_ROOT = re.compile(
    r"(?:\s|<\?[^>]*+>|<!--.*?-->)*+<(?:[\w.-]+:)?(gpx|trainingcenterdatabase)\b",
    re.DOTALL | re.IGNORECASE,
)


class Format(StrEnum):
    FIT = "fit"
    TCX = "tcx"
    GPX = "gpx"


def format_of(data: bytes) -> Format | None:
    """Of a file that is unpacked. None for one that cannot be written back."""
    if is_fit(data):
        return Format.FIT
    root = _ROOT.match(decode(data))
    return root and (Format.GPX if root[1].lower() == "gpx" else Format.TCX)


def original_of(data: bytes, warnings: list[str]) -> bytes | None:
    """The file that a repaired copy was made from. None if this is no such copy."""
    original = data
    if is_fit(data):
        if fit_originals.is_copy(data):
            original = fit_originals.restore(data, warnings)
    elif tracks_originals.is_copy(data) and format_of(data):
        original = tracks_originals.restore(data)
    return None if original == data else original
