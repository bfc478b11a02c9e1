"""Fitting the heart-rate models, and how riders and days vary under each."""
