"""The intervals between rows, called spans, with the readings, the road and the forecast in each."""

from dataclasses import dataclass, replace

import numpy as np

from strategy.case.case import Case
from strategy.grids import bracket
from strategy.race.ambient import Posture
from strategy.race.physics import air_at
from strategy.race.steps import Steps, parked_posture
from strategy.rules.stops import YARD_M
from strategy.telemetry.estimator.array_shape import find_shape_terms
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import Outlook
from strategy.telemetry.estimator.progress import MOVING, Progress
from strategy.telemetry.mapping import Readings
from strategy.units import KM, KMH, MINUTE, Array, Indices, Mask

NOISE_PERIOD_S = 5 * MINUTE  # Measurement noise is given for a mean over this long. A shorter mean is noisier.
_STEADY = 8 * KMH  # Across a larger change of speed, two rows say little of what happened between them.
_NEAR_A_STOP_M = 4 * KM


@dataclass(frozen=True, eq=False)
class Spans:
    """Arrays with a value for each span. A missing reading is NaN. The `forecast_` fields are for the case's car."""

    seconds: Array
    route_m: Array
    speed: Array
    is_steady: Mask
    kinetic_j: Array
    slope: Array
    crr_factor: Array
    posture: Indices
    grid_w: Array
    density: Array
    clearness: Array
    can_tilt: bool
    is_in_camp: Mask  # These two mark the halts at which the array may be tilted.
    is_at_a_stop: Mask
    shape_terms: dict[str, Array]
    beam_share: Array  # of the light on a flat array
    forecast_flat_w: Array
    forecast_tilted_w: Array  # It is 0 unless the car stands, and may tilt its array.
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
        """Return the spans between `rows`, which were read at `distance_m`."""
        case = belief.progress.as_driven(outlook.case)
        time_s = _midpoints(rows.time_s)
        at_m = _midpoints(distance_m)
        speed = _midpoints(rows.speed)
        speed = np.where(speed > MOVING, speed, 0.0)
        posture = np.where(speed > 0, Posture.DRIVING, _find_parked_posture(case, belief.progress, time_s, at_m))
        return replace(
            cls._of_motion(outlook, case, time_s, at_m, np.diff(rows.time_s), speed, posture),
            is_steady=np.abs(np.diff(rows.speed)) < _STEADY,
            kinetic_j=np.diff(case.car.kinetic_energy(rows.speed)),
            volts=_midpoints(rows.volts),
            amps=_midpoints(rows.amps),
            solar_w=_midpoints(rows.solar_w),
            ghi=_midpoints(rows.ghi),
            headwind=_midpoints(rows.headwind),
        )

    @classmethod
    def of_plan(cls, outlook: Outlook, case: Case, steps: Steps) -> "Spans":
        """Return a span for each step of a plan. `case` has the plan's road."""
        time_s = steps.time_s.mean(axis=0)
        at_m = steps.distance_m.mean(axis=0)
        return cls._of_motion(outlook, case, time_s, at_m, steps.seconds, steps.wheel_speed, steps.posture)

    @classmethod
    def _of_motion(
        cls, outlook: Outlook, case: Case, time_s: Array, at_m: Array, seconds: Array, speed: Array, posture: Indices
    ) -> "Spans":
        """Return steady spans with no readings. `time_s` and `at_m` are their middles."""
        weather = outlook.weather
        ambient = outlook.ambient.along(case)
        route_m = case.on_the_route(at_m)
        piece, _ = bracket(case.road.distance_m, at_m)
        heading = case.road.heading_of(piece)
        may_tilt = np.isin(posture, (Posture.TILTED, Posture.PLUGGED_IN))
        air = air_at(ambient, np.where(may_tilt, Posture.FLAT, posture), at_m, time_s, heading)
        tilted_w = may_tilt * ambient.sample(Posture.TILTED, at_m, time_s)[0] if may_tilt.any() else 0.0 * speed
        is_racing = case.calendar.racing(time_s)
        elevation_rad, azimuth_rad = outlook.find_sun(route_m, time_s)
        missing = np.full(len(speed), np.nan)
        return cls(
            seconds=seconds,
            route_m=route_m,
            speed=speed,
            is_steady=np.ones(len(speed), dtype=bool),
            kinetic_j=np.zeros(len(speed)),
            slope=case.road.slope[piece],
            crr_factor=case.crr_factor_of(piece),
            posture=posture,
            grid_w=(posture == Posture.PLUGGED_IN) * case.spec.race.grid_charge_w,
            density=air.density,
            clearness=weather.at(outlook.clearness, route_m, time_s),
            can_tilt=case.car.array.max_tilt_deg > 0,
            is_in_camp=may_tilt & ~is_racing,
            is_at_a_stop=may_tilt & is_racing & (_find_nearby_stops(case, at_m) >= 0),
            shape_terms=find_shape_terms(elevation_rad, azimuth_rad - np.arctan2(*heading)),
            beam_share=weather.at(outlook.beam_share, route_m, time_s),
            forecast_flat_w=air.sun_w,
            forecast_tilted_w=tilted_w,
            forecast_ghi=weather.at(weather.ghi, route_m, time_s),
            forecast_headwind=air.headwind,
            forecast_crosswind=air.crosswind,
            volts=missing,
            amps=missing,
            solar_w=missing,
            ghi=missing,
            headwind=missing,
        )

    @property
    def forecast_sun_w(self) -> Array:
        """The array's power for the case's car, which is tilted in camp and at the stops that allow it."""
        return np.where(self.is_in_camp | self.is_at_a_stop, self.forecast_tilted_w, self.forecast_flat_w)

    @property
    def is_connected(self) -> Mask:
        return np.asarray((self.posture != Posture.IMPOUNDED) & (self.posture != Posture.CARRIED_OFF))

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


def _find_nearby_stops(case: Case, at_m: Array) -> Indices:
    """Return the index of the stop that each place is at, or -1."""
    if not case.stops:
        return np.full(len(at_m), -1)
    stops_m = np.array([stop.distance_m for stop in case.stops])
    nearest = np.searchsorted((stops_m[1:] + stops_m[:-1]) / 2, at_m)
    return np.where(np.abs(stops_m[nearest] - at_m) <= _NEAR_A_STOP_M, nearest, -1)


def _find_parked_posture(case: Case, progress: Progress, time_s: Array, at_m: Array) -> Indices:
    """Return the posture of a car that stands at these times and places, by the rules of any stop that it is at."""
    posture = parked_posture(case, time_s)
    nearby = _find_nearby_stops(case, at_m)
    if progress.halted_m is not None and progress.next_stop(case):
        nearby[np.abs(at_m - progress.halted_m) <= YARD_M] = progress.stop
    for index in np.unique(nearby[nearby >= progress.stop]):
        stop = case.stops[index]
        posture = np.where(nearby == index, parked_posture(case, time_s, stop.may_tilt, stop.sealed_until_s), posture)
    return posture


def _midpoints(values: Array) -> Array:
    """Return the mean of each pair of neighbours. If one of a pair is missing, take the other."""
    return np.asarray((np.fmin(values[1:], values[:-1]) + np.fmax(values[1:], values[:-1])) / 2)
