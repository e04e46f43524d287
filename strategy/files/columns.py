"""Recognising a column, and its unit, from its heading."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

# A unit is a factor and an offset to the column's own unit.
Units = Mapping[str, tuple[float, float]]


def _scaled(to: float, sizes: Mapping[str, float]) -> Units:
    return {name: (size / to, 0.0) for names, size in sizes.items() for name in names.split()}


_LENGTHS = {
    "m mtr mtrs metre metres meter meters": 1.0,
    "km kms kilometre kilometres kilometer kilometers": 1000.0,
    "cm": 0.01,
    "mm": 0.001,
    "ft feet foot": 0.3048,
    "mi mile miles": 1609.344,
}
_SPEEDS = {
    "ms mps ms1": 1.0,
    "kmh kph kmph kmhr kmh1": 1 / 3.6,
    "mph mih": 0.44704,
    "kn kt kts knot knots": 1852 / 3600,
}

METRES = _scaled(1.0, _LENGTHS)
KILOMETRES = _scaled(1000.0, _LENGTHS)
METRES_PER_SECOND = _scaled(1.0, _SPEEDS)
KILOMETRES_PER_HOUR = _scaled(1 / 3.6, _SPEEDS)
DEGREES = _scaled(1.0, {"deg degree degrees dd wgs84": 1.0, "rad radians": math.degrees(1)})
MINUTES = _scaled(60.0, {"min minutes": 60.0, "s seconds": 1.0})
PASCALS = _scaled(1.0, {"pa": 1.0, "hpa mb mbar": 100.0, "kpa": 1000.0, "inhg": 3386.39})
IRRADIANCE = _scaled(1.0, {"wm2 wm wsqm": 1.0, "kwm2": 1000.0})
SECONDS = _scaled(1.0, {"s sec secs seconds": 1.0, "ms": 0.001, "min mins minutes": 60.0, "h hr hrs hours": 3600.0})
AMP_HOURS = _scaled(1.0, {"ah": 1.0, "mah": 0.001})
MILLIOHMS = _scaled(1.0, {"mohm mω milliohm": 1.0, "ohm ohms ω": 1000.0})
VOLTS = _scaled(1.0, {"v volt volts": 1.0, "mv": 0.001})
AMPS = _scaled(1.0, {"a amp amps ampere amperes": 1.0, "ma": 0.001, "ua μa": 1e-6})
WATTS = _scaled(1.0, {"w watt watts": 1.0, "kw": 1000.0})
# A heading that names one of these quantities and no unit means the usual one.
USUAL = (DEGREES, IRRADIANCE, VOLTS, AMPS, WATTS)
IMPERIAL = frozenset({"ft", "feet", "mi", "mile", "miles", "mph", "f", "degf"})
CELSIUS: Units = {
    **_scaled(1.0, {"c degc celsius": 1.0}),
    **dict.fromkeys(("f", "degf", "fahrenheit"), (5 / 9, -160 / 9)),
    **dict.fromkeys(("k", "kelvin"), (1.0, -273.15)),
}
_LONGEST_UNIT, _LONGEST_HEADING = 30, 100
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_SPELLINGS = ("m/s", "km/h", "W/m2", "kW/m2", "Pa", "hPa", "kPa", "inHg", "C", "F", "K")
_ELECTRICAL = ("V", "mV", "A", "mA", "uA", "W", "kW", "Ah", "mAh", "Ohm", "mOhm")


@lru_cache(maxsize=32_768)
def squash(text: str) -> str:
    """Letters and digits alone, in lower case: `Speed (km/h)` and `speed_kmh` are the same heading."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text.replace("º", "")).casefold())


def words_of(heading: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(heading[:_LONGEST_HEADING])]


def spelt(unit: str, units: Units) -> str:
    """One of `units` as people write it."""
    spellings = () if units is SECONDS else (*_SPELLINGS, *_ELECTRICAL)  # `ms` is a speed, or a time.
    return next((known for known in spellings if squash(known) == unit), unit)


@dataclass(frozen=True)
class Column:
    """A column that a reader wants.

    `stems` are the headings that it goes by, best first, each with or without one of `units`.
    `implied` gives the unit of those that have one by convention, and `with_unit` are stems that need theirs.
    With no unit, an otherwise metric file is read in the `assumed` one, and a note says so.
    """

    name: str
    stems: tuple[str, ...] = ()
    units: Units = field(default_factory=dict)
    numeric: bool = True
    implied: Mapping[str, str] = field(default_factory=dict)
    with_unit: tuple[str, ...] = ()
    assumed: str = ""

    @cached_property
    def _beginnings(self) -> tuple[str, ...]:
        return tuple(map(squash, (*self.stems, self.name, *self.with_unit)))

    def match(self, heading: str) -> tuple[int, str] | None:
        """How well `heading` names this column (0 is best) and its unit as written, if it does."""
        whole = squash(heading)
        if not whole.startswith(self._beginnings):
            return None
        bare = squash(re.split(r"[(\[\uff08]", heading)[0])
        for rank, stem in enumerate(map(squash, (*self.stems, self.name))):
            unit = whole.removeprefix(stem)
            if whole.startswith(stem) and (not unit or unit in self.units or bare == stem):
                return (0 if whole == squash(self.name) else rank + 1), unit or self.implied.get(stem, "")
        units = (whole.removeprefix(stem) for stem in self.with_unit if whole.startswith(stem))
        return next(((len(self.stems) + 2, unit) for unit in units if unit in self.units), None)

    @property
    def own_unit(self) -> str:
        return next(name for name, scale in self.units.items() if scale == (1.0, 0.0))

    def resembles(self, heading: str) -> bool:
        """Whether one of its names stands among the heading's words, as in `elev_dem_m` or `gpsLat`."""
        words = words_of(heading)
        runs = {"".join(words[first : first + count]) for first in range(len(words)) for count in (1, 2, 3)}
        return not runs.isdisjoint(self._beginnings)

    def unit_in(self, heading: str) -> str:
        """The unit that ends a heading of the user's choosing, as in `Ibat (mA)`, `Ibat_mA` or `Ibat/mA`."""
        ending = heading[-_LONGEST_UNIT:]
        last_words = (squash(ending[found.end() :]) for found in re.finditer(r"[\W_]", ending))
        return next((unit for unit in last_words if unit in self.units), "")
