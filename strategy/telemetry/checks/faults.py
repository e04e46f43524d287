"""The sensors that are checked, and the faults that they can have."""

from typing import Literal

Sensor = Literal["speed", "odometer", "GPS", "voltage", "current", "array", "pyranometer", "anemometer"]
