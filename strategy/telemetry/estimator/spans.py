"""A few minutes of rows as the spans between them, with the road and the forecast in each."""

from dataclasses import dataclass

import numpy as np

from strategy.case.case import Case
from strategy.grids import bracket
from strategy.race.ambient import Posture
from strategy.race.physics import air_at
from strategy.race.steps import parked_posture
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import Outlook
from strategy.telemetry.estimator.progress import MOVING, Progress
from strategy.telemetry.mapping import Readings
from strategy.units import KMH, Array, Indices, Mask

_STEADY = 8 * KMH  # Across a larger change of speed, two rows say little of what happened between them.


@dataclass(frozen=True, eq=False)
class Spans:
    """Readings are NaN where they are missing. Those that begin with `forecast_` are for the case's own car."""

    seconds: Array
    speed: Array
    is_steady: Mask
    kinetic_j: Array
    slope: Array
    crr_factor: Array
    posture: Indices
    grid_w: Array
    density: Array
    clearness: Array
    forecast_sun_w: Array
    forecast_ghi: Array
    forecast_headwind: Array
    forecast_crosswind: Array
    volts: Array
    amps: Array
    solar_w: Array
    ghi: Array
    headwind: Array

    @classmethod
    def of(cls, outlook: Outlook, belief: Belief, rows: Readings, distance_m: Array) -> "Spans":
        case, weather = belief.progress.as_driven(outlook.case), outlook.weather
        time_s, at_m, speed = _between(rows.time_s), _between(distance_m), _between(rows.speed)
        speed = np.where(speed > MOVING, speed, 0.0)
        posture = np.where(speed > 0, Posture.DRIVING, _parked(case, belief.progress, time_s))
        route_m = case.on_the_route(at_m)
        piece, _ = bracket(case.road.distance_m, at_m)
        air = air_at(outlook.ambient.along(case), posture, at_m, time_s, case.road.heading_of(piece))
        return cls(
            seconds=np.diff(rows.time_s),
            speed=speed,
            is_steady=np.abs(np.diff(rows.speed)) < _STEADY,
            kinetic_j=np.diff(case.car.kinetic_energy(rows.speed)),
            slope=case.road.slope[piece],
            crr_factor=case.road.crr_factor_of(piece),
            posture=posture,
            grid_w=(posture == Posture.PLUGGED_IN) * case.spec.race.grid_charge_w,
            density=air.density,
            clearness=weather.at(outlook.clearness, route_m, time_s),
            forecast_sun_w=air.sun_w,
            forecast_ghi=weather.at(weather.ghi, route_m, time_s),
            forecast_headwind=air.headwind,
            forecast_crosswind=air.crosswind,
            volts=_between(rows.volts),
            amps=_between(rows.amps),
            solar_w=_between(rows.solar_w),
            ghi=_between(rows.ghi),
            headwind=_between(rows.headwind),
        )

    def mean(self, values: Array, among: Mask | None = None) -> float:
        """Over time."""
        seconds, values = (self.seconds, values) if among is None else (self.seconds[among], values[among])
        return float(values @ seconds / seconds.sum())

    def reading(self, values: Array) -> float | None:
        """The mean of those that are not missing."""
        known = np.isfinite(values)
        return self.mean(values, known) if known.any() else None


@dataclass(frozen=True, eq=False)
class ModelledPower:
    """A power in each span as the unknowns now have it, and its `jacobian` against them."""

    watts: Array
    jacobian: dict[str, Array]

    def mean_jacobian(self, spans: Spans, among: Mask) -> dict[str, float]:
        return {name: spans.mean(slope, among) for name, slope in self.jacobian.items()}


def _parked(case: Case, progress: Progress, time_s: Array) -> Indices:
    stop = progress.next_stop(case) if progress.halted_m is not None else None
    return parked_posture(case, time_s, stop.may_tilt, stop.sealed_until_s) if stop else parked_posture(case, time_s)


def _between(values: Array) -> Array:
    """The mean of each two neighbours, or the one that is not missing."""
    return np.asarray((np.fmin(values[1:], values[:-1]) + np.fmax(values[1:], values[:-1])) / 2)
