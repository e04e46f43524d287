"""Fitting the car to a test drive: a short drive on any road, with no race's route or weather to go by."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from strategy.car.array import DRIVING_AIRFLOW
from strategy.car.car import Car
from strategy.errors import InputError
from strategy.messages import message_of
from strategy.telemetry.calibration.array import BRIGHT_W_M2, Blocks, scale_efficiency
from strategy.telemetry.calibration.calibrate import add_sensor_errors, apply_estimates
from strategy.telemetry.calibration.estimate import Estimate
from strategy.telemetry.calibration.gain import Gain, fit_gain
from strategy.telemetry.calibration.load import LoadFit
from strategy.telemetry.calibration.next_drive import advise_driving, advise_standing, explain_weak_fit, find_obstacle
from strategy.telemetry.calibration.outing import Air, Outing
from strategy.telemetry.calibration.resistance import fit_resistance
from strategy.telemetry.calibration.road_load import fit_road_load
from strategy.telemetry.calibration.verdict import judge_fit
from strategy.telemetry.calibration.windows import Steps
from strategy.telemetry.expected import Expected
from strategy.telemetry.log import Log
from strategy.telemetry.signals import Signal
from strategy.units import MINUTE, Array, Measure
from strategy.weather.sun import Sun, clear_sky_index

# The most that each value may be in doubt, as a share of itself. Otherwise the case's value is kept.
_MOST_CDA_ERROR = 0.13
_MOST_CRR_ERROR = 0.2
_USUAL_CRR = (0.003, 0.008)  # A fitted Crr outside this range does not widen or narrow that limit.
_MOST_AUX_ERROR = 0.5
_SMALL_AUX_W = 40.0
# Errors that no drive can show, as shares.
_DRIVE_ERROR = 0.03  # of the drive's efficiency, the current sensor and the speedometer together
_DENSITY_ERROR = 0.03  # for each of the air's temperature and the altitude that is not known
_SUN_SENSOR_ERROR = 0.02  # between the array's sensor and the pack's
_CLEAR_GAIN = 3.0  # standard errors
_DRIVING_AUX_ERROR = 0.3
_LEAST_STANDING_S = 30.0
_SUN_BLOCK_S = 2 * MINUTE
_FEWEST_SUN_BLOCKS = 3
_BRIGHTEST_INDEX = 1.3  # If it is usually brighter than this many clear skies, the logger's clock is wrong.


@dataclass(frozen=True)
class DriveFit:
    """What a test drive shows of the car. `car` is None if nothing was fitted, or if the fit is absurd.

    `advice` says what to drive next, and `doubts` why the fit should not be trusted.
    """

    outings: list[Outing]
    estimates: list[Estimate]
    car: Car | None
    advice: list[str]
    doubts: list[str]
    notes: list[str]

    @property
    def is_complete(self) -> bool:
        """Whether both drag and rolling resistance were fitted."""
        return self.car is not None and all(found.error is not None for found in self.estimates[:2])


def fit_drive(car: Car, logs: Sequence[Log], heights: Sequence[Signal | None], air: Air, measure: Measure) -> DriveFit:
    """Fit what the logs can show, and keep the case's value for the rest. Each log needs every needed channel."""
    gain = fit_gain(logs)
    if abs(gain.lost) < _CLEAR_GAIN * (gain.error or 0.0):  # A few short halts can seem to show one by chance.
        gain = Gain()
    outings = [Outing.of(log, height, car, air, gain) for log, height in zip(logs, heights, strict=True)]
    outings = [outing for outing in outings if outing.is_contiguous.any()]
    if not outings:
        return DriveFit([], [], None, [advise_standing()], [], [])
    auxiliaries, aux_w, aux_error_w = _fit_auxiliaries(car, outings, gain)
    steps = Steps.of(outings, car, aux_w)
    road_load = _fit_drag_and_rolling(car, steps, aux_error_w, outings, air, measure)
    loads, notes = add_sensor_errors([*road_load, *auxiliaries], logs, [one.steps for one in outings], gain)
    estimates = [*loads, _fit_array(car, outings, air, gain), _fit_pack(car, logs)]

    advice: list[str] = [] if _count_standing_s(outings) >= _LEAST_STANDING_S else [advise_standing()]
    advice += advise_driving(steps, car, measure, is_fitted=all(found.error is not None for found in road_load))
    try:
        doubts = judge_fit(estimates, LoadFit(loads, 0.0, _compare_energy(car, loads, steps)), logs, "The test drive")
    except InputError as error:
        kept = [Estimate.kept(found.key, found.prior, "the fit is bad") for found in estimates]
        return DriveFit(outings, kept, None, advice, [error.message], [])
    is_fitted = any(found.error is not None for found in estimates)
    return DriveFit(outings, estimates, apply_estimates(car, estimates) if is_fitted else None, advice, doubts, notes)


