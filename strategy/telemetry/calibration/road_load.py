"""Fitting CdA and Crr on a road whose hills and wind are not known.

In each window, the work done at the wheels is the work against drag and rolling, plus the gain in kinetic energy and in
height. Divided by the car's weight, every term is in metres of height. A slope of 0.1% costs as much as a fifth of the
rolling resistance, so hills cannot be ignored even where the road looks level.

The road's height is therefore a Gaussian process over the map. A car that comes back to a place is at the same height,
which is why driving out and back works. A logged height is a second, noisy observation of that process. The steady wind
is fitted, and gusts are noise. The data show how large each kind of noise is, and so how far to trust the fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from strategy.car.body import GRAVITY
from strategy.car.car import Car
from strategy.telemetry.calibration.gaussian_process import correlate_roughly, correlate_smoothly, regress
from strategy.telemetry.calibration.load import UNKNOWN_WIND
from strategy.telemetry.calibration.windows import SHORTEST_WINDOW_S, Steps, cut_windows
from strategy.units import KM, MINUTE, Array, Indices

# Standard deviations of the priors. Those of CdA and Crr are as large as the case's values, so the data decide.
_LEAST_CRR_SD = 0.005
_INERTIA_SD = 0.3
_ANEMOMETER_SD = 0.3
_HEIGHT_OFFSET_M = 100.0
# The typical size of each kind of noise, and the time or the distance over which it changes.
_POWER_NOISE_W = 10.0
_SPEED_NOISE = 0.05
_GUST = 0.7
_GUST_S = 2 * MINUTE
_HILL_SLOPE = 0.004
_SHORT_HILL_M = 0.3 * KM
_LONG_HILL_M = 3 * KM
_HEIGHT_NOISE_M = 1.0
_HEIGHT_DRIFT_M = 3.0
_HEIGHT_DRIFT_S = 5 * MINUTE
_ROUNDS = 3  # of Gauss-Newton, since drag is not linear in the wind
_DIFFERENCE_STEP = 1e-3


@dataclass(frozen=True)
class RoadLoad:
    """The fitted CdA and Crr, each with its standard deviation while the other is free too."""

    cda_m2: float
    cda_error_m2: float
    crr: float
    crr_error: float


def fit_road_load(car: Car, steps: Steps, aux_error_w: float) -> RoadLoad:
    """Fit CdA and Crr to the steps in which the motor pulls. The auxiliary load is in doubt by `aux_error_w`."""
    balance = _EnergyBalance(car, *cut_windows(steps), aux_error_w)
    x: Array = np.zeros(balance.unknowns)
    log_sizes = None
    noises = balance.list_noises()
    for _ in range(_ROUNDS):
        residuals = balance.find_residuals(x)
        moved = (balance.find_residuals(x + _DIFFERENCE_STEP * unit) for unit in np.eye(len(x)))
        jacobian = np.column_stack([(residuals - other) / _DIFFERENCE_STEP for other in moved])
        x, sd, log_sizes = regress(residuals + jacobian @ x, jacobian, noises, log_sizes)
    cda_m2, crr = balance.priors + balance.scales * x[:2]
    cda_error_m2, crr_error = balance.scales * sd[:2]
    return RoadLoad(float(cda_m2), float(cda_error_m2), float(crr), float(crr_error))


class _EnergyBalance:
    """The observations: each window's energy balance in metres, and then each height that was logged at a knot.

    A knot is a window's first or last sample. The unknowns are CdA, Crr, the inertia and the auxiliary load. Then each
    session has three components of its wind, and the offset of its heights. Each has a prior of mean 0 and deviation 1.
    """

    def __init__(self, car: Car, steps: Steps, window: Indices, aux_error_w: float) -> None:
        self.priors = np.array([car.cda_m2, car.crr])
        self.scales = np.array([car.cda_m2, max(car.crr, _LEAST_CRR_SD)])
        self._car = car
        self._steps = steps
        self._window = window
        self._aux_error_w = aux_error_w
        self._session = np.unique(steps.session, return_inverse=True)[1]
        self.unknowns = 4 + 4 * (int(self._session.max()) + 1)

        # Each window has two ends. Neighbours share a knot.
        firsts = np.unique(window, return_index=True)[1]
        lasts = np.append(firsts[1:], len(window)) - 1
        end_step = np.concatenate([firsts, lasts])
        end_side = np.repeat([0, 1], len(firsts))
        moments = np.column_stack([self._session[end_step], steps.ends_time_s[end_step, end_side]])
        _, ends, knot_of_end = np.unique(moments, axis=0, return_index=True, return_inverse=True)
        self._knots = (end_step[ends], end_side[ends])
        at_start, at_end = np.split(np.eye(len(ends))[knot_of_end.ravel()], 2)
        self._rise = at_end - at_start  # It turns heights at the knots into the rise in each window.
        self._firsts = firsts
        height_m = steps.ends_height_m[self._knots]
        self._logged = np.flatnonzero(np.isfinite(height_m))
        self._logged_session = self._session[self._knots[0]][self._logged]
        self._height_m = height_m[self._logged]
        for session in np.unique(self._logged_session):
            in_session = self._logged_session == session
            self._height_m[in_session] -= self._height_m[in_session].mean()

    def find_residuals(self, x: Array, more_wind: float = 0.0) -> Array:
        """Return what is left of each observation for hills and noise to explain."""
        steps = self._steps
        cda_m2, crr = self.priors + self.scales * x[:2]
        car = self._car.model_copy(update={"cda_m2": cda_m2, "crr": crr})
        inertia_kg = car.mass_kg * (max(car.inertia_factor, 1.0) + _INERTIA_SD * x[2])
        by_session = x[4:].reshape(-1, 4)
        wind = by_session[self._session, :3]
        unseen = UNKNOWN_WIND.day * (wind * steps.direction).sum(axis=1)
        headwind = steps.headwind + np.where(steps.has_anemometer, _ANEMOMETER_SD * wind[:, 0], unseen) + more_wind
        model_n = car.force(steps.speed, np.zeros(len(wind)), headwind, steps.density) + inertia_kg * steps.acceleration
        measured_n = steps.force_n - self._aux_error_w * x[3] * steps.force_per_w
        work_j = np.bincount(self._window, (measured_n - model_n) * steps.distance_m)
        heights_m = self._height_m - _HEIGHT_OFFSET_M * by_session[self._logged_session, 3]
        return np.concatenate([work_j / (car.mass_kg * GRAVITY), heights_m])

    def list_noises(self) -> list[Array]:
        """List the covariance of the observations that each kind of noise gives, at its typical size."""
        steps = self._steps
        count = len(self._firsts)
        logged = len(self._logged)
        seconds = np.bincount(self._window, steps.seconds)
        power_m = _POWER_NOISE_W * np.sqrt(SHORTEST_WINDOW_S * seconds) / (self._car.mass_kg * GRAVITY)
        kinetic_m = self._rise * _SPEED_NOISE * steps.ends_speed[self._knots] / GRAVITY
        calm = np.zeros(self.unknowns)
        gust_m = (self.find_residuals(calm) - self.find_residuals(calm, _GUST))[:count]
        start_s = steps.ends_time_s[self._firsts, 0]
        gusts = np.outer(gust_m, gust_m) * _correlate_in_time(start_s, self._session[self._firsts], _GUST_S)
        in_windows = [np.diag(power_m**2), kinetic_m @ kinetic_m.T, gusts]
        noises = [block_diag(noise, np.zeros((logged, logged))) for noise in in_windows]

        place_m = steps.ends_place_m[self._knots]
        apart_m = cdist(place_m, place_m)
        observe = _HILL_SLOPE * np.vstack([self._rise, np.eye(len(place_m))[self._logged]])
        # A road with long hills is likely to have a steady slope too, which one way alone could not show.
        long_hills = correlate_smoothly(apart_m, _LONG_HILL_M) + correlate_smoothly(apart_m, 10 * _LONG_HILL_M) / 4
        noises += [observe @ hills @ observe.T for hills in (correlate_smoothly(apart_m, _SHORT_HILL_M), long_hills)]

        if logged:
            drift = _correlate_in_time(
                steps.ends_time_s[self._knots][self._logged], self._logged_session, _HEIGHT_DRIFT_S
            )
            in_heights = [_HEIGHT_NOISE_M**2 * np.eye(logged), _HEIGHT_DRIFT_M**2 * drift]
            noises += [block_diag(np.zeros((count, count)), noise) for noise in in_heights]
        return noises


def _correlate_in_time(time_s: Array, session: Indices, lasts_s: float) -> Array:
    return np.asarray(correlate_roughly(np.abs(time_s[:, None] - time_s), lasts_s) * (session[:, None] == session))
