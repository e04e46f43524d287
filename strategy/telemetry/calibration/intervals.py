"""A log as the steps between its rows, with the road and the air in each."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from strategy.car.car import Car
from strategy.case.case import Case
from strategy.grids import bracket
from strategy.race.ambient import Ambient, Posture
from strategy.race.physics import air_at
from strategy.telemetry.calibration.gain import Gain
from strategy.telemetry.log import Log
from strategy.units import KM, WH, Array

_SMOOTHING_S = 20.0  # Whole km/h, differenced, would be mostly noise.
STRETCH_M = 25 * KM


@dataclass(frozen=True, eq=False)
class Intervals:
    """The steps from each row to the next, without gaps. `used_w` is what the motor and the auxiliaries take."""

    time_s: Array
    seconds: Array
    distance_m: Array
    speed: Array
    acceleration: Array
    slope: Array
    crr_factor: Array
    headwind: Array
    crosswind: Array
    density: Array
    solar_w: Array
    used_w: Array

    @classmethod
    def of(cls, log: Log, case: Case, ambient: Ambient, gain: Gain) -> "Intervals":
        road = case.road
        kept = log.contiguous
        readings = log.readings
        seconds = np.diff(log.time_s)

        def between(values: Array) -> Array:
            return ((values[1:] + values[:-1]) / 2)[kept]

        at_m = between(log.distance_m)
        time_s = between(log.time_s)
        piece, _ = bracket(road.distance_m, at_m)
        forecast = air_at(ambient, Posture.DRIVING, at_m, time_s, road.heading_of(piece))
        measured = between(readings.headwind)
        smooth = uniform_filter1d(readings.speed, max(round(_SMOOTHING_S / np.median(seconds)), 1), mode="nearest")
        return cls(
            time_s=time_s,
            seconds=seconds[kept],
            distance_m=at_m,
            speed=between(readings.speed),
            acceleration=(np.diff(smooth) / seconds)[kept],
            slope=np.where(log.track.on_route, road.slope[piece], 0.0),
            crr_factor=np.where(log.track.on_route, case.crr_factor_of(piece), 1.0),
            headwind=np.where(np.isnan(measured), np.where(log.in_known_weather, forecast.headwind, 0.0), measured),
            crosswind=np.where(log.in_known_weather, forecast.crosswind, 0.0),
            density=forecast.density,
            solar_w=between(readings.solar_w),
            used_w=between(measure_used_w(log, case.car, gain)),
        )

    def error_j(self, car: Car, more_wind: Array | float = 0.0) -> Array:
        """Return the model's energy less the log's, for each step."""
        force = car.force(
            self.speed, self.slope, self.headwind + more_wind, self.density, self.crosswind, self.crr_factor
        )
        force = force + car.inertia_factor * car.mass_kg * self.acceleration
        return (car.drive.bus_power(force, self.speed) + car.aux_power(self.speed) - self.used_w) * self.seconds

    def rms_wh(self, car: Car) -> float | None:
        """Return the RMS error of each whole 25 km. Stops count, but not the standing before and after the drive."""
        moving = np.flatnonzero(self.speed > 0)
        if not len(moving):
            return None
        on_road = slice(moving[0], moving[-1] + 1)
        stretch = (np.maximum.accumulate(self.distance_m[on_road]) - self.distance_m[moving[0]]) // STRETCH_M
        errors_wh = np.bincount(stretch.astype(int), self.error_j(car)[on_road])[:-1] / WH
        return float(np.sqrt(np.mean(errors_wh**2))) if len(errors_wh) else None

    @property
    def driven_m(self) -> float:
        return float(self.speed @ self.seconds)


def measure_used_w(log: Log, car: Car, gain: Gain) -> Array:
    """Return the power that the motor and the auxiliaries take in each row, with the sensors' gains corrected."""
    readings = log.readings
    if not log.has("battery_w", "battery_a"):
        return readings.used_w
    return _convert_to_bus(car, gain.pack * readings.battery_w) + gain.array * readings.solar_w


def _convert_to_bus(car: Car, battery_w: Array) -> Array:
    """Convert the pack's power to the power on the bus, through the chopper if there is one."""
    if car.chopper is None:
        return battery_w
    through_w = battery_w - car.chopper.idle_w
    return np.where(through_w > 0, through_w * car.chopper.efficiency, through_w / car.chopper.efficiency)
