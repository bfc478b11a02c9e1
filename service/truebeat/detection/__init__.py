"""From residuals to flags: evidence, scoring, episodes and repair."""
