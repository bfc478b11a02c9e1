"""Training the scorer of the meter's chain, and the imputer of watts."""
