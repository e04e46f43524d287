"""The car's position: predicted from the odometer or the speed, and updated from the stops that it serves."""

import math
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.rules.stops import YARD_M
from strategy.telemetry.estimator import trailer
from strategy.telemetry.estimator.belief import Belief, Odometer
from strategy.telemetry.estimator.events import Event
from strategy.telemetry.estimator.progress import MOVING, Step
from strategy.telemetry.estimator.steps import follow_step
from strategy.telemetry.estimator.wheels import find_idle_rows
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import COARSEST_ODOMETER_M, integrate_speed
from strategy.units import KM, MINUTE, Array, Mask

_ODOMETER_NOISE = 0.001  # Beyond its lasting error, an odometer strays by this share in 100 km.
_AGREES = 0.3  # of the distance: how nearly the odometer and the speed must agree
_GUESS_NOISE = 0.25  # of the distance: the error of dead reckoning with no measured speed
_STOP_NOISE_M = 30.0
_EXACT_ENOUGH_S = MINUTE
_FLAT_SOC = 0.01  # above the floor
_GPS_LASTS_S = 10 * MINUTE  # For this long after a fix, the position is surer than a stop's km.


def predict_position(
    race: Case, belief: Belief, rows: Readings, guessed: Mask, used_w: Array
) -> tuple[Readings, Array]:
    """Predict the position:  distance += odometer_scale * metres counted.

    The odometer counts the metres if it is working, and otherwise the speed is integrated. The race's progress follows
    the car, and leaving a stop that it has served is a measurement of the position.

    Return `rows` with no speed where the wheels turned but the car did not race, and where the car was at each row.
    """
    ekf = belief.ekf
    case = belief.progress.as_driven(race)
    steps_m, noise_m = _count_metres(case, belief, rows, guessed)
    is_idle = find_idle_rows(case, belief, rows, used_w)
    idle_m = float((rows.speed * (is_idle & ~guessed))[1:] @ np.diff(rows.time_s))
    if is_idle.any():
        rows = replace(rows, speed=np.where(is_idle, 0.0, rows.speed))
    is_uncounted = is_idle[1:] | is_idle[:-1] | (rows.time_s[1:] <= case.calendar.start_s)
    steps_m = np.where(is_uncounted, 0.0, steps_m)
    driven_m = float(steps_m.sum())
    distance_m = belief.distance_m + ekf["odometer_scale"] * np.append(0.0, np.cumsum(steps_m))
    noise_m = math.hypot(noise_m, _ODOMETER_NOISE * math.sqrt(abs(driven_m) * 100 * KM))
    ekf.predict_increment("distance", distance_m[-1] - distance_m[0], {"odometer_scale": driven_m}, noise_m)
    _follow_the_rules(race, belief, rows, distance_m, guessed)
    if belief.progress.ride and idle_m > 0 and np.isnan(rows.latitude).all():
        step = Step(float(rows.time_s[is_idle].max(initial=0)), rows.time_s[-1], 0.0, 0.0, ekf.sd("distance"))
        trailer.carry_to(race, belief, trailer.find_route_m(race, belief) + idle_m, step)
    return rows, np.asarray(distance_m)


def _count_metres(case: Case, belief: Belief, rows: Readings, guessed: Mask) -> tuple[Array, float]:
    """Return the metres counted from each row to the next, and the standard deviation of their sum."""
    seconds = np.diff(rows.time_s)
    # A speed from GPS is never quite 0, and that would add up to kilometres in a night.
    steps_m = integrate_speed(rows.time_s, np.where(rows.speed > MOVING, rows.speed, 0.0))
    counted_m = _read_odometer(belief.odometer, rows, steps_m)
    if counted_m is None:
        # Between two rows the speed may have changed at any moment.
        noise_m = float(np.linalg.norm(np.diff(rows.speed) * seconds)) / math.sqrt(12)
        return steps_m, math.hypot(noise_m, _guess_noise_m(case, belief, rows, guessed))
    belief.heard_s["odometer"] = float(rows.time_s[-1])
    shares = steps_m if steps_m.any() else seconds
    return shares * counted_m / shares.sum(), 0.0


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


def _follow_the_rules(race: Case, belief: Belief, rows: Readings, distance_m: Array, guessed: Mask) -> None:
    """Move the race's progress through `rows`. A served stop corrects the position, and `distance_m` from there on."""
    progress = belief.progress
    chosen = np.arange(len(rows))
    if rows.speed.max() <= MOVING:  # For a car that only stands, a step for each change in what is heard will do.
        changes = np.flatnonzero(np.diff(guessed))
        chosen = np.unique([0, *changes, *(changes + 1), len(rows) - 1])
    time_s = rows.time_s[chosen].tolist()
    speed = rows.speed[chosen].tolist()
    doubt_m = belief.ekf.sd("distance")
    for row in range(1, len(chosen)):
        at_m = float(distance_m[chosen[row]])
        is_guessed = bool(guessed[chosen[row]])
        if speed[row] > MOVING:
            halt = follow_step(
                race, progress, Step(time_s[row - 1], time_s[row], at_m, speed[row], doubt_m, is_guessed)
            )
            if halt and belief.gps.used_s < halt.time_s - _GPS_LASTS_S:
                distance_m[row:] += _update_from_stop(belief, halt)
            continue
        halted_s = time_s[row - 1]
        if speed[row - 1] > MOVING:
            halted_s = _estimate_halt_s(rows, row - 1)
            progress.driving_s += halted_s - time_s[row - 1]
        is_flat = belief.soc < race.floor + _FLAT_SOC
        follow_step(race, progress, Step(halted_s, time_s[row], at_m, 0.0, doubt_m, is_guessed), is_flat)


def _estimate_halt_s(rows: Readings, last: int) -> float:
    """Return when a car halted, which moved in the row `last` and stands in the next."""
    time_s = rows.time_s
    speed = rows.speed
    gap_s = time_s[last + 1] - time_s[last]
    if gap_s > _EXACT_ENOUGH_S:  # Unless the odometer tells, take a late time, since an early one shortens a stop.
        drove_s = (rows.odometer_m[last + 1] - rows.odometer_m[last]) / speed[last]
        return float(time_s[last] + (min(drove_s, gap_s) if drove_s >= 0 else gap_s - _EXACT_ENOUGH_S))
    if last and speed[last - 1] > speed[last]:
        # A row's speed may be a mean since the row before, and then it shows how long the car had stood.
        return float(time_s[last] - (time_s[last] - time_s[last - 1]) * (1 - speed[last] / speed[last - 1]))
    return float(time_s[last])


def _update_from_stop(belief: Belief, halt: Event) -> float:
    """Update the position with a stop that the car served at `halt`. Return how far that moves the estimate."""
    ekf = belief.ekf
    residual_m = -halt.metres - halt.shift_m
    if halt.shift_m and abs(residual_m) > YARD_M:  # An earlier halt was taken for this stop, and taught a false scale.
        ekf.reset_to_prior("odometer_scale")
    before_m = belief.distance_m
    ekf.update(residual_m, {"distance": 1.0}, _STOP_NOISE_M, blame="distance")
    halt.shift_m += belief.distance_m - before_m
    return belief.distance_m - before_m
