"""A ride's clock, and its effort from power, cadence, speed and grade."""
