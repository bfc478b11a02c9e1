"""The JSON of particular makers, each as a function from its document to legs of named columns."""

from collections.abc import Callable

from truebeat.formats.dialects import garmin, google, peloton, suunto
from truebeat.formats.dialects.legs import Document, Leg
from truebeat.formats.recording import FormatError

__all__ = ["Leg", "key_of", "read"]


def _golden_cheetah(document: Document) -> list[Leg]:
    ride = document["RIDE"]
    sport = ride.get("TAGS", {}).get("Sport", "")
    return [Leg(ride.get("SAMPLES", []), str(sport), str(ride.get("STARTTIME", "")))]


# The key that gives a dialect away: its reader, and what that expects.
_DIALECTS: dict[str, tuple[Callable[[Document], list[Leg]], str]] = {
    "RIDE": (_golden_cheetah, "GoldenCheetah's 'SAMPLES' in its 'RIDE'"),
    "DeviceLog": (suunto.read, "Suunto's 'Samples', each with a 'TimeISO8601'"),
    "seconds_since_pedaling_start": (peloton.read, "Peloton's 'metrics', with 'slug' and 'values'"),
    "metricDescriptors": (
        garmin.details,
        "'metricsIndex' and 'key' in each of Garmin's 'metricDescriptors', and 'metrics' in each "
        "of its 'activityDetailMetrics'",
    ),
    garmin.OLDER: (garmin.older_details, "Garmin's 'measurements' and 'metrics'"),
    "timeOffsetHeartRateSamples": (
        garmin.daily,
        "'startTimeInSeconds', and heart rates by offset in 'timeOffsetHeartRateSamples'",
    ),
    google.FITBIT_SERIES: (google.fitbit, "a 'dateTime' and a 'value' in each of Fitbit's rows"),
    "activities-heart-intraday": (
        google.fitbit_intraday,
        "a day in Fitbit's 'activities-heart', and a 'time' and a 'value' in all of its 'dataset'",
    ),
    "Data Points": (
        google.google_fit,
        "'startTimeNanos' and 'fitValue' in each of Google Fit's 'Data Points'",
    ),
}


def key_of(document: Document) -> str | None:
    if "measurements" in document and "metrics" in document:
        return garmin.OLDER
    match document.get("Samples"):
        case [{"TimeISO8601": _}, *_]:
            return "DeviceLog"
    return next((key for key in _DIALECTS if key in document), None)


def read(document: object) -> list[Leg] | None:
    """None for a document in no dialect."""
    if isinstance(document, list) and document and google.is_fitbit_series(document):
        document = {google.FITBIT_SERIES: document}
    if not isinstance(document, dict) or (key := key_of(document)) is None:
        return None
    reader, expected = _DIALECTS[key]
    try:
        legs = reader(document)
        if all(isinstance(row, dict) for leg in legs for row in leg.rows):
            return legs
    except FormatError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        pass
    raise FormatError(f"expected {expected}")
