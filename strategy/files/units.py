"""The units that a file may be in: their names, their sizes, and how to tell one from the values."""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from strategy.files.text import squash
from strategy.units import Array

# For each squashed name of a unit: the factor and the offset that convert it to the table's base unit.
Units = Mapping[str, tuple[float, float]]


def _scale_units(base: float, sizes: Mapping[str, float]) -> Units:
    """Build a table of units. Each key of `sizes` lists the names of one unit, with its standard name first."""
    return {name: (size / base, 0.0) for names, size in sizes.items() for name in names.split()}


_LENGTHS = {
    "m mtr mtrs metre metres meter meters": 1.0,
    "km kms kilometre kilometres kilometer kilometers": 1000.0,
    "cm": 0.01,
    "mm": 0.001,
    "ft feet foot": 0.3048,
    "mi mile miles": 1609.344,
}
_DURATIONS = {
    "s sec secs seconds": 1.0,
    "ms msec millis milliseconds": 1e-3,
    "us μs micros microseconds": 1e-6,
    "ns nanoseconds": 1e-9,
    "min mins minutes": 60.0,
    "h hr hrs hours": 3600.0,
}
_SPEEDS = {
    "ms mps ms1": 1.0,
    "kmh kph kmph kmhr kmh1": 1 / 3.6,
    "mph mih": 0.44704,
    "kn kt kts knot knots": 1852 / 3600,
}

METRES = _scale_units(1.0, _LENGTHS)
KILOMETRES = _scale_units(1000.0, _LENGTHS)
METRES_PER_SECOND = _scale_units(1.0, _SPEEDS)
KILOMETRES_PER_HOUR = _scale_units(1 / 3.6, _SPEEDS)
DEGREES = _scale_units(1.0, {"deg degree degrees dd wgs84": 1.0, "rad radians": math.degrees(1)})
MINUTES = _scale_units(60.0, {"min minutes": 60.0, "s seconds": 1.0})
PASCALS = _scale_units(1.0, {"pa": 1.0, "hpa mb mbar": 100.0, "kpa": 1000.0, "inhg": 3386.39})
IRRADIANCE = _scale_units(1.0, {"wm2 wm wsqm": 1.0, "kwm2": 1000.0})
SECONDS = _scale_units(1.0, _DURATIONS)
AMP_HOURS = _scale_units(1.0, {"ah": 1.0, "mah": 0.001})
MILLIOHMS = _scale_units(1.0, {"mohm mω milliohm": 1.0, "ohm ohms ω": 1000.0})
VOLTS = _scale_units(1.0, {"v volt volts": 1.0, "mv": 0.001})
AMPS = _scale_units(1.0, {"a amp amps ampere amperes": 1.0, "ma": 0.001, "ua μa": 1e-6})
WATTS = _scale_units(1.0, {"w watt watts": 1.0, "kw": 1000.0})
# A heading that names one of these quantities and no unit means the usual one.
USUAL = (DEGREES, IRRADIANCE, VOLTS, AMPS, WATTS)
IMPERIAL = frozenset({"ft", "feet", "mi", "mile", "miles", "mph", "f", "degf"})
CELSIUS: Units = {
    **_scale_units(1.0, {"c degc celsius": 1.0}),
    **dict.fromkeys(("f", "degf", "fahrenheit"), (5 / 9, -160 / 9)),
    **dict.fromkeys(("k", "kelvin"), (1.0, -273.15)),
}
_SPELLINGS = ("m/s", "km/h", "W/m2", "kW/m2", "Wh/m2", "Pa", "hPa", "kPa", "inHg", "C", "F", "K")
_ELECTRICAL = ("V", "mV", "A", "mA", "uA", "W", "kW", "Ah", "mAh", "Ohm", "mOhm")


def spell_unit(unit: str, units: Units) -> str:
    """Return the squashed name `unit` as people write it: `km/h` for `kmh`."""
    spellings = () if units is SECONDS else (*_SPELLINGS, *_ELECTRICAL)  # `ms` is a speed, or a time.
    return next((known for known in spellings if squash(known) == unit), unit)


def standardise_unit(unit: str, units: Units) -> str:
    """Return the standard name of `unit`: `ms` for `millis`."""
    return next(name for name in units if units[name] == units[unit])


def convert(values: Array | float, unit: str, units: Units) -> Array:
    """Convert values in `unit` to the base unit of `units`. A value that is too large becomes infinite."""
    factor, offset = units[unit]
    with np.errstate(over="ignore"):
        return np.asarray(values * factor + offset)


def guess_units(
    values: Array | float, candidates: Iterable[str], units: Units, is_plausible: Callable[[Array], object]
) -> list[str]:
    """Return each of the `candidates` in which the values are plausible. `is_plausible` gets them in the base unit."""
    return [unit for unit in candidates if is_plausible(convert(values, unit, units))]
