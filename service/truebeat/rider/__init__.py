"""Learning a rider: a Kalman filter over a season, a ride to a step. Start reading at `season`."""
