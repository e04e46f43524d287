"""Correct the position from GPS.

A fix near the estimate is a measurement for the filter. One that is far off may be false, so it is set aside. But a
run of such fixes that moves steadily along the route is right, and the car is moved to it.
"""

import numpy as np

from strategy.case.case import Case
from strategy.telemetry.estimator import loops, trailer
from strategy.telemetry.estimator.belief import Belief, Fix, GpsTrack
from strategy.telemetry.estimator.events import Event
from strategy.telemetry.estimator.progress import MOVING, Step
from strategy.telemetry.estimator.steps import move_car, place_halt_again
from strategy.telemetry.expected import FASTEST_KMH
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import Locator, to_cartesian
from strategy.units import KM, KMH, MINUTE, Array, Mask

NOISE_M = 300.0  # along a route that may cut corners
FAR_OFF_M = 3 * KM
_EXPECTED_SIGMAS = 4  # A fix within this many standard deviations of a vague estimate is no surprise.
_MOVED_M = 1 * KM
_RUN_S = 2 * MINUTE
_LEAPING_RUN_S = 10 * MINUTE  # for a run that begins with a leap that no vehicle could make
_ODOMETER_WORST = 0.15  # of the distance: no working odometer is further out
_DRIVING_W = 400.0  # No standing car uses this much.


def update_from_gps(race: Case, belief: Belief, rows: Readings, distance_m: Array, locator: Locator) -> None:
    """Update with the median of how far the GPS fixes are ahead of `distance_m`, the predicted places of `rows`."""
    # A fix that repeats while the car moves is from a receiver that has lost its lock.
    fresh = (np.diff(rows.latitude, prepend=np.nan) != 0) | (np.diff(rows.longitude, prepend=np.nan) != 0)
    fixed = np.isfinite(rows.latitude + rows.longitude) & (fresh | (rows.speed <= MOVING))
    fixed[0] = False  # The last step has used it.
    turned = np.flatnonzero(rows.speed > MOVING)
    if len(turned):
        belief.gps.rest = None
    if not fixed.any():
        return
    belief.heard_s["GPS"] = float(rows.time_s[-1])
    fixes = Readings.of_table(rows.table[fixed])
    route_m = locator.along_m(fixes.latitude, fixes.longitude)
    if race.is_on_a_track:
        _update_on_a_track(race, belief, route_m - distance_m[fixed])
    elif rows.time_s[-1] > race.calendar.start_s:
        still_since_s = float(rows.time_s[turned[-1]]) if len(turned) else -np.inf
        _update_on_the_road(race, belief, fixes, route_m, distance_m[fixed], still_since_s)


def undo_jump_at_a_stop(race: Case, belief: Belief) -> None:
    """Take back a jump that is still in doubt, if the car has halted just where its own count has a stop."""
    progress = belief.progress
    jump = next((event for event in progress.list_events("position") if event.is_unsure), None)
    if jump is None or jump.finding != "GPS" or progress.standing_since_s is None or progress.halted_m is not None:
        return
    counted_m = belief.distance_m - jump.metres
    holding = (stop for stop in progress.as_driven(race).stops if stop.duration_s)
    if any(abs(stop.distance_m - counted_m) < _MOVED_M for stop in holding):
        jump.finding = "odometer"
        jump.is_unsure = False
        belief.gps.is_overruled = True
        belief.ekf.reset("distance", counted_m, NOISE_M)
        step = Step(belief.time_s, belief.time_s, counted_m, 0.0, NOISE_M)
        move_car(race, progress, step, "assumed", step.reach_m)


def _update_on_a_track(race: Case, belief: Belief, ahead_m: Array) -> None:
    track = race.spec.race.track
    if not (track and (track.file or race.spec.route)):
        return
    lap_m = race.base.road.length_m
    ahead_m = (ahead_m[np.isfinite(ahead_m)] + lap_m / 2) % lap_m - lap_m / 2
    if len(ahead_m):
        _measure(belief, ahead_m)
    else:
        belief.disputed_s["GPS"] = belief.heard_s["GPS"]


def _measure(belief: Belief, ahead_m: Array) -> None:
    if belief.progress.halted_m is None:  # At a stop, the halt's own place is the evidence.
        belief.ekf.update(float(np.median(ahead_m)), {"distance": 1.0}, NOISE_M, blame="distance")


