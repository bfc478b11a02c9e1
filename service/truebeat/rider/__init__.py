"""Learning a rider over a season, and their sensors' records. Start reading at `learner`."""
