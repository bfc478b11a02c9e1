"""Training, evaluation and peer models. The service imports none of it."""
