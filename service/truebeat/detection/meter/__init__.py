"""The power meter's chain: the faults that show in the watts from second to second.

It runs twice on the same weights. Without the pulse it decides what the heart-rate models are
given, so that the expected heart rate owes nothing to the ride's own. With the pulse it flags.
A wrong scale shows only against the pulse, so that is a state of the pulse's chain.
"""
