"""Fill the gaps in the telemetry: what the car most likely did while it was silent, or its speedometer was dead.

The distance is the odometer's, or else GPS's. If nothing measured it, the car is taken to have driven only where that
is all but certain, and the strategist is asked.
"""

import math
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.rules.phases import Drive, Ended, Stand
from strategy.rules.rulebook import Rulebook
from strategy.rules.state import RaceState
from strategy.rules.timeline import Timeline
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.events import Event, Finding
from strategy.telemetry.estimator.gps import FAR_OFF_M
from strategy.telemetry.estimator.progress import MOVING
from strategy.telemetry.estimator.rest import make_rest_of_race
from strategy.telemetry.expected import FASTEST_KMH, Expected
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import COARSEST_ODOMETER_M, Locator, integrate_speed
from strategy.units import KM, KMH, MINUTE, Array, Mask

_GAP_S = 6 * MINUTE  # A shorter silence is bridged by interpolation, and a longer one by dead reckoning.
_BRIDGED_S = 20 * MINUTE  # The radio often fails for this long. A longer silence may be a breakdown.
_WORTH_ASKING_M = 3 * KM
_DRIVING_W = 400.0  # No standing car uses this much.
_ROLLED_M = 200.0  # A car that has gone this far has really moved.
_SPEEDS = np.linspace(0, FASTEST_KMH * KMH, 37)


def fill_gaps(case: Case, belief: Belief, rows: Readings, is_full: bool, locator: Locator) -> tuple[Readings, Mask]:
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
    return _reckon_rows(case, belief, rows, first, last, locator), missing


def _reckon_rows(case: Case, belief: Belief, rows: Readings, first: int, last: int, locator: Locator) -> Readings:
    """Fill in the speed and the odometer of the rows from `first` to `last`, by dead reckoning."""
    speed = rows.speed.copy()
    odometer_m = rows.odometer_m.copy()
    end = min(last + 1, len(rows) - 1)
    time_s = rows.time_s[first - 1 : last + 1]
    ends = (float(speed[first - 1]), float(speed[end]))
    rulebook = _rulebook_from(case, belief, float(time_s[0]))
    counted_m, finding = _measure_silence(case, belief, Readings.of_table(rows.table[end:]), locator)
    steps_m = _reckon_steps_m(rulebook, belief, time_s, ends, counted_m)
    if np.isfinite(ends[1]):  # Otherwise rows are coming, and only the speed is missing.
        steps_m = _judge_silence(case, belief, rulebook, time_s, ends, steps_m, finding)
    speed[first : last + 1] = steps_m / np.diff(time_s)
    if finding == "odometer":
        odometer_m[first : last + 1] = belief.odometer.due_m + np.cumsum(steps_m)
    return replace(rows, speed=speed, odometer_m=odometer_m)


def _measure_silence(case: Case, belief: Belief, after: Readings, locator: Locator) -> tuple[float, Finding]:
    """Return how far the car drove between its last row and the rows `after`, or NaN, and what measured that."""
    since_m = np.append(0.0, np.cumsum(integrate_speed(after.time_s, np.nan_to_num(after.speed))))
    most_m = FASTEST_KMH * KMH * (after.time_s[0] - belief.time_s)

    def keep_possible(metres: Array, error_m: float) -> float:
        possible_m = metres[(-error_m <= metres) & (metres <= most_m)]
        return max(float(np.median(possible_m)), 0.0) if len(possible_m) else math.nan

    read_m = after.odometer_m - since_m - belief.odometer.due_m
    by_odometer_m = keep_possible(read_m[np.isfinite(read_m)][:1], COARSEST_ODOMETER_M)
    by_gps_m = math.nan
    fixed = np.isfinite(after.latitude + after.longitude)
    if fixed.any() and not (case.is_on_a_track or belief.gps.is_overruled or belief.progress.ride):
        route_m = locator.along_m(after.latitude[fixed], after.longitude[fixed])
        # GPS shows no loops, so this is the least that the car can have driven.
        by_gps_m = keep_possible(route_m - since_m[fixed] - case.on_the_route(np.array(belief.distance_m)), FAR_OFF_M)
    # An odometer that has not been heard before may count from anywhere.
    if np.isfinite(by_gps_m) and (np.isnan(by_odometer_m) or "odometer" not in belief.heard_s):
        return by_gps_m, "GPS"
    return by_odometer_m, "odometer" if np.isfinite(by_odometer_m) else "guess"


