"""Calibration: fitting the car's parameters to its logs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from strategy.car.car import Car
from strategy.case.case import Case
from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError
from strategy.files.document import as_toml
from strategy.messages import Message
from strategy.race.ambient import Ambient
from strategy.telemetry.calibration.array import fit_array
from strategy.telemetry.calibration.estimate import Estimate
from strategy.telemetry.calibration.gain import Gain, fit_gain
from strategy.telemetry.calibration.intervals import STRETCH_M, Intervals
from strategy.telemetry.calibration.load import FORECAST_WIND, MEASURED_WIND, UNKNOWN_WIND, WindError, fit_load
from strategy.telemetry.calibration.racing import drop_charger_rows, infer_loops
from strategy.telemetry.calibration.resistance import fit_resistance
from strategy.telemetry.calibration.verdict import judge_fit
from strategy.telemetry.expected import WORST_GAIN, Expected
from strategy.telemetry.log import Log, read_logs_in_order
from strategy.telemetry.placing import Misplaced, Placement
from strategy.units import HOUR, KM, WH

WINDY_DAY_MS = 3.0
_FEWEST_ROWS = 20
_SHORTEST_M = 5 * KM
_BEYOND_THE_WEATHER_S = 2 * HOUR
_AUXILIARIES = ("aux_w", "parked_aux_w")
_SUSPECT_AUX_W = 25.0  # over the case's


@dataclass(frozen=True)
class Calibration:
    """The fitted car, and how well it fits.

    `rms_wh` has each log's error per 25 km, before and after the fit. `windy_day_wh` is what a headwind adds to 25 km.
    """

    car: Car
    estimates: list[Estimate]
    gain: Gain
    misfit: float
    rms_wh: list[tuple[float | None, float | None]]
    windy_day_wh: float
    doubts: list[str]
    notes: list[str]

    def car_file(self) -> str:
        return render_car_file(self.car, self.estimates, self.doubts, "strategy calibrate")


def render_car_file(car: Car, estimates: Sequence[Estimate], doubts: Sequence[str], command: str) -> str:
    """Return the text of a fitted car's file. Its comments give the `command` that fitted it, and each error."""
    lines = [*doubts, f"Fitted to telemetry by `{command}`. Errors are one standard deviation."]
    for found in estimates:
        verdict = f"kept, since {found.reason}" if found.error is None else f"{found.value:.4g} +/- {found.error:.2g}"
        lines.append(f"{found.key}: {verdict}")
    return as_toml("car", car, lines)


def read_logs(
    case: Case,
    paths: Sequence[Path],
    notes: list[str],
    days: Sequence[int] = (),
    placings: Sequence[Placement] = (),
    keys: TelemetrySpec | None = None,
) -> list[Log]:
    """Read logs by `keys`, or else by the case's `[telemetry]` table. Refuse one that lacks what a fit needs."""
    logs = read_logs_in_order(paths, keys or case.spec.telemetry, Expected.of(case), days, placings, complete=True)
    for log in logs:
        if len(log.readings) < _FEWEST_ROWS or not log.contiguous.any():
            text = "{path}: has only {rows} sound rows, too few to fit to. Give a longer log."
            raise InputError("log_too_short", text, path=log.path, rows=len(log.readings))
        if np.isnan(log.readings.speed + log.readings.volts + log.readings.used_w).any():
            text = "{path}: has no moment at which the speed, the pack and the array all report."
            raise InputError("channels_never_together", text, path=log.path)
        notes += log.notes
    return logs


