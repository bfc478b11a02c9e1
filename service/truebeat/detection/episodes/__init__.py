"""Episodes: flagged seconds gathered into anomalies, so that one fault is told once."""
