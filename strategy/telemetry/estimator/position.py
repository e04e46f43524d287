"""The car's position: predicted from the odometer or the speed, and updated from GPS and from the stops it serves."""

import math

import numpy as np

from strategy.case.case import Case
from strategy.telemetry.estimator import loops
from strategy.telemetry.estimator.belief import Belief, Odometer
from strategy.telemetry.estimator.progress import MOVING, Progress, Step
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import COARSEST_ODOMETER_M, Locator, integrate_speed
from strategy.units import KM, Array, Mask

_ODOMETER_NOISE = 0.001  # Beyond its lasting error, an odometer strays by this share in 100 km.
_AGREES = 0.3  # of the distance: how nearly the odometer and the speed must agree
_GUESS_NOISE = 0.25  # of the distance: the error of dead reckoning with no measured speed
_GPS_NOISE_M = 300.0  # along a route that may cut corners
_FAR_OFF_M = 5 * KM
_FAR_OFF_SIGMAS = 5
_STOP_NOISE_M = 30.0
_FLAT_SOC = 0.01  # above the floor


def predict_position(case: Case, belief: Belief, rows: Readings, guessed: Mask) -> Array:
    """Predict the position:  distance += odometer_scale * metres counted.  Return where the car was at each row.

    The odometer counts the metres if it is working, and otherwise the speed is integrated. The race's progress follows
    the car, and leaving a stop that it has served is a measurement of the position.
    """
    ekf = belief.ekf
    seconds = np.diff(rows.time_s)
    steps_m = integrate_speed(rows.time_s, rows.speed)
    counted_m = _read_odometer(belief.odometer, rows, steps_m)
    if counted_m is None:
        # Between two rows the speed may have changed at any moment.
        noise_m = float(np.linalg.norm(np.diff(rows.speed) * seconds)) / math.sqrt(12)
        noise_m = math.hypot(noise_m, _guess_noise_m(case, belief, rows, guessed))
    else:
        belief.heard_s["odometer"] = float(rows.time_s[-1])
        noise_m = 0.0
        shares = steps_m if steps_m.any() else seconds
        steps_m = shares * counted_m / shares.sum()
    steps_m = np.where(rows.time_s[1:] > case.calendar.start_s, steps_m, 0.0)
    driven_m = float(steps_m.sum())
    distance_m = belief.distance_m + ekf["odometer_scale"] * np.append(0.0, np.cumsum(steps_m))
    noise_m = math.hypot(noise_m, _ODOMETER_NOISE * math.sqrt(abs(driven_m) * 100 * KM))
    ekf.predict_increment("distance", distance_m[-1] - distance_m[0], {"odometer_scale": driven_m}, noise_m)
    _follow_the_rules(case, belief, rows, distance_m)
    return np.asarray(distance_m)


def update_from_gps(case: Case, belief: Belief, rows: Readings, distance_m: Array, locator: Locator) -> None:
    """Update with the median of how far the GPS fixes are ahead of `distance_m`, the predicted places of `rows`."""
    # A fix that repeats while the car moves is from a receiver that has lost its lock.
    fresh = np.diff(rows.latitude, prepend=rows.latitude[0]) != 0
    fixed = np.isfinite(rows.latitude + rows.longitude) & (fresh | (rows.speed <= MOVING))
    if not fixed.any():
        return
    belief.heard_s["GPS"] = float(rows.time_s[-1])
    route_m = locator.along_m(rows.latitude[fixed], rows.longitude[fixed])
    predicted_m = distance_m[fixed]
    ahead_m = _ahead_with_loops(case, belief, route_m, predicted_m) if case.layout else route_m - predicted_m
    if not len(ahead_m):
        return
    # A fix that is far off may have been matched to another pass of the same road.
    ahead_m = ahead_m[np.abs(ahead_m) < _FAR_OFF_M + _FAR_OFF_SIGMAS * belief.ekf.sd("distance")]
    if not len(ahead_m):
        belief.disputed_s["GPS"] = float(rows.time_s[-1])
    elif belief.progress.halted_m is None:
        moved_m = belief.distance_m - distance_m[-1]  # by a stop's update, since the prediction
        belief.ekf.update(float(np.median(ahead_m)) - moved_m, {"distance": 1.0}, _GPS_NOISE_M, blame="distance")


