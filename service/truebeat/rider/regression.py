"""The old name of `likelihood`, until nothing imports it."""

from truebeat.rider.likelihood import Regression, likelihood, regress

__all__ = ["Regression", "likelihood", "regress"]
