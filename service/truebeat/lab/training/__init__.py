"""`truebeat train`: fitting every part of the model artifacts from real rides."""

from truebeat.lab.training.pipeline import train

__all__ = ["train"]