def _count_standing_s(outings: Sequence[Outing]) -> float:
    return sum(float(outing.steps.seconds[outing.is_standing].sum()) for outing in outings)


def _fit_auxiliaries(car: Car, outings: Sequence[Outing], gain: Gain) -> tuple[list[Estimate], float, float]:
    """Fit the load of the standing car. Also return the load that the log holds while driving, and its error."""
    priors = {"aux_w": car.aux_w} | ({} if car.parked_aux_w is None else {"parked_aux_w": car.parked_aux_w})
    if _count_standing_s(outings) < _LEAST_STANDING_S:
        kept = [Estimate.kept(key, prior, "the car hardly stands still") for key, prior in priors.items()]
        return kept, car.aux_w, max(car.aux_w, _SMALL_AUX_W) / 2
    used_w = np.concatenate([outing.steps.used_w[outing.is_standing] for outing in outings])
    sun_w = np.concatenate([outing.steps.solar_w[outing.is_standing] for outing in outings])
    standing_w = float(np.median(used_w))
    from_sun_w = _SUN_SENSOR_ERROR * float(np.median(sun_w)) if gain.error is None else 0.0
    error_w = float(np.linalg.norm([2 * used_w.std() / np.sqrt(len(used_w)), from_sun_w, 1.0]))
    is_sure = standing_w > 0 and error_w < _MOST_AUX_ERROR * max(standing_w, _SMALL_AUX_W)

    def estimate(key: str, error_w: float) -> Estimate:
        if is_sure:
            return Estimate(key, priors[key], standing_w, error_w)
        return Estimate.kept(key, priors[key], "the standing car's load is lost in the errors of its sensors")

    if car.parked_aux_w is None:
        return [estimate("aux_w", error_w)], standing_w, error_w
    # The car has a load of its own for driving, which is at least that of standing.
    driving_error_w = float(np.hypot(error_w, _DRIVING_AUX_ERROR * max(car.aux_w, standing_w)))
    parked = estimate("parked_aux_w", error_w)
    if standing_w > car.aux_w:
        return [estimate("aux_w", driving_error_w), parked], standing_w, driving_error_w
    driving = Estimate.kept("aux_w", car.aux_w, "only the load of the standing car can be measured alone")
    is_motor_alone = all(outing.log.has("load_w", "load_a") for outing in outings) and standing_w < car.parked_aux_w / 2
    return [driving, parked], standing_w if is_motor_alone else car.aux_w, driving_error_w


def _fit_drag_and_rolling(
    car: Car, steps: Steps, aux_error_w: float, outings: Sequence[Outing], air: Air, measure: Measure
) -> list[Estimate]:
    """Fit CdA and Crr. Each is taken only if it is sure whatever the other is."""
    obstacle = find_obstacle(steps)
    if obstacle:
        return [Estimate.kept("cda_m2", car.cda_m2, obstacle), Estimate.kept("crr", car.crr, obstacle)]
    found = fit_road_load(car, steps, aux_error_w)
    reason = explain_weak_fit(steps, measure)
    drag = Estimate.kept("cda_m2", car.cda_m2, reason)
    rolling = Estimate.kept("crr", car.crr, reason)
    if found.cda_error_m2 < _MOST_CDA_ERROR * min(abs(found.cda_m2), 2 * car.cda_m2):
        lacks_altitude = air.altitude_m is None and any(outing.height_m is None for outing in outings)
        shares = [_DRIVE_ERROR, _DENSITY_ERROR * (air.temperature_c is None), _DENSITY_ERROR * lacks_altitude]
        error_m2 = np.hypot(found.cda_error_m2, found.cda_m2 * np.linalg.norm(shares))
        drag = Estimate("cda_m2", car.cda_m2, found.cda_m2, float(error_m2))
    if found.crr_error < _MOST_CRR_ERROR * np.clip(found.crr, *_USUAL_CRR):
        rolling = Estimate("crr", car.crr, found.crr, float(np.hypot(found.crr_error, _DRIVE_ERROR * found.crr)))
    return [drag, rolling]


