"""Going under the floor on the road: whether it could help, what it saves, and how to end it."""

import math
from dataclasses import replace

import numpy as np

from strategy.messages import Message
from strategy.optimize.iterate import Iterate
from strategy.optimize.model.slp import SlpResult, refine
from strategy.optimize.model.trust_region import Scope
from strategy.race.floor import NOTABLE_DEPTH
from strategy.race.physics import TOLERANCE
from strategy.units import MINUTE

_NEAR_FLOOR = 0.01
_SPARE_SOC = 0.005  # A dip is this much deeper than its plan needs, so that a pace card can round the speeds.
_RADIUS = 0.04


def is_held_by_floor(iterate: Iterate) -> bool:
    """Whether a lower floor could help a plan: it comes near its floor, or stands to charge and keep clear of it."""
    return bool(iterate.headroom.min() < _NEAR_FLOOR or iterate.plan.stand_s)


def last_stop_made_m(iterate: Iterate, leeway_s: float = 0.0) -> float:
    """Return the place of the last stop that the car reaches before it fails.

    With a `leeway_s`, the plan is taken to be rough, and only being later than that at a stop is a failure.
    """
    fails_m = min((visit.distance_m for visit, late_s in iterate.late_stops if late_s > leeway_s), default=math.inf)
    if not leeway_s:
        fails_m = iterate.run.steps.distance_m[1, iterate.headroom < -TOLERANCE].min(initial=fails_m)
    made_m = [visit.distance_m for visit in iterate.timetable.visits if visit.stop and visit.distance_m < fails_m]
    return max(made_m, default=-math.inf)


def say_cost_of_floor(above: Iterate) -> Message:
    """Say what goes wrong in `above`, the best plan that tries to keep the floor."""
    case = above.course.case
    if not above.is_safe:
        return Message("floor_cannot_be_kept", "No plan can keep the floor.")
    if above.late_stops:
        visit, late_s = above.late_stops[0]
        assert visit.stop is not None
        text = "Keeping the floor would miss {stop} by about {late_min} min."
        return Message("floor_costs_a_stop", text, stop=visit.stop.name, late_min=math.ceil(late_s / MINUTE))
    text = "Keeping the floor would leave the car {short_m:length.1} short of {end}."
    end = "its last stop" if case.ends_short else "the finish"
    short_m = case.finish_m - above.timetable.end_m
    return Message("floor_costs_the_finish", text, short_m=short_m, end=end, measure=case.measure)


def close_dip(found: SlpResult, cutoff_s: float) -> SlpResult:
    """Cut a plan's dip down to what it uses, and refine the rest of the race with the floor as a rule again.

    A dip costs so much more than time that the SLP which found it may have left the later speeds unfinished.
    """
    iterate = found.best
    course = iterate.course
    steps = iterate.run.steps
    dip = iterate.plan.dip
    assert dip is not None
    soc = iterate.run.soc.min(axis=0)
    depth = iterate.floor.level(steps.time_s[0]) - soc
    # The dip ends where the pack is back on the floor, after the last time that it is notably under it.
    deep = np.flatnonzero(depth > NOTABLE_DEPTH)
    last = deep[-1] + np.argmin(np.append(depth[deep[-1] :], 0) > 0) - 1 if len(deep) else None
    ends_m = course.case.start.distance_m if last is None else float(steps.distance_m[1, last])
    until_m = float(course.segment_edges[np.searchsorted(course.segment_edges, ends_m)])

    lowest_soc = math.floor((soc[steps.speed > 0].min(initial=1.0) - _SPARE_SOC) * 1000) / 1000
    used = replace(dip, soc=max(lowest_soc, dip.soc))
    closed = replace(used, until_m=min(until_m, dip.until_m)) if until_m > course.case.start.distance_m else None
    start = Iterate.of(course, replace(iterate.plan, dip=closed))
    rest = refine(start, cutoff_s, _RADIUS, Scope(None, until_m, ends_m))
    if rest.best.sort_key[:2] > iterate.sort_key[:2]:  # The plan needs even its slightest dips.
        return replace(found, best=Iterate.of(course, replace(iterate.plan, dip=used)))
    return replace(rest, iterations=found.iterations + rest.iterations)
