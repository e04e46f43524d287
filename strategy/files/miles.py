"""Keys in miles. Any key of a case that is in km or km/h may be written in miles or mph instead."""

from typing import Any

from strategy.units import KM, MILE

_METRIC_WORDS = {"miles": "km", "mph": "kmh"}


def to_metric_key(key: str) -> str:
    """Return the metric spelling of a key: `finish_km` for `finish_miles`. Other keys stay as they are."""
    return "_".join(_METRIC_WORDS.get(word, word) for word in key.split("_"))


def to_metric_value(value: Any) -> Any:
    """Convert a number in miles or mph, or a list or table of them. Anything else is left for validation to refuse."""
    if isinstance(value, dict):
        return {key: to_metric_value(item) for key, item in value.items()}
    if isinstance(value, list):
        return [to_metric_value(item) for item in value]
    return value * MILE / KM if type(value) in (int, float) else value
