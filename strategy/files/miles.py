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


def find_as_written(data: Any, key: tuple[str | int, ...]) -> tuple[tuple[str | int, ...], Any]:
    """Return a metric key as `data` spells it, which may be in miles, and its value there or else None."""
    written = []
    for part in key:
        if isinstance(data, dict):
            spellings = [name for name in data if to_metric_key(str(name)) == str(part)]
            name = part if part in data or not spellings else spellings[0]
            data = data.get(name)
            written.append(name)
        else:
            data = data[part] if isinstance(data, list) and isinstance(part, int) and part < len(data) else None
            written.append(part)
    return tuple(written), data


def to_miles(metric: float) -> float:
    return metric * KM / MILE
