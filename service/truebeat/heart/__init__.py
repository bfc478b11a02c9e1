"""The heart rate that an effort predicts: the ODE and its networks. Also oxygen uptake."""