def _ahead_with_loops(race: Case, belief: Belief, route_m: Array, reckoned_m: Array) -> Array:
    """Return how far each fix is ahead of its reckoned place. Leave out those on a loop, whose shape may be unknown."""
    assert race.layout is not None
    track = race.spec.race.track
    if track:
        lap_m = race.layout.base.road.length_m
        is_drawn = bool(track.file or race.spec.route)
        return (route_m - reckoned_m + lap_m / 2) % lap_m - lap_m / 2 if is_drawn else np.zeros(0)
    if np.isfinite(route_m[-1]):
        step = Step(belief.time_s, belief.time_s, float(reckoned_m[-1]), belief.speed, belief.ekf.sd("distance"))
        loops.update_from_gps(race, belief.progress, step, float(route_m[-1]))
    layout = belief.progress.as_driven(race).layout
    assert layout is not None
    off_loops = np.ones(len(route_m), dtype=bool)
    for site in (site for site in layout.sites if site.laps):
        off_loops &= (reckoned_m < site.arrive_m - _FAR_OFF_M) | (reckoned_m > site.leave_m + _FAR_OFF_M)
    return np.subtract([layout.first_at(at_m) for at_m in route_m[off_loops]], reckoned_m[off_loops])


def _read_odometer(odometer: Odometer, rows: Readings, steps_m: Array) -> float | None:
    """Return the metres that the odometer counted in `rows`, or None if it is silent, stuck, has jumped or is reset."""
    by_speed_m = float(steps_m.sum())
    due_m = odometer.due_m
    odometer.due_m += by_speed_m
    read = np.flatnonzero(np.isfinite(rows.odometer_m[1:]))
    if not len(read):
        return None
    read_m = float(rows.odometer_m[1:][read[-1]])
    if read_m == odometer.read_m and rows.speed[1:].any():
        return None
    if read_m == odometer.read_m:
        odometer.due_m = due_m
        return 0.0
    odometer.read_m = read_m
    odometer.due_m = read_m + float(steps_m[read[-1] + 1 :].sum())
    counted_m = odometer.due_m - due_m
    return counted_m if abs(counted_m - by_speed_m) <= COARSEST_ODOMETER_M + _AGREES * by_speed_m else None


def _guess_noise_m(case: Case, belief: Belief, rows: Readings, guessed: Mask) -> float:
    """Return the noise to add for guessed speeds. A wrong guess lasts, so standard deviations add, not variances."""
    if not guessed[1:].any() or belief.is_hearing("speed"):
        return 0.0
    racing_s = case.calendar.race_clock(rows.time_s[-1]) - case.calendar.race_clock(rows.time_s[0])
    more_m = _GUESS_NOISE * belief.cruise * racing_s * float(guessed[1:].mean())
    return math.sqrt(more_m * (more_m + 2 * belief.ekf.sd("distance")))


def _follow_the_rules(case: Case, belief: Belief, rows: Readings, distance_m: Array) -> None:
    """Move the race's progress through `rows`, and update the position whenever the car leaves a served stop."""
    progress = belief.progress
    doubt_m = belief.ekf.sd("distance")
    chosen = [0, -1] if rows.speed.max() <= MOVING else slice(None)  # One step will do for a car that only stands.
    time_s = rows.time_s[chosen].tolist()
    speed = rows.speed[chosen].tolist()
    at_m = distance_m[chosen].tolist()
    for row in range(1, len(time_s)):
        if speed[row] > MOVING:
            ahead_m = follow_step(case, progress, Step(time_s[row - 1], time_s[row], at_m[row], speed[row], doubt_m))
            if ahead_m is not None:
                belief.ekf.update(ahead_m, {"distance": 1.0}, _STOP_NOISE_M, blame="distance")
            continue
        halted_s = time_s[row - 1]
        if row > 1 and speed[row - 2] > speed[row - 1] > MOVING:
            # A row's speed may be a mean since the row before, and then it shows how long the car had stood.
            halted_s -= (time_s[row - 1] - time_s[row - 2]) * (1 - speed[row - 1] / speed[row - 2])
            progress.driving_s -= time_s[row - 1] - halted_s
        is_flat = belief.soc < case.floor + _FLAT_SOC
        follow_step(case, progress, Step(halted_s, time_s[row], at_m[row], 0.0, doubt_m), is_flat)


def follow_step(race: Case, progress: Progress, step: Step, is_flat: bool = False) -> float | None:
    """Move `progress` through one step. If the car has just left a served stop, return the position's residual."""
    progress.take_amendments(race, step.end_s, step.distance_m)
    if step.speed:
        if race.layout:
            loops.update_while_driving(race, progress, step)
        return progress.drive(progress.as_driven(race), step)
    progress.stand(progress.as_driven(race), step, is_flat)
    if race.layout:
        loops.update_while_standing(race, progress, step)
    return None
