"""From rows of telemetry to a belief about the car, the pack and the weather, with its errors."""
