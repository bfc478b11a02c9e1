"""What an operator can set, and the limits that are fixed."""

import os
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

DEFAULT_PARTITIONS = 16  # so up to 16 workers, at a cost that one worker hardly notices
MAX_PARTITIONS = 256  # a cursor for all riders has a part for each, and must fit in a URL

DEFAULT_WEBHOOK_QUEUE = 200_000  # events; a day of some 30,000 rides

MAX_BODY_BYTES = 32 * 2**20  # a day of samples as objects, with every channel
MAX_REQUEST_SAMPLES = 100_000  # a day at 1 Hz is 86,400
MAX_RIDE_SAMPLES = 400_000  # a day, with each second in four partial records
MAX_TIME = 1e11  # s either side of 1970; a present time in milliseconds is past it

SETUP_FAILED = 2  # the exit code after a SetupError


class SetupError(Exception):
    """The service cannot start as it is set up. The message says why, for an operator."""


class Fsync(StrEnum):
    EVERYSEC = "everysec"
    ALWAYS = "always"


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "truebeat"


@dataclass(frozen=True, slots=True)
class WorkerSettings:
    device: str = "auto"
    model_dir: Path | None = None
    sensitivity: float = 0.5
    idle_timeout: float = 1800.0  # s; longer than most stops for coffee
    ride_retention: float = 7 * 86400.0  # s from the finish; devices sync within days
    event_retention: float = 600.0  # s; outlasts a tunnel or a deploy


@dataclass(frozen=True, slots=True)
class LogSettings:
    level: LogLevel = LogLevel.INFO
    format: LogFormat = LogFormat.TEXT


@dataclass(frozen=True, slots=True)
class WebhookSettings:
    url: str = field(repr=False)
    secret: str = field(repr=False)
    most_queued: int = DEFAULT_WEBHOOK_QUEUE


@dataclass(frozen=True, slots=True)
class Settings:
    host: str = "127.0.0.1"
    port: int = 8000
    data_dir: Path = field(default_factory=default_data_dir)
    redis_url: str | None = field(default=None, repr=False)
    fsync: Fsync = Fsync.EVERYSEC
    wait_replicas: int = 0  # that must hold a write before it is acknowledged
    partitions: int | None = None  # None takes what Redis has, or the default
    workers: int = 1
    api_keys: tuple[str, ...] = field(default=(), repr=False)
    allow_unauthenticated: bool = False
    allowed_hosts: tuple[str, ...] = ()
    max_backlog: int = 250_000  # samples in one partition; seconds of a worker's time
    max_sockets: int = 10_000  # for each API process
    worker: WorkerSettings = WorkerSettings()
    root_path: str = ""
    webhook: WebhookSettings | None = None
    log: LogSettings = LogSettings()