def calibrate(case: Case, logs: Sequence[Log]) -> Calibration:
    """Fit the car to the logs. Raise `InputError` if they are too short or from other days, or if the fit is absurd."""
    about_loops: list[str] = []
    as_driven = infer_loops(case, logs, about_loops)
    logs = [drop_charger_rows(case, log) for log in logs]
    case = as_driven
    ambient = Ambient(case.weather, case.car.array).along(case)
    gain = fit_gain(logs)
    name = ", ".join(str(log.path) for log in logs)
    steps = [Intervals.of(log, case, ambient, gain) for log in logs]
    driven_m = sum(part.driven_m for part in steps)
    if driven_m < _SHORTEST_M:
        text = (
            "{logs}: the car drives {driven_km:.1f} km, too little to fit to. "
            "Give a longer log, of {least_km:g} km at the least."
        )
        raise InputError("drive_too_short", text, logs=name, driven_km=driven_m / KM, least_km=_SHORTEST_M / KM)
    for log in logs:
        _check_dates(case, log)

    load = fit_load(case.car, steps, [_choose_wind_error(case, log) for log in logs])
    loads, notes = add_sensor_errors(load.estimates, logs, steps, gain)
    estimates = [*loads, *fit_array(case, ambient, logs, gain), fit_resistance(case.car.battery, logs)]
    reasons = judge_fit(estimates, load, logs, name)
    car = apply_estimates(case.car, estimates)
    windy_j = sum(float((part.error_j(car, WINDY_DAY_MS) - part.error_j(car)).sum()) for part in steps)
    return Calibration(
        car=car,
        estimates=estimates,
        gain=gain,
        misfit=load.misfit,
        rms_wh=[(part.rms_wh(case.car), part.rms_wh(car)) for part in steps],
        windy_day_wh=windy_j / WH * STRETCH_M / driven_m,
        doubts=reasons,
        notes=[*about_loops, *notes],
    )


def _check_dates(case: Case, log: Log) -> None:
    first_s, last_s = case.weather.time_s[[0, -1]]
    moving_s = log.time_s[log.readings.speed > 0]
    outside = (moving_s < first_s - _BEYOND_THE_WEATHER_S) | (moving_s > last_s + _BEYOND_THE_WEATHER_S)
    if log.in_known_weather and outside.any():
        text = (
            "{path}: is from {time}, outside the case's days or weather. Give its race day, or weather that covers it."
        )
        raise Misplaced("log_outside_weather", text, path=log.path, time=case.calendar.iso(moving_s[outside][0]))


def _choose_wind_error(case: Case, log: Log) -> WindError:
    if np.isfinite(log.readings.headwind).mean() > 0.5:
        return MEASURED_WIND
    return FORECAST_WIND if case.spec.weather.source is None and log.in_known_weather else UNKNOWN_WIND


def add_sensor_errors(
    estimates: Sequence[Estimate], logs: Sequence[Log], steps: Sequence[Intervals], gain: Gain
) -> tuple[list[Estimate], list[str]]:
    """Widen the errors by the sensors' gain error. The auxiliary load suffers most, since it is a small difference."""
    standing_w = np.concatenate([part.solar_w[part.speed == 0] for part in steps])
    sun_w = float(standing_w.mean()) if len(standing_w) else 0.0
    by_load = any(log.has("load_w", "load_a") for log in logs)
    checked = []
    notes: list[str] = []
    for found in estimates:
        is_aux = found.key in _AUXILIARIES
        if found.error is None:
            checked.append(found)
        elif is_aux and by_load and found.value < found.prior:
            checked.append(Estimate.kept(found.key, found.prior, "the logged load may leave the auxiliaries out"))
        else:
            from_sun_w = (gain.error or 0.0) * sun_w if is_aux else 0.0
            errors = [found.error, gain.uncertainty * found.value, from_sun_w]
            checked.append(replace(found, error=float(np.linalg.norm(errors))))
        if is_aux and gain.error is None and _SUSPECT_AUX_W < found.value - found.prior < WORST_GAIN * sun_w:
            text = (
                "Part of {key} may be a sensor's gain: the car stands only in one strength of sun. "
                "Log ten minutes of standing in the shade to tell."
            )
            notes.append(Message("aux_may_be_gain", text, key=found.key))
    return checked, notes


def apply_estimates(car: Car, estimates: Sequence[Estimate]) -> Car:
    keys = car.model_dump()
    for found in (found for found in estimates if found.error is not None):
        *tables, last = found.key.split(".")
        holder = keys
        for table in tables:
            holder = holder[table]
        holder[last] = max(float(f"{found.value:.4g}"), 0.0)
    return Car.model_validate(keys)
