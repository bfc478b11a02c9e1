"""Ride files in and out. `read` is the one way in, and knows a file by its content."""

from truebeat.formats import delimited, fit, fit_csv, streams, tracks
from truebeat.formats.choosing import choose
from truebeat.formats.originals import original_of
from truebeat.formats.packing import MAX_BYTES, decode, unpack
from truebeat.formats.recording import FormatError, NotARide, Recording

__all__ = ["MAX_BYTES", "FormatError", "NotARide", "Recording", "choose", "read", "with_samples"]

_COPY = "the file is a repaired copy, so its original readings were judged"


def read(data: bytes) -> list[Recording]:
    """Read a FIT, TCX, GPX, CSV or JSON file, compressed or not.

    Gives at least one recording, and one for each activity. A damaged file gives what can be read,
    with a warning, and a repaired copy gives its original readings. Raises FormatError, whose
    message is for the file's owner.
    """
    data, warnings = unpack(data)
    original = original_of(data, warnings)
    data = original or data
    if fit.is_fit(data):
        recordings = fit.read(data, warnings)
    else:
        text = decode(data)
        first = text.lstrip()[:1]
        if not first:
            raise NotARide("the file is empty")
        if first == "<":
            recordings = tracks.read(text, warnings)
        elif streams.is_json(text):
            recordings = streams.read(text, warnings)
        else:
            if warnings:  # the wrapping was cut short, so the last number may be too
                text = text[: text.rfind("\n") + 1]
            recordings = (fit_csv if fit_csv.is_fit_csv(text) else delimited).read(text, warnings)
    return with_samples(recordings, warnings + [_COPY] * (original is not None))


def with_samples(recordings: list[Recording], warnings: list[str]) -> list[Recording]:
    """Those that have any, each with the whole file's warnings before its own."""
    found = [recording for recording in recordings if len(recording.samples)]
    if not found:
        reasons = "".join(f"; {warning}" for warning in warnings)
        kind = FormatError if warnings else NotARide
        raise kind(f"nothing to judge: the file holds no samples with a time{reasons}")
    for recording in found:
        recording.warnings[:0] = warnings
    return found
