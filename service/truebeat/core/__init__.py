"""The vocabulary that every part speaks: samples, anomalies, sensors and riders."""
