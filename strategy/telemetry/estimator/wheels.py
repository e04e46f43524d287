"""Tell driving from the other reasons for a speed reading: a wheel spun on its stand, parking, or a trailer."""

from collections.abc import Iterator

import numpy as np

from strategy.car.body import GRAVITY
from strategy.case.case import Case
from strategy.telemetry.estimator import day_end, trailer
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.events import Event
from strategy.telemetry.estimator.progress import MOVING, ON_THE_ROAD
from strategy.telemetry.estimator.steps import PULLING_OVER_S
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import integrate_speed, to_cartesian
from strategy.units import KMH, MINUTE, Array, Mask

_UNLOADED = 0.3  # A motor that draws less than this share of the power for a level road is not pushing the car.
_COASTING = 0.15  # With less than this share in every row, the motor is off.
_UNPOWERED_S = 8 * MINUTE  # No car coasts for this long on a level road.
_CRUISING = 40 * KMH
_STILL = 0.2  # GPS has the car still if it moves by less than this share of what the wheels count.
_EAGER_S = 15 * MINUTE  # A car that sets off this soon before the morning's start may be racing.


def find_idle_rows(case: Case, belief: Belief, rows: Readings, used_w: Array) -> Mask:
    """Return the rows whose speed is not the car racing. `rows` begin with the belief's last row.

    Each run of motion that begins from a halt is judged as a whole. Driving off ends a ride on the trailer.
    """
    progress = belief.progress
    calendar = case.calendar
    is_idle = np.zeros(len(rows), dtype=bool)
    for run in _list_runs(rows):
        if run.start == 0:
            continue
        part = Readings.of_table(rows.table[run])
        start_s = float(part.time_s[0])
        day = calendar.day_of(start_s)
        is_loaded = _is_motor_loaded(case, part, used_w[run])
        is_night = calendar.latest_end_s(day) < start_s < calendar.opens(day + 1) - calendar.early_s - _EAGER_S
        is_spun = is_loaded is False and (start_s > calendar.closes(day) or _is_still_by_gps(part))
        ride = progress.ride
        is_on_the_road = part.speed.max() > ON_THE_ROAD and not (is_night or is_spun)
        # Some cars take their speed from GPS, so a ride that was told needs a loaded motor to end it.
        is_driven_off = ride and is_loaded and part.time_s[-1] > ride.time_s + PULLING_OVER_S
        if ride and is_on_the_road and (ride.finding != "note" or is_driven_off):
            trailer.end_ride(progress)
        is_idle[run] = is_night or is_spun or progress.ride is not None
        if is_night and is_loaded:
            day_end.record_night_drive(case, progress, start_s, float(integrate_speed(part.time_s, part.speed).sum()))
    if progress.ride:
        is_idle |= rows.speed > MOVING
    return is_idle


def watch_for_a_ride(race: Case, belief: Belief, rows: Readings, distance_m: Array, used_w: Array) -> bool:
    """Return whether the car goes at road speed on no power, although not downhill. If that lasts, ask about a ride.

    It is what a car on its trailer shows if its speed comes from GPS. But so may a faulty sensor, so it is only asked.
    """
    progress = belief.progress
    case = progress.as_driven(race)
    is_suspected = False
    for run in _list_runs(rows):
        before = max(run.start - 1, 0)
        time_s = float(rows.time_s[before])
        last = next(reversed(progress.list_events("trailer")), None)
        if last and (last.finding != "guess" or last.time_s + last.seconds < time_s - _UNPOWERED_S):
            last = None
        is_coasting_to_a_halt = run.start == 0 and run.stop < len(rows) and last is None
        if is_coasting_to_a_halt or not _is_unpowered(case, rows[run], distance_m[run], used_w[run]):
            continue
        last = last or progress.record(Event("trailer", f"{time_s:.0f}", "guess", time_s, float(distance_m[before])))
        last.seconds = float(rows.time_s[run.stop - 1]) - last.time_s
        last.other = float(distance_m[min(run.stop, len(rows) - 1)]) - last.place_m
        last.is_unsure = last.seconds >= _UNPOWERED_S and not last.is_told
        is_suspected = True
    return is_suspected


def _is_unpowered(case: Case, rows: Readings, distance_m: Array, used_w: Array) -> bool:
    """Return whether a run of motion reaches road speed with the motor off and the odometer still, and not downhill."""
    counted_m = rows.odometer_m[np.isfinite(rows.odometer_m)]
    if len(rows) < 2 or rows.speed.max() < _CRUISING or (len(counted_m) and np.ptp(counted_m) > 0):
        return False
    level_w = float(Expected.of(case).cruising_w(rows.speed).mean())
    climb_m = float(np.diff(case.road.locate(distance_m[[0, -1]])[2])[0])
    is_downhill = -case.car.mass_kg * GRAVITY * climb_m / np.ptp(rows.time_s) > _UNLOADED * level_w
    motor_w = used_w[1:] - float(case.car.aux_power(np.zeros(())))
    return bool(not is_downhill and (np.abs(motor_w) <= _COASTING * level_w).all())


def _list_runs(rows: Readings) -> Iterator[slice]:
    """List each run of rows in which the car moves."""
    changes = np.diff((rows.speed > MOVING).astype(int), prepend=0, append=0)
    return map(slice, np.flatnonzero(changes > 0).tolist(), np.flatnonzero(changes < 0).tolist())


def _is_motor_loaded(case: Case, rows: Readings, used_w: Array) -> bool | None:
    """Return whether the car uses the power to move at its speed, or None if that is not measured."""
    known = np.isfinite(used_w)
    if not known.any():
        return None
    parked_w = float(case.car.aux_power(np.zeros(())))
    needed_w = Expected.of(case).cruising_w(rows.speed[known])
    return bool(np.mean(used_w[known] - parked_w) > _UNLOADED * np.mean(needed_w - parked_w))


def _is_still_by_gps(rows: Readings) -> bool:
    fixed = np.isfinite(rows.latitude + rows.longitude)
    if fixed.sum() < 2:
        return False
    points = to_cartesian(rows.latitude[fixed], rows.longitude[fixed])
    counted_m = integrate_speed(rows.time_s[fixed], rows.speed[fixed]).sum()
    return bool(np.linalg.norm(points - points[0], axis=1).max() < _STILL * counted_m)
