"""Sensor faults for the demo and for training. The evaluation has an injector of its own."""
