"""The channels that a log may have, and the units in which teams write them."""

from dataclasses import dataclass

from strategy.files import units
from strategy.files.text import squash
from strategy.files.units import Units


@dataclass(frozen=True)
class Quantity:
    """What a channel measures. Its `units` convert to the `usual` one.

    A column that states no unit may be in any of `guesses`, likeliest first.
    """

    name: str
    usual: str
    units: Units
    guesses: tuple[str, ...]

    def factor(self, unit: str) -> float:
        return self.units[squash(unit)][0]

    def spell(self, unit: str) -> str:
        """Return a unit as people write it: `km/h` for `kph`."""
        return next((guess for guess in self.guesses if self.factor(guess) == self.factor(unit)), unit)


SPEED = Quantity("speed", "km/h", units.KILOMETRES_PER_HOUR, ("km/h", "mph", "m/s"))
VOLTAGE = Quantity("voltage", "V", units.VOLTS, ("V", "mV"))
CURRENT = Quantity("current", "A", units.AMPS, ("A", "mA"))
POWER = Quantity("power", "W", units.WATTS, ("W", "kW"))
DISTANCE = Quantity("distance", "km", units.KILOMETRES, ("km", "mi", "m"))
LATITUDE = Quantity("latitude", "deg", units.DEGREES, ("deg",))
LONGITUDE = Quantity("longitude", "deg", units.DEGREES, ("deg",))
IRRADIANCE = Quantity("irradiance", "W/m2", units.IRRADIANCE, ("W/m2", "kW/m2"))
HEADWIND = Quantity("headwind", "m/s", units.METRES_PER_SECOND, ("m/s", "km/h", "mph"))

CHANNELS = {
    "speed_kmh": SPEED,
    "battery_v": VOLTAGE,
    "battery_w": POWER,
    "battery_a": CURRENT,
    "load_w": POWER,
    "load_a": CURRENT,
    "solar_w": POWER,
    "solar_a": CURRENT,
    "solar_v": VOLTAGE,
    "distance_km": DISTANCE,
    "latitude": LATITUDE,
    "longitude": LONGITUDE,
    "ghi": IRRADIANCE,
    "headwind_ms": HEADWIND,
}
UNITS = frozenset(unit for quantity in CHANNELS.values() for unit in quantity.units)
