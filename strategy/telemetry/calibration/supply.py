"""The array's efficiency and the pack's resistance, each from its own columns of the logs."""

from collections.abc import Sequence

import numpy as np

from strategy.car.array import DRIVING_AIRFLOW
from strategy.errors import InputError
from strategy.race.ambient import Posture
from strategy.race.course import Course
from strategy.telemetry.calibration.estimate import Estimate
from strategy.telemetry.calibration.telemetry import Log
from strategy.units import MINUTE, Array

_BRIGHT_W_M2 = 200.0
_BLOCK_S = 30 * MINUTE
_SUN_ERROR = {"measured": 0.02, "file": 0.05}
_FEWEST_STEPS = 30
_MOST_DOUBT = 0.25


def fit_array(course: Course, logs: Sequence[Log]) -> Estimate:
    """While driving, when the array is certainly flat. The median over half-hours ignores a full pack's curtailing."""
    array, key = course.car.array, "array.efficiency"
    ratios = np.concatenate([_array_ratios(course, log) for log in logs])
    if len(ratios) < 2:
        return Estimate.kept(key, array.efficiency, "the log has under an hour of driving in good sun")
    value = array.efficiency * float(np.median(ratios))
    measured = all(log.ghi is not None for log in logs)
    if not measured and course.case.spec.weather.source is not None:
        reason = (
            f"the sun is unknown without a ghi column or a weather file; the case's own sky would make it {value:.3f}"
        )
        return Estimate.kept(key, array.efficiency, reason)
    error = float(
        np.hypot(
            1.25 * np.std(ratios) / np.sqrt(len(ratios)) * array.efficiency,
            value * _SUN_ERROR["measured" if measured else "file"],
        )
    )
    if not 0 < value < 0.5 or error > _MOST_DOUBT * value:
        return Estimate.kept(key, array.efficiency, "the array's power does not follow the sun")
    return Estimate(key, array.efficiency, value, error)


def _array_ratios(course: Course, log: Log) -> Array:
    array = course.car.array
    expected_w = course.ambient.sample(Posture.DRIVING, log.distance_m, log.time_s)[0]
    if log.ghi is not None:
        weather = course.case.weather
        ghi, air_c = (weather.at(layer, log.distance_m, log.time_s) for layer in (weather.ghi, weather.temp_air))
        # The case's sky still gives the share that is lost to reflection.
        passed = (
            expected_w / np.maximum(array.power(ghi, air_c, DRIVING_AIRFLOW), 1e-9) if array.reflection_loss else 1.0
        )
        expected_w = array.power(log.ghi, air_c, DRIVING_AIRFLOW) * passed
    good = (log.speed > 0) & (expected_w > _BRIGHT_W_M2 * array.area_m2 * array.efficiency)
    block = np.unique(log.time_s[good] // _BLOCK_S, return_inverse=True)[1]
    return np.bincount(block, log.solar_w[good]) / np.bincount(block, expected_w[good])


def fit_resistance(course: Course, logs: Sequence[Log]) -> Estimate:
    """From each row to the next, the voltage's step against the current's, allowing for the OCV's slow drift."""
    battery, key = course.car.battery, "battery.cell.resistance_ohm"
    prior, per_cell = battery.cell.resistance_ohm, battery.parallel / battery.series
    step_s = float(np.median(np.diff(logs[0].time_s)))
    # Any RC branches keep their values, so what they add within one row is not the ohmic resistance's.
    in_branches = sum(branch.resistance_ohm * -np.expm1(-step_s / branch.tau_s) for branch in battery.cell.rc)
    steps = []
    for log in logs:
        amps, joined = log.battery_w / log.volts, log.joined[1:]
        steps.append(
            np.array([np.diff(log.volts), -np.diff(amps), -(amps[1:] + amps[:-1]) * np.diff(log.time_s)]).T[joined]
        )
    rows = np.concatenate(steps)
    # Large steps only: in small ones the current sensor's own noise would read as no resistance.
    large = (
        np.abs(rows[:, 1]) > max(3 * float(np.median(np.abs(rows[:, 1]))), 0.5)
        if len(rows)
        else np.array([], dtype=bool)
    )
    if large.sum() < _FEWEST_STEPS:
        return Estimate.kept(key, prior, "the current has too few sharp steps")
    rows = rows[large]
    for _ in range(3):
        fitted, *_ = np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)
        misfit = rows[:, 0] - rows[:, 1:] @ fitted
        sound = np.abs(misfit) <= 4 * np.std(misfit) + 1e-9
        rows, misfit = rows[sound], misfit[sound]
    value, error = float(fitted[0]), float(np.std(misfit) / np.linalg.norm(rows[:, 1]))
    if value < -5 * error - 1e-6:
        raise InputError(
            f"{logs[0].path}: the voltage rises with the discharge current, "
            "so its sign is the wrong way round. Add or remove --charge-positive."
        )
    if error > _MOST_DOUBT * value:
        return Estimate.kept(key, prior, "the voltage's steps are lost in its noise")
    # Resistance depends on SoC, warmth and the length of the step, none of which is fitted.
    return Estimate(
        key, prior, max(value * per_cell - float(in_branches), 0.0), float(np.hypot(error, 0.05 * value)) * per_cell
    )
