"""Fitting and scoring the VO2 estimate: `python -m truebeat.lab.vo2 DATA/vo2`."""
