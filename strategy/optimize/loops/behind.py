"""Reading a distance in a race with loops, when nobody has said which loops it counts."""

import contextlib
import math

from strategy.case.case import Case
from strategy.case.loops import say_loops
from strategy.case.position import Position, is_on_todays_stage, place_car
from strategy.errors import InputError, NoLegalPlan
from strategy.optimize.best import best_plan
from strategy.units import KM


def place_car_by_plan(case: Case, position: Position, earlier_loops: str | None = None) -> Case:
    """Put the car at `position`. If that gives no `loops`, take them from an earlier plan, or from the best one."""
    layout, km = case.layout, position.get("km")
    if layout is None or layout.base.is_track or km is None or position.get("loops") is not None:
        return place_car(case, position)
    if km * KM <= min((site.arrive_m for site in layout.sites if site.stop.loops), default=math.inf):
        return place_car(case, position)
    with contextlib.suppress(InputError, NoLegalPlan):
        loops = earlier_loops or say_loops(best_plan(case.with_plan(risk=None)).replay.course.case.loops)
        if is_on_todays_stage(here := place_car(case, position | {"loops": loops}, assumed="as the plan has them")):
            return here
    return place_car(case, position)
