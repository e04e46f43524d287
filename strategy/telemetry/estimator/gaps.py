"""Fill the gaps in the telemetry: what the car most likely did while it was silent, or its speedometer was dead."""

import math
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.rules.phases import Drive, Ended, Stand
from strategy.rules.rulebook import Rulebook
from strategy.rules.state import RaceState
from strategy.rules.timeline import Timeline
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.progress import MOVING
from strategy.telemetry.estimator.rest import make_rest_of_race
from strategy.telemetry.expected import FASTEST_KMH, Expected
from strategy.telemetry.mapping import Readings
from strategy.units import KMH, MINUTE, Array, Mask

_GAP_S = 6 * MINUTE  # A shorter silence is bridged by interpolation, and a longer one by dead reckoning.
_DRIVING_W = 400.0  # No standing car uses this much.
_ROLLED_M = 200.0  # A car that has gone this far has really moved.
_SPEEDS = np.linspace(0, FASTEST_KMH * KMH, 37)


def fill_gaps(case: Case, belief: Belief, rows: Readings, is_full: bool) -> tuple[Readings, Mask]:
    """Return `rows`, starting with the belief's last row, with a row a minute through any gap and a speed in each.

    The second result marks the rows whose speed came from no sensor.
    """
    table = np.vstack([belief.last_row, _repair_dead_speedometer(case, rows, is_full).table])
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
    return _reckon_rows(case, belief, rows, first, last), missing


def _reckon_rows(case: Case, belief: Belief, rows: Readings, first: int, last: int) -> Readings:
    """Fill in the speed and the odometer of the rows from `first` to `last`, by dead reckoning."""
    speed = rows.speed.copy()
    odometer_m = rows.odometer_m.copy()
    end = min(last + 1, len(rows) - 1)
    counted_m = odometer_m[end] - belief.odometer.due_m
    if not 0 <= counted_m <= FASTEST_KMH * KMH * (rows.time_s[end] - belief.time_s):
        counted_m = np.nan  # The odometer is silent too, or it has been reset.
    time_s = rows.time_s[first - 1 : last + 1]
    steps_m = _reckon_steps_m(case, belief, time_s, (speed[first - 1], speed[end]), counted_m)
    speed[first : last + 1] = steps_m / np.diff(time_s)
    if np.isfinite(counted_m):
        odometer_m[first : last + 1] = belief.odometer.due_m + np.cumsum(steps_m)
    return replace(rows, speed=speed, odometer_m=odometer_m)


def _repair_dead_speedometer(case: Case, rows: Readings, is_full: bool) -> Readings:
    """Replace a speed that never reads above 0: from the odometer, or else from the power that the car uses."""
    if (rows.speed > 0).any():
        return rows
    counted = np.isfinite(rows.odometer_m)
    if counted.sum() > 1:
        seconds = np.diff(rows.time_s[counted])
        speed = np.clip(np.diff(rows.odometer_m[counted]) / seconds, 0, _SPEEDS[-1])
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


def _reckon_steps_m(case: Case, belief: Belief, time_s: Array, ends: tuple[float, float], counted_m: float) -> Array:
    """Estimate the metres between each two of `time_s` by dead reckoning, for a car that keeps the race's rules.

    The car covers `counted_m`, if the odometer tells that. Otherwise it holds the speeds at the `ends` of the silence.
    """
    moving = [speed for speed in ends if speed > MOVING]
    speed = float(np.mean(moving)) if moving else 0.0
    if not moving and np.isnan(ends[1]) and not belief.is_hearing("speed"):
        speed = belief.cruise
    rulebook = _rulebook_from(case, belief, float(time_s[0]))
    if np.isfinite(counted_m):
        needed = _find_speed_to_cover(rulebook, counted_m, float(time_s[-1]), speed or belief.cruise)
        speed = needed if ends[1] > MOVING else max(needed, belief.cruise)
    if speed <= 0:
        return np.zeros(len(time_s) - 1)
    spells = _drive_steadily(rulebook, speed).spells
    corners_s = [rulebook.start.time_s, *(spell.end_s for spell in spells)]
    corners_m = [0.0, *(spell.end_m - rulebook.start.distance_m for spell in spells)]
    return np.asarray(np.diff(np.fmin(np.interp(time_s, corners_s, corners_m), counted_m)))


def _rulebook_from(case: Case, belief: Belief, time_s: float) -> Rulebook:
    """Return the rules for a car that sets off from where it was last heard."""
    now = RaceState(belief.distance_m, time_s, belief.soc)
    rulebook = make_rest_of_race(case, belief.progress, now, doubt_m=math.inf).rulebook
    # The car's own count may run past the finish, and the rows may go on after the weather has ended.
    return replace(rulebook, finish_m=math.inf, finish_closes_s=math.inf, horizon_s=math.inf)


def _find_speed_to_cover(rulebook: Rulebook, metres: float, end_s: float, usual_speed: float) -> float:
    """Return the speed that covers `metres` by `end_s`, with the stops on the way as long as at `usual_speed`."""
    clock = rulebook.calendar.race_clock
    last_stop_m = rulebook.start.distance_m + metres - _ROLLED_M
    driving_s = clock(end_s) - clock(rulebook.first_state().ready_s)
    for spell in _drive_steadily(rulebook, usual_speed).spells:
        if spell.kind not in ("drive", "hold") and spell.end_m < last_stop_m:
            driving_s -= clock(spell.end_s) - clock(spell.start_s)
    return float(metres / max(driving_s, metres / _SPEEDS[-1], 1.0))


def _drive_steadily(rulebook: Rulebook, speed: float) -> Timeline:
    """Run the rulebook for a car that holds one speed, serves every stop, and never drives past the close."""
    intent = rulebook.make_intent({}, {}, {})._replace(overrun_s={}, retires_if_late=False)
    timeline = Timeline(rulebook, intent)
    while not isinstance(phase := timeline.next_phase(), Ended):
        if isinstance(phase, Drive):
            to_m = min(phase.to_m, timeline.end_m + speed * (phase.close_s - timeline.end_s))
            timeline.advance(phase, timeline.end_s + (to_m - timeline.end_m) / speed, to_m)
        else:
            timeline.advance(phase, phase.until_s if isinstance(phase, Stand) else None)
    return timeline
