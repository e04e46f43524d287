"""The intervals between rows, called spans, with the readings, the road and the forecast in each."""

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
from strategy.units import KMH, MINUTE, Array, Indices, Mask

NOISE_PERIOD_S = 5 * MINUTE  # Measurement noise is given for a mean over this long. A shorter mean is noisier.
_STEADY = 8 * KMH  # Across a larger change of speed, two rows say little of what happened between them.


@dataclass(frozen=True, eq=False)
class Spans:
    """Arrays with a value for each span. A missing reading is NaN. The `forecast_` fields are for the case's car."""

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
        case = belief.progress.as_driven(outlook.case)
        weather = outlook.weather
        time_s = _midpoints(rows.time_s)
        at_m = _midpoints(distance_m)
        speed = _midpoints(rows.speed)
        speed = np.where(speed > MOVING, speed, 0.0)
        posture = np.where(speed > 0, Posture.DRIVING, _find_parked_posture(case, belief.progress, time_s))
        route_m = case.on_the_route(at_m)
        piece, _ = bracket(case.road.distance_m, at_m)
        air = air_at(outlook.ambient.along(case), posture, at_m, time_s, case.road.heading_of(piece))
        return cls(
            seconds=np.diff(rows.time_s),
            speed=speed,
            is_steady=np.abs(np.diff(rows.speed)) < _STEADY,
            kinetic_j=np.diff(case.car.kinetic_energy(rows.speed)),
            slope=case.road.slope[piece],
            crr_factor=case.crr_factor_of(piece),
            posture=posture,
            grid_w=(posture == Posture.PLUGGED_IN) * case.spec.race.grid_charge_w,
            density=air.density,
            clearness=weather.at(outlook.clearness, route_m, time_s),
            forecast_sun_w=air.sun_w,
            forecast_ghi=weather.at(weather.ghi, route_m, time_s),
            forecast_headwind=air.headwind,
            forecast_crosswind=air.crosswind,
            volts=_midpoints(rows.volts),
            amps=_midpoints(rows.amps),
            solar_w=_midpoints(rows.solar_w),
            ghi=_midpoints(rows.ghi),
            headwind=_midpoints(rows.headwind),
        )

    def mean(self, values: Array, among: Mask | None = None) -> float:
        """Return the mean over time, of all the spans or of those `among`."""
        chosen = slice(None) if among is None else among
        return float(values[chosen] @ self.seconds[chosen] / self.seconds[chosen].sum())

    def mean_of_known(self, values: Array) -> float | None:
        """Return the mean of the values that are not missing, or None if all are."""
        known = np.isfinite(values)
        return self.mean(values, known) if known.any() else None


@dataclass(frozen=True, eq=False)
class ModelledPower:
    """A power in each span, evaluated at the estimated states, with its derivative with respect to each."""

    watts: Array
    jacobian: dict[str, Array]

    def mean_jacobian(self, spans: Spans, among: Mask) -> dict[str, float]:
        return {name: spans.mean(derivative, among) for name, derivative in self.jacobian.items()}


def _find_parked_posture(case: Case, progress: Progress, time_s: Array) -> Indices:
    stop = progress.next_stop(case) if progress.halted_m is not None else None
    return parked_posture(case, time_s, stop.may_tilt, stop.sealed_until_s) if stop else parked_posture(case, time_s)


def _midpoints(values: Array) -> Array:
    """Return the mean of each pair of neighbours. If one of a pair is missing, take the other."""
    return np.asarray((np.fmin(values[1:], values[:-1]) + np.fmax(values[1:], values[:-1])) / 2)
