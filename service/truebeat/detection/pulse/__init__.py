"""The pulse's chain: its sensor's mode, beside the meter's scale and the day's offset."""
