"""What the car most likely did while it was silent, or while its speedometer was dead."""

from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.progress import MOVING
from strategy.telemetry.expected import FASTEST_KMH, Expected
from strategy.telemetry.mapping import Readings
from strategy.units import KMH, MINUTE, Array, Mask

_GAP_S = 6 * MINUTE
_DRIVING_W = 400.0  # No standing car uses this much.
_ROLLED_M = 200.0
_SPEEDS = np.linspace(0, FASTEST_KMH * KMH, 37)


def bridged(case: Case, belief: Belief, rows: Readings, is_full: bool) -> tuple[Readings, Mask]:
    """From the belief's last row on, with a row a minute through any gap and a speed in every row.

    Also which of those speeds no sensor gave.
    """
    table = np.vstack([belief.last_row, _with_a_working_speedometer(case, rows, is_full).table])
    if rows.time_s[0] - belief.time_s > _GAP_S:
        silent_s = np.arange(belief.time_s + MINUTE / 2, rows.time_s[0], MINUTE)
        silent = np.full((len(silent_s), table.shape[1]), np.nan)
        silent[:, 0] = silent_s
        table = np.vstack([table[:1], silent, table[1:]])
    rows = Readings.of_table(table)
    missing = np.isnan(rows.speed)
    if not missing.any():
        return rows, missing
    first, last = np.flatnonzero(missing)[[0, -1]]
    heard_s = np.append(belief.heard_s.get("speed", -np.inf), rows.time_s[1:][~missing[1:]])
    if np.diff(heard_s, append=rows.time_s[-1]).max() <= _GAP_S:
        return replace(rows, speed=np.interp(rows.time_s, rows.time_s[~missing], rows.speed[~missing])), missing
    speed, odometer_m = rows.speed.copy(), rows.odometer_m.copy()
    end = min(last + 1, len(rows) - 1)
    counted_m = odometer_m[end] - belief.odometer.due_m
    if not 0 <= counted_m <= FASTEST_KMH * KMH * (rows.time_s[end] - belief.time_s):
        counted_m = np.nan
    time_s = rows.time_s[first - 1 : last + 1]
    steps_m = _reckoned(case, belief, time_s, (speed[first - 1], speed[end]), counted_m)
    speed[first : last + 1] = steps_m / np.diff(time_s)
    if np.isfinite(counted_m):
        odometer_m[first : last + 1] = belief.odometer.due_m + np.cumsum(steps_m)
    return replace(rows, speed=speed, odometer_m=odometer_m), missing


def _with_a_working_speedometer(case: Case, rows: Readings, is_full: bool) -> Readings:
    """If it never reads above 0, the odometer stands in for it, or failing that the power that the car uses."""
    if (rows.speed > 0).any():
        return rows
    counted = np.isfinite(rows.odometer_m)
    if counted.sum() > 1:
        rolled_m, seconds = (np.diff(values[counted]) for values in (rows.odometer_m, rows.time_s))
        speed = np.clip(rolled_m / seconds, 0, _SPEEDS[-1])
        is_dead = np.median(speed) * seconds.sum() > _ROLLED_M and len(speed) > 1
        if is_dead or np.isnan(rows.speed).all():
            return replace(rows, speed=np.interp(rows.time_s, rows.time_s[counted][1:], speed))
        return rows
    used_w = rows.volts * rows.amps + rows.solar_w
    if is_full or np.isnan(used_w).all():
        return rows
    if np.nanmedian(used_w) > _DRIVING_W or np.isnan(rows.speed).all():
        speed = np.interp(used_w, Expected.of(case).cruising_w(_SPEEDS), _SPEEDS)
        return replace(rows, speed=np.where(used_w < _DRIVING_W, 0.0, speed))
    return rows


def _reckoned(case: Case, belief: Belief, time_s: Array, ends: tuple[float, float], counted_m: float) -> Array:
    """The metres in each step of a car that keeps the race's hours and serves its stops.

    It covers `counted_m` if the odometer tells that. Otherwise it holds the speeds at the `ends` of the silence.
    """
    progress, calendar = belief.progress, case.calendar
    racing_s = np.diff([calendar.race_clock(max(at_s, progress.held_until_s)) for at_s in time_s])
    start_s = calendar.race_clock(max(time_s[0], progress.held_until_s))
    moving = [speed for speed in ends if speed > MOVING]
    unheard = np.isnan(ends[1]) and not belief.is_hearing("speed")
    speed = float(np.mean(moving)) if moving else belief.cruise * unheard
    if np.isfinite(counted_m):
        to_stop_m, owed_s = _halts(case, belief, start_s, speed or belief.cruise)
        stopped_s = sum(halt_s for at_m, halt_s in zip(to_stop_m, owed_s, strict=True) if at_m < counted_m - _ROLLED_M)
        needed = counted_m / max(racing_s.sum() - stopped_s, counted_m / _SPEEDS[-1], 1.0)
        speed = needed if ends[1] > MOVING else max(needed, belief.cruise)
    if speed <= 0:
        return np.zeros(len(racing_s))

    # The corners of its path, in seconds of racing and in metres: it reaches each stop, and then leaves it.
    to_stop_m, owed_s = _halts(case, belief, start_s, speed)
    corners_m = np.repeat([0.0, *to_stop_m, case.finish_m + speed * racing_s.sum()], 2)[1:-1]
    corners_s = corners_m / speed + np.repeat(np.cumsum([0.0, *owed_s]), 2)
    path_m = np.interp(np.append(0.0, np.cumsum(racing_s)), corners_s, corners_m)
    return np.asarray(np.diff(np.fmin(path_m, counted_m)))


def _halts(case: Case, belief: Belief, start_s: float, speed: float) -> tuple[list[float], list[float]]:
    """How far ahead each stop is, and the seconds of racing there, for a car at `speed` from `start_s` of racing."""
    progress, calendar = belief.progress, case.calendar
    to_stop_m, owed_s = list[float](), list[float]()
    for stop in case.stops[progress.stop :]:
        is_next = not to_stop_m
        is_there = is_next and progress.halted_m is not None
        to_stop_m.append(0.0 if is_there else max(stop.distance_m - belief.distance_m, 0.0))
        arrival_s = leaves_s = start_s + to_stop_m[-1] / speed + sum(owed_s)
        if is_there or not stop.is_passed_at(float(calendar.wall_time(np.array(arrival_s)))):
            hold_s = progress.left_s(case, stop, belief.time_s) if is_next else stop.duration_s + stop.hold_s
            leaves_s = max(arrival_s, calendar.race_clock(stop.opens_s)) + hold_s
            kept_until_s = max(stop.release_s, calendar.closes(stop.night)) if stop.night else stop.release_s
            leaves_s = max(leaves_s, calendar.race_clock(kept_until_s))
        owed_s.append(leaves_s - arrival_s)
    return to_stop_m, owed_s
