"""Training the scorer of the pulse's chain, and the filter that repairs a heart rate."""
