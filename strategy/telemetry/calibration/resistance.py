"""Fitting the pack's resistance to how its voltage follows its current."""

from collections.abc import Sequence

import numpy as np

from strategy.car.battery import Battery
from strategy.telemetry.calibration.estimate import Estimate
from strategy.telemetry.checks.rows import find_contiguous
from strategy.telemetry.log import Log
from strategy.telemetry.mapping import Readings

_FEWEST_STEPS = 30
_SMALLEST_STEP_A = 0.5
_MOST_UNCERTAINTY = 0.25


def _drop_held_rows(readings: Readings) -> Readings:
    """Leave out the rows in which the logger repeats its last reading, which would look like no resistance at all."""
    readings = readings.without(~readings.paired, "held")
    held = (np.diff(readings.volts, prepend=0) == 0) | (np.diff(readings.battery_w / readings.volts, prepend=0) == 0)
    return readings.without(held, "held")


def fit_resistance(battery: Battery, logs: Sequence[Log]) -> Estimate:
    """Fit the steps in voltage to the steps in current by least squares, with a term for the OCV's slow drift."""
    key = "battery.cell.resistance_ohm"
    prior = battery.cell.resistance_ohm
    per_cell = battery.parallel / battery.series
    paired = [_drop_held_rows(log.readings) for log in logs]
    steps_s = np.concatenate([np.diff(readings.time_s) for readings in paired])
    if len(steps_s) < _FEWEST_STEPS:
        return Estimate.kept(key, prior, "the voltage and the current seldom change together")
    step_s = float(np.median(steps_s))
    # Any RC branches keep their values, so what they add within one row is not the ohmic resistance's.
    in_branches = sum(branch.resistance_ohm * -np.expm1(-step_s / branch.tau_s) for branch in battery.cell.rc)
    steps = []
    for readings in paired:
        amps = readings.battery_w / readings.volts
        charge = (amps[1:] + amps[:-1]) * np.diff(readings.time_s)
        steps.append(np.array([np.diff(readings.volts), -np.diff(amps), -charge]).T[find_contiguous(readings.time_s)])
    rows = np.concatenate(steps)
    # Large steps only: in small ones the current sensor's own noise would read as no resistance.
    large = np.abs(rows[:, 1]) > max(3 * float(np.median(np.abs(rows[:, 1]))), _SMALLEST_STEP_A)
    if large.sum() < _FEWEST_STEPS:
        return Estimate.kept(key, prior, "the current has too few sharp steps")
    rows = rows[large]
    for _ in range(3):  # Each round drops the outliers of the one before.
        fitted, *_ = np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)
        misfit = rows[:, 0] - rows[:, 1:] @ fitted
        sound = np.abs(misfit) <= 4 * np.std(misfit) + 1e-9
        rows = rows[sound]
        misfit = misfit[sound]
    value = float(fitted[0])
    error = float(np.std(misfit) / np.linalg.norm(rows[:, 1]))
    if error >= _MOST_UNCERTAINTY * value:
        return Estimate.kept(key, prior, "the voltage's steps are lost in its noise")
    # Resistance depends on SoC, warmth and the length of the step, none of which is fitted.
    return Estimate(
        key, prior, max(value * per_cell - float(in_branches), 0.0), float(np.hypot(error, 0.05 * value)) * per_cell
    )
