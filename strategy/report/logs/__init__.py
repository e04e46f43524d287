"""The reports of telemetry logs and of a calibration."""
