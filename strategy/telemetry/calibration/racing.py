"""What the race's own rules mean for a fit: the loops that the logs drove, and the hours on a charger."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.case.loops import say_loops, with_loops
from strategy.errors import InputError
from strategy.race.ambient import Posture
from strategy.race.steps import parked_posture
from strategy.telemetry.estimator.position import follow_step
from strategy.telemetry.estimator.progress import MOVING, Progress, Step
from strategy.telemetry.log import Log
from strategy.telemetry.placing import Misplaced
from strategy.units import HOUR

_STEP_S = 20.0  # Halts are all that is looked for.
_ODOMETER_ERROR = 0.005  # of the distance since the log began
_PAST_THE_END = 1.02
_GIVE_THEM = "Its distance must count the loops before it: set plan.loops to those that were driven."


def infer_loops(case: Case, logs: Sequence[Log], notes: list[str]) -> Case:
    """Laid out for the loops that the logs' halts show, as in a live race that was given no advice."""
    on_route = sorted((log for log in logs if log.track.on_route), key=lambda log: log.time_s[0])
    if case.layout is None or not on_route:
        return case
    if case.layout.base.is_track:  # Every lap is alike, so it is enough that there are enough.
        laps = int(max(log.distance_m[-1] for log in on_route) / case.layout.base.road.length_m) + 1
        return with_loops(case, case.loops[:1] * laps + case.loops)
    progress = Progress()
    for log in on_route:
        _check_the_stage(progress.as_driven(case), log)
        _follow(case, progress, log)
    driven = progress.as_driven(case)
    if (last := on_route[-1]).distance_m[-1] > _PAST_THE_END * driven.finish_m:
        raise Misplaced(f"{last.path}: runs past the finish. {_GIVE_THEM}")
    notes.append(f"The loops are taken to be {say_loops(driven.loops)}. If not, set plan.loops to those driven.")
    return driven


def _check_the_stage(case: Case, log: Log) -> None:
    """Loops before the first log leave no trace in it, and without them it would be fitted to the wrong hills."""
    day, start_m = case.calendar.day_of(float(np.median(log.time_s))), float(log.distance_m[0])
    stage = next((stop for stop in case.stops if stop.night >= day), None)
    if log.detection.hour_known and stage and start_m > _PAST_THE_END * stage.distance_m:
        raise Misplaced(f"{log.path}: begins past {stage.name}, where day {stage.night} ends. {_GIVE_THEM}")


def _follow(race: Case, progress: Progress, log: Log) -> None:
    rows = np.unique(log.time_s // _STEP_S, return_index=True)[1]
    time_s, at_m, speed = (values[rows].tolist() for values in (log.time_s, log.distance_m, log.readings.speed))
    progress.put_at(progress.as_driven(race), at_m[0])
    for row in range(1, len(rows)):
        doubt_m = _ODOMETER_ERROR * (at_m[row] - at_m[0])
        follow_step(
            race, progress, Step(time_s[row - 1], time_s[row], at_m[row], speed[row] * (speed[row] > MOVING), doubt_m)
        )
    # A logger is switched off for the night, and the car stays where it is.
    close_s = race.calendar.closes(race.calendar.day_of(time_s[-1]))
    if time_s[-1] > close_s - HOUR:
        doubt_m = _ODOMETER_ERROR * (at_m[-1] - at_m[0])
        follow_step(race, progress, Step(time_s[-1], max(close_s, time_s[-1]) + HOUR, at_m[-1], 0.0, doubt_m))


def drop_charger_rows(case: Case, log: Log) -> Log:
    """Without the rows in which the car may be on a charger, whose power no column has."""
    if not (case.spec.race.grid_charge_w and log.in_known_weather):
        return log
    plugged_in = (log.readings.speed == 0) & (parked_posture(case, log.time_s, tilted=True) == Posture.PLUGGED_IN)
    if (~plugged_in).sum() < 2:
        raise InputError(f"{log.path}: is all from hours in which the car may be on a charger. Leave it out.")
    track = replace(log.track, distance_m=log.distance_m[~plugged_in])
    return replace(log, readings=log.readings.without(plugged_in, "on the charger"), track=track)
