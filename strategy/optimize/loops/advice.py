"""A plan's loops, with what a strategist asks about each."""

from dataclasses import replace

from strategy.optimize.iterate import Iterate
from strategy.optimize.loops.last_call import last_calls
from strategy.optimize.loops.margins import Margin, margins
from strategy.race.laps import LapSampler
from strategy.race.replay import Replay
from strategy.race.summary import LoopCount
from strategy.units import MINUTE, WH


def advised(counts: list[LoopCount], played: Replay) -> list[LoopCount]:
    """`played` must be legal. Loops that the team has fixed get advice too."""
    course = played.course.with_case(played.course.case.with_plan(loops={}))
    case, iterate = course.case, Iterate.of(course, played.plan)
    assert case.layout is not None
    samples = LapSampler.of(case, course.ambient)
    by_model, calls = margins(iterate, samples), dict[str, tuple[float, float]]()
    for site in case.layout.sites:
        if any(loop.name in by_model for loop in site.stop.loops):
            calls |= last_calls(iterate, samples, site)
    found = []
    for count in counts:
        margin, call = by_model.get(count.name, Margin(None, None, None)), calls.get(count.name)
        found.append(
            replace(
                count,
                one_more_late_min=margin.late_s and margin.late_s / MINUTE,
                one_more_short_wh=margin.short_soc and margin.short_soc * course.pack.full_j / WH,
                one_fewer_saves_min=margin.saves_s and margin.saves_s / MINUTE,
                latest_start=case.calendar.moment(call[0]) if call else None,
                least_soc=call[1] if call else None,
            )
        )
    return found
