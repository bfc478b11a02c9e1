"""The log, on standard error. It names riders and rides, but never a key, a token or a reading."""

import json
import logging
import re
from datetime import UTC, datetime

from truebeat.runtime.settings import LogFormat, LogSettings

_TEXT = "%(asctime)s %(levelname)s %(name)s[%(process)d] %(message)s"
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029]")  # all but the line feed


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        """Later lines are indented, so nothing that a message quotes can pass for a record."""
        text = _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], super().format(record))
        return text.replace("\n", "\n    ")


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "process": record.process,
            "message": record.getMessage(),
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields)


def configure(settings: LogSettings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if settings.format is LogFormat.JSON else _Text(_TEXT))
    logging.basicConfig(handlers=[handler], level=library_level(settings))
    logging.getLogger("truebeat").setLevel(settings.level.name)
    logging.captureWarnings(True)


def library_level(settings: LogSettings) -> int:
    """Never below warnings, where uvicorn and httpx log URLs and headers, and so secrets."""
    return max(logging.getLevelNamesMapping()[settings.level.name], logging.WARNING)
