"""The readings that physics and the case let us expect in a log."""

from dataclasses import dataclass

import numpy as np

from strategy.car.car import Car
from strategy.case.case import Case
from strategy.route.road import Road
from strategy.rules.calendar import Calendar
from strategy.units import Array, Mask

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


@dataclass(frozen=True)
class Expected:
    """The car and the race that a log is checked against. With no race, `car` stands for any solar car."""

    car: Car
    calendar: Calendar | None = None
    road: Road | None = None
    has_loops: bool = False

    @classmethod
    def of(cls, case: Case) -> "Expected":
        return cls(case.car, case.calendar, case.road, case.layout is not None)

    @property
    def resting_v(self) -> tuple[float, float]:
        """The pack's resting voltage when empty and when full."""
        if self.calendar is None:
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
        nothing = np.zeros_like(speed)
        force = self.car.force(speed, nothing, nothing, nothing + _MILD_AIR_KG_M3)
        return self.car.drive.bus_power(force, speed) + self.car.aux_power(speed)
