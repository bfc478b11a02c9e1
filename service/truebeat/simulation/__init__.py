"""Simulated rides, and the faults that the demo, the tests and training put into rides.

The evaluation has an injector of its own.

    rider = Rider.from_seed(1)
    history = [rider.ride(day) for day in range(8)]
    faulty = inject(rider.ride(8), Fault.CADENCE_LOCK, start=1200, seconds=180)
"""

from truebeat.simulation.rides import DAY, FIRST_DAY, Rider
from truebeat.simulation.usual import Fault, inject

__all__ = ["DAY", "FIRST_DAY", "Fault", "Rider", "inject"]
