"""Runs the checks over a whole log, and leaves its false rows out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from strategy.telemetry.checks.faults import Fault, Sensor, apply_faults, read_sensor
from strategy.telemetry.checks.rows import screen_rows
from strategy.telemetry.checks.runs import Runs
from strategy.telemetry.checks.sensors import find_faults
from strategy.telemetry.checks.timing import Timing, ToldShift, read_timed_rows, time_runs
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.units import DAY, Mask

_NEEDED = ("speed", "volts", "battery_w", "solar_w")
_LONGEST_LOG_S = 30 * DAY
NEEDED_SENSORS: tuple[Sensor, ...] = ("speed", "voltage", "current", "array")


@dataclass(frozen=True, eq=False)
class CheckedLog:
    """A log's sound `readings`, with the `timings` of its clock and the `faults` of its sensors."""

    readings: Readings
    timings: list[Timing]
    faults: list[Fault]


def check_log(
    readings: Readings, expected: Expected, is_in_race_time: bool, told: Sequence[ToldShift] = ()
) -> CheckedLog:
    """Keep only the rows that are sound in speed, voltage and both powers, as far as the log has those channels.

    `readings` are in the log's own order. Unless they are `is_in_race_time`, the race's hours say nothing of the clock.
    """
    readings, timings = _check_clock(readings, expected, is_in_race_time, told)
    faults = find_faults(readings, expected)
    screened = screen_rows(readings, expected)
    sound = apply_faults(screened.sound, faults)
    is_lost = {part: np.isnan(getattr(sound, part)) for part in _NEEDED}
    is_faulty = np.zeros(len(readings), dtype=bool)
    for fault in faults:
        if fault.sensor in NEEDED_SENSORS and fault.kind != "impossible":
            is_false = np.isnan(read_sensor(sound, fault.sensor)) | (fault.treatment == "in doubt")
            is_faulty |= fault.covers(readings.time_s) & is_false
    # A channel with no sound reading at all is not a reason to leave out every row.
    parts = [part for part in _NEEDED if not is_lost[part].all()]
    causes = {
        "missing reading": _any([np.isnan(getattr(readings, part)) for part in parts], len(readings)),
        "dead sensor": is_faulty & (not is_faulty.all()),
        "spike": screened.is_spike,
        "impossible reading": _any([is_lost[part] for part in parts], len(readings)),
    }
    is_kept = np.ones(len(readings), dtype=bool)
    for cause, is_left_out in causes.items():
        sound = sound.without(is_left_out[is_kept], cause)
        is_kept &= ~is_left_out
    return CheckedLog(sound, timings, faults)


def _any(masks: list[Mask], count: int) -> Mask:
    return np.asarray(np.any([np.zeros(count, dtype=bool), *masks], axis=0))


def _check_clock(
    readings: Readings, expected: Expected, is_in_race_time: bool, told: Sequence[ToldShift]
) -> tuple[Readings, list[Timing]]:
    store = _RowsInMemory()
    runs = Runs()
    list(runs.add_rows(readings, store, expected))
    if not runs.runs:
        return readings, []
    longest = max(runs.runs, key=lambda run: store.count(run.id))
    timings = time_runs(runs.runs, expected, told)
    if not (is_in_race_time and expected.calendar and timings[longest.id].is_used):  # It is a test drive.
        middle_s = longest.first_s + sum(one.shift_s for one in told)
        window = (middle_s - _LONGEST_LOG_S, middle_s + _LONGEST_LOG_S)
        timings = time_runs(runs.runs, replace(expected, calendar=None, road=None), told, window)
    timed = read_timed_rows(list(timings.values()), store, -np.inf, np.inf)
    wrong = sum(store.count(timing.run.id) for timing in timings.values() if not timing.is_used)
    repeated = readings.left_out.get("repeated time", 0) + len(readings) - len(timed) - wrong
    left_out = readings.left_out | {"repeated time": repeated, "wrong time": wrong}
    return replace(timed, left_out={cause: count for cause, count in left_out.items() if count}), list(timings.values())


class _RowsInMemory:
    """A `RowStore` for a log. It keeps each run as a list of pieces."""

    def __init__(self) -> None:
        self._pieces = defaultdict[int, list[Readings]](list)

    def add_rows(self, run: int, rows: Readings) -> float | None:
        stored = self.read_rows(run, rows.time_s[0] - 1, rows.time_s[-1])
        new = rows[~np.isin(rows.time_s, stored.time_s)]
        if not len(new):
            return None
        self._pieces[run].append(new)
        return float(new.time_s[0])

    def read_rows(self, run: int, after_s: float, until_s: float) -> Readings:
        pieces = (piece for piece in self._pieces[run] if piece.time_s[-1] > after_s and piece.time_s[0] <= until_s)
        parts = [piece[slice(*np.searchsorted(piece.time_s, [after_s, until_s], side="right"))] for piece in pieces]
        rows = Readings.join([Readings.empty(), *parts])
        return rows[np.argsort(rows.time_s, kind="stable")] if len(parts) > 1 else rows

    def count(self, run: int) -> int:
        return sum(map(len, self._pieces[run]))
