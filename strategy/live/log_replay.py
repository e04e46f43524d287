"""Feeds recorded logs to the live loop, and measures how well it predicted them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from strategy.case.telemetry import TelemetrySpec
from strategy.live.live import Live
from strategy.live.notes import CorrectKm
from strategy.live.tracking.tracker import is_near_the_race
from strategy.messages import add_context
from strategy.rules.rulebook import INSTANT_S
from strategy.telemetry.calibration.intervals import STRETCH_M
from strategy.telemetry.estimator.prediction_error import prediction_error_j
from strategy.telemetry.expected import Expected
from strategy.telemetry.log import Log, read_logs_in_order
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import Misplaced, Placement
from strategy.units import KM, WH

_SAME_PLACE_M = 100.0


@dataclass(frozen=True)
class LogFigures:
    """What the loop made of one log. `notes` say how the log was read.

    `next_25km_rms_wh` is the error in the energy used over each whole 25 km, predicted from what was known before it
    and the speeds then driven. It is None for a log with no such stretch.
    """

    log: str
    rows: int
    start_km: float
    end_km: float
    start_soc: float
    end_soc: float
    end_soc_error: float
    next_25km_rms_wh: float | None
    notes: list[str]


def replay_logs(
    live: Live,
    paths: Sequence[Path],
    days: Sequence[int] = (),
    placings: Sequence[Placement] = (),
    keys: TelemetrySpec | None = None,
) -> list[LogFigures]:
    """Read all the logs, then feed each in turn. `days`, `placings` and `keys` are as in `calibrate`."""
    case = live.case
    logs = read_logs_in_order(paths, keys or case.spec.telemetry, Expected.of(case), days, placings)
    for log in logs:
        if not log.track.on_route or not is_near_the_race(case, log.time_s).any():
            text = "{path}: is not from the case's race. {notes:sentences}"
            raise Misplaced("log_of_another_race", text, path=log.path, notes=log.notes)
    return [_replay_log(live, log, index < len(placings)) for index, log in enumerate(logs)]


def _replay_log(live: Live, log: Log, is_placed: bool) -> LogFigures:
    # Where the user says that it ran, its distance stands in for an odometer.
    rows = replace(log.readings, odometer_m=log.distance_m) if is_placed else log.readings
    table = rows.table
    live.feed_readings(Readings.of_table(table[:1]))
    latest = live.belief()
    is_new = latest.time_s <= log.time_s[0] + INSTANT_S
    if is_placed and is_new and abs(latest.distance_m - log.distance_m[0]) > _SAME_PLACE_M:
        live.tell(CorrectKm(km=float(log.distance_m[0]) / KM))

    moving = np.flatnonzero(rows.speed > 0)
    marks_m = np.arange(log.distance_m[0], log.distance_m[-1], STRETCH_M)[1:]
    ends = [int(moving[0]), *np.searchsorted(log.distance_m, marks_m).tolist()] if len(moving) else [0]
    live.feed_readings(Readings.of_table(table[: ends[0] + 1]))
    start = live.belief(log.time_s[ends[0]] + INSTANT_S)
    errors_j = []
    for first, last in pairwise(ends):
        stretch = Readings.of_table(table[first : last + 1])
        belief = live.belief(log.time_s[first] + INSTANT_S)
        error_j = prediction_error_j(live.outlook(belief.time_s), belief, stretch, log.distance_m[first : last + 1])
        if error_j is not None:
            errors_j.append(error_j)
        live.feed_readings(stretch)
    live.feed_readings(Readings.of_table(table[ends[-1] :]))
    end = live.belief(log.time_s[-1] + INSTANT_S)
    problems = log.detection.problems.values()
    return LogFigures(
        log=str(log.path),
        rows=len(rows),
        start_km=start.distance_m / KM,
        end_km=end.distance_m / KM,
        start_soc=start.soc,
        end_soc=end.soc,
        end_soc_error=end.ekf.sd("soc"),
        next_25km_rms_wh=float(np.sqrt(np.mean(np.square(errors_j)))) / WH if errors_j else None,
        notes=[*(add_context(problem, "{path}: {problem}", path=log.path.name) for problem in problems), *log.notes],
    )