def _judge_silence(
    case: Case,
    belief: Belief,
    rulebook: Rulebook,
    time_s: Array,
    ends: tuple[float, float],
    steps_m: Array,
    finding: Finding,
) -> Array:
    """Record a silence as an event. Return `steps_m`, or no steps if nothing shows that the car drove them."""
    progress = belief.progress
    racing_s = progress.racing_s(case, time_s[0], time_s[-1])
    could_m = float(_spread_steadily(rulebook, time_s, belief.cruise, math.nan).sum()) if racing_s else 0.0
    if finding == "guess" and (progress.ride or not _is_driving_likely(case, belief, time_s, ends)):
        could_m = float(steps_m.sum()) or could_m
        steps_m = np.zeros_like(steps_m)
    driven_m = float(steps_m.sum())
    is_unsure = {
        "guess": max(could_m, driven_m) > _WORTH_ASKING_M and not progress.ride,
        "odometer": "odometer" not in belief.heard_s and could_m - driven_m > max(driven_m, _WORTH_ASKING_M),
        "GPS": case.layout is not None and bool(case.base.loops) and could_m - driven_m > _WORTH_ASKING_M,
    }[finding]
    if is_unsure or (racing_s > _BRIDGED_S and could_m > _WORTH_ASKING_M):
        event = Event("silence", f"{time_s[0]:.0f}", finding, float(time_s[0]), belief.distance_m)
        last = next(reversed(progress.list_events("silence")), None)
        if last and last.finding == finding and last.time_s + last.seconds > time_s[0] - _GAP_S and not last.is_told:
            event = last  # A few rows now and then do not end a silence.
        event.seconds = float(time_s[-1]) - event.time_s
        event.metres += driven_m
        event.other += could_m
        event.is_unsure |= is_unsure
        progress.record(event)
    return steps_m


def _is_driving_likely(case: Case, belief: Belief, time_s: Array, ends: tuple[float, float]) -> bool:
    """Return whether a car can be taken to have raced through a silence, although nothing measured its distance.

    It can if at each end it was moving, or was held by the rules. But a loop counts only if there is evidence for it.
    """
    calendar = case.calendar
    racing_s = calendar.race_clock(time_s[-1]) - calendar.race_clock(time_s[0])
    if racing_s <= _BRIDGED_S:
        return True
    is_racing = calendar.racing(time_s[[0, -1]]) & (time_s[[0, -1]] > calendar.start_s)
    was_free = is_racing[0] and belief.progress.halted_m is None
    has_broken_down = (was_free and ends[0] <= MOVING) or (is_racing[1] and ends[1] <= MOVING)
    return not (has_broken_down or case.base.loops)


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


def _reckon_steps_m(
    rulebook: Rulebook, belief: Belief, time_s: Array, ends: tuple[float, float], counted_m: float
) -> Array:
    """Estimate the metres between each two of `time_s` by dead reckoning, for a car that keeps the race's rules.

    The car covers `counted_m`, if the odometer tells that. Otherwise it holds the speeds at the `ends` of the silence.
    """
    moving = [speed for speed in ends if speed > MOVING]
    speed = float(np.mean(moving)) if moving else 0.0
    if not moving and np.isnan(ends[1]) and not belief.is_hearing("speed") and not _is_broken_down(rulebook, belief):
        speed = belief.cruise
    if np.isfinite(counted_m):
        needed = _find_speed_to_cover(rulebook, counted_m, float(time_s[-1]), speed or belief.cruise)
        speed = needed if ends[1] > MOVING else max(needed, belief.cruise)
    return _spread_steadily(rulebook, time_s, speed, counted_m)


def _is_broken_down(rulebook: Rulebook, belief: Belief) -> bool:
    """Return whether the car was heard to halt in racing hours, where the rules do not hold it."""
    progress = belief.progress
    since_s = progress.standing_since_s
    if since_s is None or progress.is_halt_guessed or progress.halted_m is not None:
        return False
    calendar = rulebook.calendar
    return calendar.opens(calendar.day_of(belief.time_s)) < since_s < belief.heard_s.get("speed", -math.inf)


def _spread_steadily(rulebook: Rulebook, time_s: Array, speed: float, most_m: float) -> Array:
    """Return the metres between each two of `time_s`, for a car that holds `speed` for at most `most_m`."""
    if speed <= 0:
        return np.zeros(len(time_s) - 1)
    spells = _drive_steadily(rulebook, speed).spells
    corners_s = [rulebook.start.time_s, *(spell.end_s for spell in spells)]
    corners_m = [0.0, *(spell.end_m - rulebook.start.distance_m for spell in spells)]
    return np.asarray(np.diff(np.fmin(np.interp(time_s, corners_s, corners_m), most_m)))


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
