"""The sports. They stand apart from the samples so that the client needs no NumPy."""

from enum import StrEnum


class Sport(StrEnum):
    CYCLING = "cycling"
    RUNNING = "running"
    DAILY = "daily"
