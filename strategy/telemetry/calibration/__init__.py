"""Fitting a car to its telemetry."""
