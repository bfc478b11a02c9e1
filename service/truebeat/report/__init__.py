"""From a ride's results to what a person reads: summary, quality, findings and advice."""
