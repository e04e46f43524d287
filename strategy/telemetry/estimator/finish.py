"""Infer whether the car has crossed the finish line."""

from strategy.case.case import Case
from strategy.rules.stops import YARD_M
from strategy.telemetry.estimator.events import Event
from strategy.telemetry.estimator.progress import REACH_SIGMAS, SLOWING_S, Progress, Step
from strategy.units import MINUTE

_LONG_HALT_S = 5 * MINUTE  # A car that stands this long, just short of the line, may be over it.


def update_while_driving(case: Case, progress: Progress, step: Step) -> None:
    """Conclude that the car has finished when it comes to the line, and ask if it then drives far on."""
    event = progress.find("finish")
    beyond_m = step.distance_m - case.finish_m
    if event and progress.finished_s is None and (event.finding == "guess" or beyond_m < -step.reach_m):
        del progress.events[event.id]
        event = None
    if event:
        event.metres = beyond_m
        event.is_unsure = beyond_m > step.reach_m and (event.finding == "denied" or not event.is_told)
    elif _is_at_the_line(case, step) and not _may_loop_on(case, step.end_s):
        record_finish(progress, step, max(step.end_s - beyond_m / step.speed, step.start_s))


def begin_halt(case: Case, progress: Progress, step: Step, has_its_own_reason: bool) -> None:
    """Decide whether a car that has just halted, and not for a stop, is at the finish."""
    if progress.find("finish"):
        return
    day = case.calendar.day_of(step.end_s)
    is_closed = step.end_s > case.calendar.closes(day) - SLOWING_S
    is_due_in = is_closed and case.finish_closes_s < case.calendar.opens(day + 1)
    is_near = case.finish_m - step.distance_m <= step.reach_m
    if (is_due_in and is_near) or (_is_at_the_line(case, step) and not has_its_own_reason):
        record_finish(progress, step, step.start_s)


def update_while_standing(case: Case, progress: Progress, step: Step) -> None:
    """Ask about a car that stands for long within reach of the line. Meanwhile it is taken not to have finished."""
    stood_s = progress.stood_s(step.end_s)
    beyond_m = step.distance_m - case.finish_m
    is_free = progress.halted_m is None and progress.find("finish") is None
    if is_free and stood_s >= _LONG_HALT_S and beyond_m > -step.reach_m and not _may_loop_on(case, step.end_s):
        since_s = step.end_s - stood_s
        event = Event("finish", "", "guess", since_s, step.distance_m, step.doubt_m, metres=beyond_m, is_unsure=True)
        progress.record(event)


def record_finish(progress: Progress, step: Step, time_s: float) -> Event:
    progress.finished_s = time_s
    event = Event("finish", "", "motion", time_s, step.distance_m, step.doubt_m, is_unsure=step.is_guessed)
    return progress.record(event)


def forget_finish(progress: Progress) -> None:
    """Drop any conclusion about the finish, because the car or the line has been moved."""
    progress.finished_s = None
    progress.events.pop("finish", None)


def _is_at_the_line(case: Case, step: Step) -> bool:
    """Return whether the car is at the finish. Loggers are often switched off before the odometer quite reaches it."""
    return case.finish_m - step.distance_m <= min(REACH_SIGMAS * step.doubt_m, YARD_M)


def _may_loop_on(case: Case, time_s: float) -> bool:
    """Return whether a car that crosses the finish line may be setting off on another loop from it."""
    last = case.layout.sites[-1].stop if case.layout and case.layout.sites else None
    if last is None or last.kind != "finish" or not last.loops:
        return False
    return time_s < min(last.loops_close_s, case.calendar.closes(last.night))
