"""What the race's own rules mean for a fit: the loops that the logs drove, and the hours on a charger."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.case.loops import say_loops, with_loops
from strategy.errors import InputError
from strategy.messages import Message
from strategy.race.ambient import Posture
from strategy.race.steps import parked_posture
from strategy.telemetry.estimator.progress import MOVING, Progress, Step
from strategy.telemetry.estimator.steps import follow_step
from strategy.telemetry.log import Log
from strategy.telemetry.placing import Misplaced
from strategy.units import HOUR

_STEP_S = 20.0  # Halts are all that is looked for.
_ODOMETER_ERROR = 0.005  # of the distance since the log began
_PAST_THE_END = 1.02
_GIVE_THEM = "Its distance must count the loops before it: set plan.loops to those that were driven."


def infer_loops(case: Case, logs: Sequence[Log], notes: list[str]) -> Case:
    """Lay out the case for the loops that the logs' halts show, as in a live race that was given no advice."""
    on_route = sorted((log for log in logs if log.track.on_route), key=lambda log: log.time_s[0])
    if case.layout is None or not on_route:
        return case
    if case.is_on_a_track:  # Every lap is alike, so it is enough that there are enough.
        laps = int(max(log.distance_m[-1] for log in on_route) / case.layout.base.road.length_m) + 1
        return with_loops(case, case.loops[:1] * laps + case.loops)
    progress = Progress()
    for log in on_route:
        _check_the_stage(progress.as_driven(case), log)
        _follow(case, progress, log)
    driven = progress.as_driven(case)
    last = on_route[-1]
    if last.distance_m[-1] > _PAST_THE_END * driven.finish_m:
        raise Misplaced("log_past_finish", "{path}: runs past the finish. {mend}", path=last.path, mend=_GIVE_THEM)
    text = "The loops are taken to be {loops}. If not, set plan.loops to those driven."
    notes.append(Message("log_loops_inferred", text, loops=say_loops(driven.loops)))
    return driven


def _check_the_stage(case: Case, log: Log) -> None:
    """Refuse a log that begins beyond its stage's end, since the case then lacks some loops driven before it."""
    day = case.calendar.day_of(float(np.median(log.time_s)))
    start_m = float(log.distance_m[0])
    stage = next((stop for stop in case.stops if stop.night >= day), None)
    if log.detection.hour_known and stage and start_m > _PAST_THE_END * stage.distance_m:
        text = "{path}: begins past {stop}, where day {day} ends. {mend}"
        raise Misplaced("log_past_stage", text, path=log.path, stop=stage.name, day=stage.night, mend=_GIVE_THEM)


def _follow(race: Case, progress: Progress, log: Log) -> None:
    rows = np.unique(log.time_s // _STEP_S, return_index=True)[1]
    time_s, at_m, speed = (values[rows].tolist() for values in (log.time_s, log.distance_m, log.readings.speed))
    progress.put_at(progress.as_driven(race), Step(time_s[0], time_s[0], at_m[0], 0.0, 0.0), "note")
    for row in range(1, len(rows)):
        doubt_m = _ODOMETER_ERROR * (at_m[row] - at_m[0])
        moving_speed = speed[row] if speed[row] > MOVING else 0.0
        follow_step(race, progress, Step(time_s[row - 1], time_s[row], at_m[row], moving_speed, doubt_m))
    # A logger is switched off for the night, and the car stays where it is.
    close_s = race.calendar.closes(race.calendar.day_of(time_s[-1]))
    if time_s[-1] > close_s - HOUR:
        doubt_m = _ODOMETER_ERROR * (at_m[-1] - at_m[0])
        follow_step(race, progress, Step(time_s[-1], max(close_s, time_s[-1]) + HOUR, at_m[-1], 0.0, doubt_m))


def drop_charger_rows(case: Case, log: Log) -> Log:
    """Leave out the rows in which the car may be on a charger, since no column has the charger's power."""
    if not (case.spec.race.grid_charge_w and log.in_known_weather):
        return log
    plugged_in = (log.readings.speed == 0) & (parked_posture(case, log.time_s, tilted=True) == Posture.PLUGGED_IN)
    if (~plugged_in).sum() < 2:
        text = "{path}: is all from hours in which the car may be on a charger. Leave it out."
        raise InputError("log_all_on_charger", text, path=log.path)
    track = replace(log.track, distance_m=log.distance_m[~plugged_in])
    return replace(log, readings=log.readings.without(plugged_in, "on the charger"), track=track)