def _update_on_the_road(
    race: Case, belief: Belief, fixes: Readings, route_m: Array, reckoned_m: Array, still_since_s: float
) -> None:
    """Use fixes at `route_m` of the base route, which is NaN off it. The wheels last turned at `still_since_s`."""
    track = belief.gps
    progress = belief.progress
    now_s = belief.heard_s["GPS"]
    step = Step(now_s, now_s, float(reckoned_m[-1]), float(fixes.speed[-1]), belief.ekf.sd("distance"))
    ahead_m: Array = route_m - reckoned_m
    is_usable: Mask = np.ones(len(fixes), dtype=bool)
    if race.layout and not progress.ride:
        loops_before = progress.loops
        ahead_m, is_usable = loops.compare_with_gps(race, progress, step, route_m, reckoned_m)
        if progress.loops != loops_before:
            place_halt_again(race, progress, step)
    is_far = is_usable & (np.abs(ahead_m) > FAR_OFF_M)
    if is_far.any():  # A road may pass the same place twice, and then a fix can be matched to the wrong pass.
        is_far &= _measure_apart_m(race, belief, fixes, reckoned_m) > FAR_OFF_M
    is_near = is_usable & (np.abs(ahead_m) <= FAR_OFF_M)

    is_towed = False
    for row in np.flatnonzero(np.isfinite(route_m)):
        fix = Fix(float(fixes.time_s[row]), float(route_m[row]), float(reckoned_m[row]))
        if track.rest is None and fix.time_s > still_since_s:
            track.rest = fix
        is_towed = track.rest is not None and abs(fix.route_m - track.rest.route_m) > _MOVED_M
        _extend_run(track, fix, is_disputing=bool(is_towed or is_far[row]))
        if not (track.run or progress.ride) and (is_near[row] or not is_usable[row]):
            track.agreed = fix

    if track.is_disputing:  # It has a question of its own.
        belief.disputed_s.pop("GPS", None)
    if progress.ride and _follow_ride(race, belief, fixes.time_s, route_m):
        return
    if track.run is None and is_near.any():
        _measure(belief, ahead_m[is_near])
        _record_agreement(race, belief)
    elif track.run and _has_won(race, belief, is_towed):
        _move_to_the_run(race, belief, fixes, route_m, is_towed)
    elif is_usable.all() and not track.is_disputing:
        belief.disputed_s["GPS"] = now_s


def _measure_apart_m(race: Case, belief: Belief, fixes: Readings, reckoned_m: Array) -> Array:
    """Return the straight distance from each fix to where the car is reckoned to be."""
    reckoned = race.weather.road.locate(belief.progress.as_driven(race).on_the_route(reckoned_m))[:2]
    return np.asarray(np.linalg.norm(to_cartesian(*reckoned) - to_cartesian(fixes.latitude, fixes.longitude), axis=1))


def _extend_run(track: GpsTrack, fix: Fix, is_disputing: bool) -> None:
    """Add `fix` to the run of those that dispute the estimate. A jump, or a step back, begins a new run."""
    last = track.last
    is_steady = last is not None and _is_reachable(last, fix) and fix.route_m > last.route_m - NOISE_M
    if not is_disputing:
        track.run = None
    elif track.run and is_steady:
        track.run_fixes += 1
    else:
        track.run = fix
        track.run_fixes = 1
    track.last = fix


def _is_reachable(first: Fix, second: Fix) -> bool:
    return abs(second.route_m - first.route_m) <= FASTEST_KMH * KMH * (second.time_s - first.time_s) + 2 * NOISE_M


def _has_won(race: Case, belief: Belief, is_towed: bool) -> bool:
    """Return whether the run of fixes is to be believed over the estimate."""
    track = belief.gps
    assert track.run and track.last
    if track.is_overruled:
        return False
    if _is_no_surprise(race, belief):
        return True
    agreed = track.agreed or Fix(race.calendar.start_s, 0.0, 0.0)
    is_reachable = _is_reachable(agreed, track.run)
    has_moved = track.last.route_m - track.run.route_m > _MOVED_M
    # A car that stands has moved too, if GPS saw it come there, or it could have come while GPS was not heard.
    has_moved |= is_reachable and (is_towed or track.run.route_m - agreed.route_m > _MOVED_M)
    has_lasted = track.last.time_s - track.run.time_s >= (_RUN_S if is_reachable else _LEAPING_RUN_S)
    return has_moved and has_lasted and track.is_disputing


def _is_no_surprise(race: Case, belief: Belief) -> bool:
    assert belief.gps.last
    lead_m = belief.gps.last.route_m - trailer.find_route_m(race, belief)
    return FAR_OFF_M < abs(lead_m) < _EXPECTED_SIGMAS * belief.ekf.sd("distance")


