"""The last resort of a race with loops: a plan with one fewer, which leaves room for whole speeds."""

from collections import Counter

from strategy.case.loops import allowed
from strategy.errors import NoLegalPlan
from strategy.optimize.best import best_plan
from strategy.race.replay import Replay


def a_loop_fewer(full: Replay, before_m: float) -> Replay | None:
    """The shortest loop is given up, at the last stop before `before_m` that has one to spare.

    So the card agrees with the plan for as long as it can, and a new plan may yet win the loop back.
    """
    case = full.course.case
    spare = [one for one in allowed(case) if one.count > one.least and one.site.arrive_m < before_m]
    if not spare:
        return None
    given_up = max(spare, key=lambda one: (one.site.arrive_m, -one.loop.road.length_m)).loop.name
    counts = Counter(case.loops)
    fixed = {one.loop.name: counts[one.loop.name] - (one.loop.name == given_up) for one in allowed(case)}
    try:
        played = best_plan(case.with_plan(loops=fixed), warm_start=full.plan).replay
    except NoLegalPlan:
        return None
    return played if played.outcome == "finished" else None
