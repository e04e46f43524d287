"""A plan's loops, with what a strategist asks about each."""

from dataclasses import replace

from strategy.optimize.iterate import Iterate
from strategy.optimize.loops.go_no_go import tabulate_go_no_go
from strategy.optimize.loops.last_call import LastCall, find_last_calls
from strategy.optimize.loops.margins import Margin, find_margins
from strategy.optimize.loops.values import ValueFunction
from strategy.race.laps import LapSampler
from strategy.race.replay import Replay
from strategy.race.summary import Looping
from strategy.units import MINUTE, WH


def advise_on_loops(looping: Looping, played: Replay, values: ValueFunction | None) -> Looping:
    """Add the margins, the last calls and the go/no-go tables to a legal plan's figures.

    Loops that the team has fixed get their margins and last calls too.
    """
    course = played.course.with_case(played.course.case.with_plan(loops={}))
    case = course.case
    assert case.layout is not None
    iterate = Iterate.of(course, played.plan)
    samples = LapSampler.of(case, course.ambient)
    margins = find_margins(iterate)
    calls: dict[str, LastCall] = {}
    for site in case.layout.sites:
        if any(loop.name in margins for loop in site.stop.loops):
            calls |= find_last_calls(iterate, samples, site)
    counts = []
    for count in looping.loops:
        margin = margins.get(count.name, Margin())
        call = calls.get(count.name)
        counts.append(
            replace(
                count,
                one_more_late_min=margin.late_s and margin.late_s / MINUTE,
                one_more_short_wh=margin.short_energy and margin.short_energy * course.pack.full_j / WH,
                one_fewer_saves_min=margin.saves_s and margin.saves_s / MINUTE,
                latest_start=case.calendar.moment(call.start_s) if call else None,
                least_soc=call.soc if call else None,
            )
        )
    by_trailer = {site.stop.id for site in case.layout.sites if site.ride}  # The rules allow such a car no loops.
    tables = [table for table in (tabulate_go_no_go(values) if values else []) if table.stop_id not in by_trailer]
    return replace(looping, loops=counts, go_no_go=tables)
