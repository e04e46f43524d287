"""Between re-plans, a plan that would run short on a later day gives up a loop on the way there.

A change of 1% in the car adds up to a third of a pack over a week. It does not change what to do now, and the optimizer
takes seconds to say so.
"""

import math
from dataclasses import replace

from strategy.case.loops import list_loop_bounds
from strategy.live.controller.appointments import Appointment
from strategy.live.controller.stages import next_site
from strategy.live.controller.state import ControllerState
from strategy.race.replay import Replay
from strategy.rules.layout import Lap
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import KM

_LEAST_M = 15 * KM  # A track's laps go this much at a time.


def shed_a_loop(played: Replay, state: ControllerState) -> bool:
    """Takes it out of `state`. Returns whether any later day's loop would help."""
    case, troubles = played.course.case, played.of_kind("limit", "stop_missed", "out_of_time")
    first = next_site(case)
    if first is None or not troubles or troubles[0].name != "floor" or case.spec.plan.camp_km or state.camp_m:
        return False
    tonight_m = next((event.distance_m for event in played.of_kind("camp")), math.inf)
    for one in reversed(list_loop_bounds(case)):
        site, laps = one.site, one.site.laps
        is_later = site is not first and tonight_m <= site.arrive_m < troubles[0].distance_m
        # A site's first lap stays, since the hold at its stop may hang on it.
        if is_later and one.count > one.least and len(laps) > 1 and laps[-1].loop is one.loop:
            count = min(math.ceil(_LEAST_M / one.loop.road.length_m), one.count - max(one.least, 1)) or 1
            assert case.layout is not None
            state.loops = tuple(lap.loop.name for lap in case.layout.laps if lap not in laps[-count:])
            _cut_out(state, laps[-count], laps[-1])
            return True
    return False


def _cut_out(state: ControllerState, first: Lap, last: Lap) -> None:
    from_m, to_m = first.start_m + SAME_PLACE_M, last.end_m + SAME_PLACE_M

    def moved(at_m: float) -> float:
        return at_m - (last.end_m - first.start_m) * (at_m > from_m)

    reserves = (state.end_m <= from_m) | (state.end_m > to_m)
    end_m = state.end_m[reserves]
    stand_s = {moved(at_m): seconds for at_m, seconds in state.stand_s.items() if not from_m < at_m <= to_m}
    end_m = end_m - (last.end_m - first.start_m) * (end_m > from_m)
    state.hold(replace(state.plan, end_m=end_m, speed=state.speed[reserves], stand_s=stand_s))
    state.appointments = [Appointment(moved(one.distance_m), one.time_s) for one in state.appointments]
