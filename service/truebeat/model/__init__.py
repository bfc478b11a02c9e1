"""Expected heart rate from effort: the ODE, its networks and the rider embedding."""
