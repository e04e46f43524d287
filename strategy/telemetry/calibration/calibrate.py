"""From logs to a car file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from strategy.car.car import Car
from strategy.case.aims import MAX_DAYS
from strategy.case.case import Case
from strategy.errors import InputError
from strategy.files.document import FORMAT
from strategy.files.table import TableOptions
from strategy.files.writing import as_toml
from strategy.race.course import Course
from strategy.telemetry.calibration.estimate import Estimate
from strategy.telemetry.calibration.load import Intervals, fit_load
from strategy.telemetry.calibration.supply import fit_array, fit_resistance
from strategy.telemetry.calibration.telemetry import Log, Placing, read_log
from strategy.units import DAY, KM


@dataclass(frozen=True)
class Calibration:
    car: Car
    estimates: list[Estimate]
    summary: dict[str, Any]

    def car_file(self) -> str:
        lines = ["Fitted to telemetry by `strategy calibrate`. Errors are one standard deviation."]
        for found in self.estimates:
            verdict = (
                f"kept, since {found.reason}" if found.error is None else f"{found.value:.4g} +/- {found.error:.2g}"
            )
            lines.append(f"{found.key}: {verdict}")
        return as_toml("car", self.car, lines)


def read_logs(
    case: Case,
    paths: Sequence[Path],
    notes: list[str],
    days: Sequence[int] = (),
    kms: Sequence[str] = (),
    options: TableOptions | None = None,
    charge_positive: bool = False,
) -> list[Log]:
    """Without `days` and `kms`, the logs are the race's days in order, each starting where the last ended."""
    for option, given in (("--day", days), ("--km", kms)):
        if given and len(given) != len(paths):
            raise InputError(
                f"{option}: is given {len(given)} times for {len(paths)} logs. Give it once for each, in order."
            )
    if not all(1 <= day <= MAX_DAYS for day in days):
        raise InputError(f"--day: give the race day of each log, from 1 to {MAX_DAYS}.")
    logs: list[Log] = []
    for number, path in enumerate(paths):
        start_km, end_km = _span(kms[number]) if kms else (None, None)
        placing = Placing(
            days[number] if days else number + 1, start_km, end_km, logs[-1].distance_m[-1] if logs else 0.0
        )
        logs.append(read_log(path, case, placing, options or TableOptions(), charge_positive, notes))
        first_s, last_s = case.weather.time_s[[0, -1]]
        moving_s = logs[-1].time_s[logs[-1].speed > 0]
        if len(moving_s) and not (first_s - DAY / 12 <= moving_s[0] and moving_s[-1] <= last_s + DAY / 12):
            raise InputError(
                f"{path}: is from {case.calendar.iso(moving_s[0])}, outside the case's days or weather. "
                "Set race.start to the log's date, or give --day."
            )
    return logs


def _span(text: str) -> tuple[float, float | None]:
    try:
        start, *end = (float(part) for part in text.split(":", 1))
        if all(map(math.isfinite, (start, *end))):
            return start, end[0] if end else None
    except ValueError:
        pass
    raise InputError(f"--km {text}: write where the log begins, or where it begins and ends, like 535 or 535:1074.")


def calibrate(case: Case, logs: Sequence[Log], notes: list[str]) -> Calibration:
    course = Course.of(case)
    resistance = fit_resistance(course, logs)  # First, since it finds a current with the wrong sign.
    estimates = [*fit_load(course, logs), fit_array(course, logs), resistance]
    keys = case.car.model_dump()
    for found in (found for found in estimates if found.error is not None):
        *tables, last = found.key.split(".")
        holder = keys
        for table in tables:
            holder = holder[table]
        holder[last] = max(float(f"{found.value:.4g}"), 0.0)
    car = Car.model_validate(keys)
    summary = {
        "format": FORMAT,
        "command": "calibrate",
        "case": case.name,
        "parameters": {
            found.key: {
                "prior": found.prior,
                "value": found.value,
                "error": found.error,
                "fitted": found.error is not None,
                "reason": found.reason,
            }
            for found in estimates
        },
        "logs": [
            {
                "file": log.path.name,
                "start_time": case.calendar.iso(log.time_s[0]),
                "start_km": log.distance_m[0] / KM,
                "end_km": log.distance_m[-1] / KM,
                "prior_rms_wh": rms_per_25_km(course, log, case.car),
                "fitted_rms_wh": rms_per_25_km(course, log, car),
            }
            for log in logs
        ],
        "warnings": [*case.notes, *notes],
    }
    return Calibration(car, estimates, summary)


def rms_per_25_km(course: Course, log: Log, car: Car) -> float | None:
    """How well `car` predicts the energy used, from the log's speeds and the case's road and wind alone."""
    errors = Intervals.of(course, log).errors_wh(car)
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else None