def _move_to_the_run(race: Case, belief: Belief, fixes: Readings, route_m: Array, is_towed: bool) -> None:
    """Move the car to the last fix, by a ride on the trailer if its wheels cannot have taken it there."""
    track = belief.gps
    progress = belief.progress
    assert track.run and track.last
    last = track.last
    is_surprise = not _is_no_surprise(race, belief)
    from_m = belief.distance_m
    since_m = max(from_m - last.distance_m, 0.0)  # driven since the fix
    still = Step(_find_arrival_s(fixes.time_s, route_m), belief.heard_s["GPS"], from_m, 0.0, NOISE_M)
    is_pulling = bool((fixes.volts * fixes.amps + fixes.solar_w > _DRIVING_W).mean() > 0.5)
    if (is_towed and not is_pulling) or (is_surprise and _had_time_for_a_ride(race, belief)):
        trailer.begin_ride(belief, track.agreed.time_s if track.agreed else track.run.time_s, "GPS")
        trailer.carry_to(race, belief, last.route_m + since_m, still)
        if progress.standing_since_s is None:
            trailer.end_ride(progress)
    else:
        to_m = loops.skip_laps_before(race, progress, from_m, last.route_m, 0.0) + since_m
        belief.ekf.reset("distance", to_m, NOISE_M)
        step = Step(still.start_s, still.end_s, to_m, 0.0, NOISE_M)
        move_car(race, progress, step, "assumed", step.reach_m)
        for earlier in progress.list_events("position"):
            earlier.is_unsure = False
        jump = Event("position", f"{track.run.time_s:.0f}", "GPS", track.run.time_s, to_m, metres=to_m - from_m)
        jump.seconds = last.time_s - track.run.time_s
        progress.record(jump).is_unsure = is_surprise
    _agree_with_last_fix(race, belief)


def _had_time_for_a_ride(race: Case, belief: Belief) -> bool:
    """Return whether GPS leads by more than an odometer errs, and the car stood long enough to be carried that far."""
    agreed = belief.gps.agreed
    run = belief.gps.run
    if agreed is None or run is None:
        return False
    driven_m = max(run.distance_m - agreed.distance_m, 0.0)
    lead_m = run.route_m - float(belief.progress.as_driven(race).on_the_route(np.array(run.distance_m)))
    spare_s = run.time_s - agreed.time_s - driven_m / belief.cruise
    return _ODOMETER_WORST * driven_m < lead_m < FASTEST_KMH * KMH * spare_s


def _follow_ride(race: Case, belief: Belief, time_s: Array, route_m: Array) -> bool:
    """Move a car on its trailer to the last fix, unless that is a jump. Return whether the fixes are dealt with."""
    track = belief.gps
    last = track.last
    if last is None or np.isnan(route_m).all() or track.is_overruled:
        return True
    if track.agreed and not _is_reachable(track.agreed, last):
        return False
    if abs(last.route_m - trailer.find_route_m(race, belief)) > NOISE_M:
        step = Step(_find_arrival_s(time_s, route_m), belief.heard_s["GPS"], belief.distance_m, 0.0, NOISE_M)
        trailer.carry_to(race, belief, last.route_m, step)
    _agree_with_last_fix(race, belief)
    return True


def _find_arrival_s(time_s: Array, route_m: Array) -> float:
    """Return when the fixes came to the place of the last one."""
    known = np.isfinite(route_m)
    return float(time_s[known][np.argmax(np.abs(route_m[known] - route_m[known][-1]) <= NOISE_M / 2)])


def _agree_with_last_fix(race: Case, belief: Belief) -> None:
    track = belief.gps
    assert track.last
    track.agreed = Fix(track.last.time_s, track.last.route_m, belief.distance_m)
    track.rest = track.agreed if track.rest else None
    track.run = None
    belief.disputed_s.pop("GPS", None)
    _record_agreement(race, belief)


def _record_agreement(race: Case, belief: Belief) -> None:
    """Record that GPS bears the estimate out. That answers for a silence, unless the car may have looped in it."""
    layout = belief.progress.as_driven(race).layout
    sites = [site for site in layout.sites if site.stop.loops] if layout else []
    belief.gps.is_overruled = False
    belief.gps.used_s = belief.heard_s["GPS"]
    for silence in belief.progress.list_events("silence"):
        may_have_looped = any(site.arrive_m < silence.place_m + silence.other for site in sites)
        silence.is_unsure &= silence.finding != "odometer" and may_have_looped
