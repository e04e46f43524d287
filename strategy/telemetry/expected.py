"""The readings that physics and the case let us expect in a log."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strategy.car.car import Car
from strategy.car.pack import Pack
from strategy.case.case import Case
from strategy.route.road import Road
from strategy.rules.calendar import Calendar
from strategy.units import KM, KMH, Array, Mask
from strategy.weather.sun import Sun

FASTEST_KMH = 180.0
MOST_PACK_W = 20_000.0
BRIGHTEST_W_M2 = 1600.0  # The edge of a cloud adds to the full sun.
STRONGEST_WIND = 35.0
WORST_GAIN = 0.2  # the largest gain error of a current sensor
_WORST_OFFSET_W = 70.0
_MORE_PARKED_W = 100.0  # than the case's
_BEST_EFFICIENCY = 0.35
_SMALLEST_AREA_M2 = 4.0
_ANY_PACK_V = (30.0, 450.0)
_SAG = 0.75  # Under load, a pack may sag to this share of its resting voltage when empty.
_RISE = 1.1  # On charge, it may rise to this share of its resting voltage when full.
_MILD_AIR_KG_M3 = 1.17
_SPEEDS = np.linspace(0, FASTEST_KMH * KMH, 181)
_NEARLY_FULL = 0.06  # of SoC
_NEARLY_EMPTY = 0.12
_SECANT_SOC = 0.05
_LONG_HILL_M = 10 * KM
_DARK_ZENITH = 96.0  # the end of civil twilight
_ANY_LONG_SLOPE = 0.02


@dataclass(frozen=True)
class Expected:
    """The car and the race that a log is checked against. With no race, `car` stands for any solar car.

    On a test drive there is no race either, but the car `is_own_car`.
    """

    car: Car
    calendar: Calendar | None = None
    road: Road | None = None
    has_loops: bool = False
    has_charger: bool = False
    is_own_car: bool = False

    @classmethod
    def of(cls, case: Case) -> "Expected":
        return cls(case.car, case.calendar, case.road, case.layout is not None, bool(case.spec.race.grid_charge_w))

    @property
    def _is_pack_known(self) -> bool:
        return self.is_own_car or self.calendar is not None

    @property
    def resting_v(self) -> tuple[float, float]:
        """The pack's resting voltage when empty and when full."""
        if not self._is_pack_known:
            return _ANY_PACK_V
        series = self.car.battery.series
        curve = self.car.battery.cell.ocv_v
        return (series - self.car.battery.bypassed) * curve[0], series * curve[-1]

    def is_pack_voltage(self, volts: Array) -> Mask:
        empty_v, full_v = self.resting_v
        return np.asarray((volts > _SAG * empty_v) & (volts < _RISE * full_v))

    @property
    def most_solar_w(self) -> float:
        return max(self.car.array.area_m2, _SMALLEST_AREA_M2) * _BEST_EFFICIENCY * BRIGHTEST_W_M2

    @property
    def bus_v(self) -> float | None:
        return self.car.chopper.bus_voltage_v if self.car.chopper else None

    def parked_range_w(self, solar_w: Array) -> tuple[Array, Array]:
        """Return the least and the most power that a standing car may seem to use, allowing for its sensors' errors."""
        slack_w = np.maximum(WORST_GAIN * solar_w, _WORST_OFFSET_W)
        return -slack_w, self.car.aux_w + _MORE_PARKED_W + slack_w

    def cruising_w(self, speed: Array) -> Array:
        """Return the power that the car uses at a steady speed, on a level road in still air."""
        return np.asarray(np.interp(speed, _SPEEDS, self._cruising_table_w))

    def speed_at(self, used_w: Array) -> Array:
        """Return the steady speed that takes this power."""
        return np.asarray(np.interp(used_w, self._cruising_table_w, _SPEEDS))

    @cached_property
    def _cruising_table_w(self) -> Array:
        nothing = np.zeros_like(_SPEEDS)
        force = self.car.force(_SPEEDS, nothing, nothing, nothing + _MILD_AIR_KG_M3)
        return self.car.drive.bus_power(force, _SPEEDS) + self.car.aux_power(_SPEEDS)

    @cached_property
    def long_slope(self) -> float:
        """The slope of the road's long hills: all but 2% of its stretches of 10 km are less steep."""
        if self.road is None:
            return _ANY_LONG_SLOPE
        stretch_m = min(_LONG_HILL_M, self.road.length_m / 2)
        from_m = np.linspace(0, self.road.length_m - stretch_m, 500)
        rise_m = self.road.locate(from_m + stretch_m)[2] - self.road.locate(from_m)[2]
        return float(np.quantile(np.abs(rise_m), 0.98)) / stretch_m

    @cached_property
    def pack(self) -> Pack:
        return Pack(self.car.battery, self.car.chopper)

    @property
    def ohm(self) -> float:
        """The pack's resistance, or 0 if it is not known."""
        return self.pack.resistance_ohm if self._is_pack_known else 0.0

    def volts_per_coulomb(self, resting_v: Array) -> Array:
        """Return how fast the pack's resting voltage falls as charge is drawn."""
        empty_to_full = np.linspace(0, 1, 41)
        soc = np.interp(resting_v, self.pack.ocv(empty_to_full), empty_to_full)
        rise_v = self.pack.ocv(soc + _SECANT_SOC) - self.pack.ocv(soc - _SECANT_SOC)
        return rise_v / (2 * _SECANT_SOC * self.pack.capacity_c)

    def may_be_full(self, volts: Array) -> Mask:
        """Whether the pack may be full at this voltage. On a flat curve, it may be at any."""
        nearly_full_v = self.pack.ocv(np.array(self.pack.full_soc - _NEARLY_FULL))
        return np.asarray(~(volts < nearly_full_v) | (not self._is_pack_known))

    def is_mid_curve(self, resting_v: Array) -> Mask:
        return np.asarray((resting_v > self.pack.ocv(np.array(_NEARLY_EMPTY))) & ~self.may_be_full(resting_v))

    def is_dark(self, time_s: Array) -> Mask:
        """Whether it is dark all along the road at these times."""
        if self.road is None:
            return np.zeros(len(time_s), dtype=bool)
        zenith = Sun.over(*self.road.locate(np.linspace(0, self.road.length_m, 3)), time_s).zenith
        return np.asarray(zenith.min(axis=0) > _DARK_ZENITH)

    def may_be_plugged_in(self, time_s: Array) -> Mask:
        if self.calendar is None or not self.has_charger:
            return np.zeros(len(time_s), dtype=bool)
        return ~self.calendar.racing(time_s)