def _compare_energy(car: Car, loads: Sequence[Estimate], steps: Steps) -> float:
    """Return the energy that the fitted car needs at the speeds that were driven, over what the case's car needs."""
    fitted = car.model_copy(update={found.key: found.value for found in loads})
    speed = steps.speed[steps.is_pulling]
    if not len(speed):
        return 1.0
    return float(Expected(fitted).cruising_w(speed).sum() / Expected(car).cruising_w(speed).sum())


def _fit_array(car: Car, outings: Sequence[Outing], air: Air, gain: Gain) -> Estimate:
    """Fit the array's efficiency to a pyranometer's readings, while driving in good sun."""
    array = car.array
    lit = [outing for outing in outings if outing.log.has("ghi") and outing.log.has("solar_w", "solar_a")]
    if not lit:
        return Estimate.kept("array.efficiency", array.efficiency, "no sensor measures the sun")
    if array.yield_by_sun:
        return Estimate.kept("array.efficiency", array.efficiency, "the array's table needs a race: use calibrate")
    parts = []
    shares = [_find_unreflected_share(outing, array.reflection_loss) for outing in lit]
    for outing, share in zip(lit, shares, strict=True):
        ghi = (outing.ghi[1:] + outing.ghi[:-1]) / 2
        expected_w = array.power(ghi * (1.0 if share is None else share[1:]), np.array(air.celsius), DRIVING_AIRFLOW)
        good = outing.is_contiguous & (outing.steps.speed > 0) & (ghi > BRIGHT_W_M2) & (expected_w > 0)
        parts.append((outing.steps.time_s[good] // _SUN_BLOCK_S, outing.steps.solar_w[good], expected_w[good]))
    blocks = Blocks.of(parts)
    if len(blocks.ratios) < _FEWEST_SUN_BLOCKS:
        return Estimate.kept("array.efficiency", array.efficiency, "there is too little driving in good sun")
    return scale_efficiency(array, blocks, "measured", 1, gain, all(share is not None for share in shares))


def _find_unreflected_share(outing: Outing, has_reflection_loss: bool) -> Array | None:
    """Return the share of the sun that enters the flat array in each sample. It needs the place and the true time."""
    rows = outing.log.readings
    fixes = np.flatnonzero(np.isfinite(rows.latitude + rows.longitude))
    ghi = np.nan_to_num(outing.ghi)
    is_bright = ghi > BRIGHT_W_M2
    if not (has_reflection_loss and outing.log.detection.hour_known and len(fixes) and is_bright.any()):
        return None
    fix = fixes[[len(fixes) // 2]]
    sun = Sun.over(rows.latitude[fix], rows.longitude[fix], np.zeros(1), outing.time_s)
    if np.median(clear_sky_index(ghi, sun.clear_sky().ghi[0])[is_bright]) > _BRIGHTEST_INDEX:
        return None
    entering = sun.optics(0.0, reflection_loss=True).poa_irradiance(sun.decompose(ghi[None], None))[0]
    return np.asarray(entering / np.maximum(ghi, 1.0))


def _fit_pack(car: Car, logs: Sequence[Log]) -> Estimate:
    """Fit a cell's resistance, if the pack's current is known and the case has the right number of cells."""
    found = fit_resistance(car.battery, logs)
    if not all(log.has("battery_w", "battery_a", "solar_w", "solar_a") for log in logs):
        return Estimate.kept(found.key, found.prior, "the pack's own current is not logged")
    if any(message_of(note).code == "voltage_odd" for log in logs for note in log.detection.notes):
        return Estimate.kept(found.key, found.prior, "the voltage does not fit the case's pack")
    return found
