"""Training and scoring the window judge: `python -m truebeat.lab.daily DATA/fitbit`."""
