"""The old name of `kalman`, until nothing imports it."""

from truebeat.rider.kalman import FORM, SIZE, TAILS, ageing, design

__all__ = ["FORM", "SIZE", "TAILS", "ageing", "design"]
