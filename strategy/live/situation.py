"""The race that is left, as the loop believes it to be."""

from dataclasses import replace

from strategy.case.case import Case
from strategy.case.state import RaceState
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import Outlook, believed_case
from strategy.telemetry.estimator.progress import MOVING
from strategy.units import MINUTE


def race_left(outlook: Outlook, belief: Belief) -> Case:
    """There is always some: before the start it is all of it, and after the finish or the last day, its last moment."""
    case, progress = believed_case(outlook, belief), belief.progress
    last_s = case.closes(case.last_day) - MINUTE / 60
    time_s = max(belief.time_s, case.calendar.start_s, case.weather.time_s[0])
    speed = belief.speed if belief.speed > MOVING else 0.0
    if progress.finished_s is not None:
        at_the_line = RaceState(case.finish_m - 1, min(progress.finished_s, last_s), belief.soc, belief.cruise)
        return replace(case, stops=()).with_plan(min_soc=0.0, finish_soc=None, day_end_soc={}).at(at_the_line)
    if time_s > last_s and not (speed and time_s < case.deadline_s - 1):
        time_s = last_s
    now = RaceState(belief.distance_m, float(time_s), belief.soc, speed)
    left = progress.rest_of(case, now, belief.unknowns.sd("distance"))
    return replace(left, start=replace(left.start, not_before_s=min(left.start.not_before_s, last_s)))
