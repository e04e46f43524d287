"""Infer where and when each day's driving ended: the camp, and any overrun.

An overrun is driving that goes on through the close. A car that is moved after it has halted is being parked.
"""

from strategy.case.case import Case
from strategy.rules.calendar import LONGEST_OVERRUN_S
from strategy.telemetry.estimator.events import Event
from strategy.telemetry.estimator.progress import ON_THE_ROAD, SLOWING_S, Progress, Step
from strategy.units import KM, MINUTE

_PARKING_M = 1 * KM  # A car that sets off after the close, and goes further than this, may be racing again.
_NIGHT_DRIVE_M = 2 * KM  # More driving than this in a night is worth a question.
_LAST_MOMENT_S = 2 * MINUTE  # Dead reckoning has a row a minute.


def update_while_driving(case: Case, progress: Progress, step: Step) -> None:
    """Lengthen the day's overrun, if the car is still racing."""
    calendar = case.calendar
    day = calendar.day_of(step.end_s)
    close_s = calendar.closes(day)
    over_s = step.end_s - close_s
    last = progress.find("overrun", day)
    yesterdays = progress.find("overrun", day - 1)
    if yesterdays and calendar.overrun_served != "next_stop":
        yesterdays.is_unsure = False  # The car has started, so no answer can change the advice.
    if step.speed <= ON_THE_ROAD or progress.finished_s is not None or day > calendar.days or (last and last.is_told):
        return
    if step.is_guessed and -_LAST_MOMENT_S < over_s <= SLOWING_S:
        progress.record(Event("overrun", str(day), "guess", close_s, step.distance_m, is_unsure=True))
    elif last and last.finding == "guess" and not step.is_guessed:
        del progress.events[last.id]
    if not SLOWING_S < over_s < LONGEST_OVERRUN_S:
        return
    is_resumed = progress.set_off_s > close_s + SLOWING_S
    if is_resumed and step.distance_m - progress.set_off_m < _PARKING_M:
        return
    progress.overruns_s[day] = over_s
    event = progress.record(Event("overrun", str(day), "motion", close_s, step.distance_m, seconds=over_s))
    if is_resumed:
        event.other = last.other or last.seconds if last else 0.0
    event.is_unsure = is_resumed or over_s > calendar.max_overrun_s + _LAST_MOMENT_S


def update_while_standing(case: Case, progress: Progress, step: Step) -> None:
    """Record the camp of a car that stands after the close, and an early stop if the race allows one."""
    calendar = case.calendar
    day = calendar.day_of(step.end_s)
    close_s = calendar.closes(day)
    since_s = progress.standing_since_s
    if step.end_s < close_s or day > calendar.days or since_s is None or progress.finished_s is not None:
        return
    camp = progress.find("camp", day)
    overrun = progress.find("overrun", day)
    if camp is None:
        camp = progress.record(Event("camp", str(day), "motion", since_s, step.distance_m, step.doubt_m))
        if overrun and overrun.finding == "motion" and step.is_guessed and progress.is_halt_guessed:
            overrun.finding = "guess"  # The rows ended while it was still driving.
            overrun.is_unsure = True
    camp.place_m = step.distance_m
    camp.time_s = max(camp.time_s, close_s + overrun.seconds) if overrun else camp.time_s
    may_stop_early = calendar.early_s and progress.halted_m is None and day not in case.stage_days
    if may_stop_early and since_s < close_s and overrun is None:
        early_s = calendar.overrun_s(since_s, close_s)
        progress.overruns_s[day] = early_s
        progress.record(Event("overrun", str(day), "motion", since_s, step.distance_m, seconds=early_s))


def record_night_drive(case: Case, progress: Progress, time_s: float, metres: float) -> None:
    """Record that the car was driven at night, which does not count towards the race."""
    camp = progress.find("camp", case.calendar.day_of(time_s))
    if camp:
        camp.metres += metres
        camp.is_unsure = camp.metres > _NIGHT_DRIVE_M and not camp.is_told


def set_overrun(progress: Progress, day: int, overrun_s: float, close_s: float, distance_m: float) -> None:
    """Take the strategist's word for a day's overrun."""
    progress.overruns_s[day] = overrun_s
    last = progress.find("overrun", day)
    place_m = last.place_m if last else distance_m
    progress.record(Event("overrun", str(day), "note", close_s, place_m, seconds=overrun_s)).settle()
