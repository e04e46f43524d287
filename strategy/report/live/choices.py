"""What the live page says of the choices ahead: tonight's camp, and one more loop."""

import math
from dataclasses import dataclass

from strategy.live.controller.forks import find_next_site
from strategy.live.views.view import View
from strategy.race.summary import CampChoice, LoopCount
from strategy.report.common.words import format_clock, format_count
from strategy.report.live.formats import format_time
from strategy.units import KM, Measure

_NOTABLE_MIN = 0.05


@dataclass(frozen=True)
class CampOption:
    """A place to camp tonight. A click on it chooses the camp at `km`, if that is possible."""

    km: float
    name: str
    detail: str
    is_chosen: bool
    is_possible: bool


@dataclass(frozen=True)
class LoopsAhead:
    title: str
    value: str
    lines: tuple[str, ...]


def say_cost(cost_min: float, where: str = "") -> str:
    if abs(cost_min) < _NOTABLE_MIN:
        return "costs nothing"
    return f"{'costs' if cost_min > 0 else 'gains'} {abs(cost_min):.1f} min{where}"


def list_camp_options(view: View) -> list[CampOption]:
    """List the places to camp tonight, if there is more than one."""
    tonight = [camp for camp in view.result.figures.camps or () if view.camp and camp.day == view.camp.day]
    return [_build_camp_option(camp, view.result.measure) for camp in tonight] if len(tonight) > 1 else []


def _build_camp_option(camp: CampChoice, measure: Measure) -> CampOption:
    if camp.cost_min is None or camp.arrival_time is None:
        verdict = "cannot be done"
    elif camp.chosen:
        verdict = "the plan"
    else:
        verdict = f"at {format_clock(camp.arrival_time)}, {say_cost(camp.cost_min)}"
    place = measure.at(camp.km * KM)
    name, detail = (camp.name, f"{place}, {verdict}") if camp.is_named else (place, verdict)
    return CampOption(camp.km, name, detail, camp.chosen, is_possible=camp.cost_min is not None)


def describe_loops_ahead(view: View) -> LoopsAhead | None:
    """Describe the loops of the first stop where some are still to be driven or decided."""
    case = view.result.replay.course.case
    looping = view.result.figures.looping
    if looping is None or case.layout is None or view.activity in ("finished", "out of days"):
        return None
    here_m = case.start.distance_m
    undecided = find_next_site(case)
    sites = [site for site in case.layout.sites if site is undecided or (site.laps and site.leave_m > here_m + 1)]
    if not sites:
        return None
    site = sites[0]
    loops = [loop for loop in looping.loops if loop.stop_id == site.stop.id]
    begun = sum(loop.begun for loop in loops)
    total = sum(loop.count for loop in loops)
    noun = "lap" if looping.is_on_a_track else "loop"

    lines = []
    under_way = next((lap for lap in site.laps if lap.start_m + 1 < here_m < lap.end_m - 1), None)
    if under_way:
        to_go = case.measure.length(under_way.end_m - here_m, 1)
        lines.append(f"On {noun} {begun} of {total}, which ends in {to_go}.")
    elif begun:
        lines.append(f"{begun} of {total} driven.")
    for loop in loops:
        length = case.measure.length(loop.loop_km * KM, 1)
        size = f"{loop.name}, {length}: {loop.count - loop.begun} to go." if len(loops) > 1 else f"Each is {length}."
        lines.append(" ".join([size, *_say_loop_advice(loop, view)]))

    title = f"Laps on day {site.stop.night}" if looping.is_on_a_track else f"Loops at {site.stop.name}"
    value = f"{total - begun or 'No'} more" if begun else format_count(total, noun).capitalize()
    return LoopsAhead(title, value, tuple(lines))


def _say_loop_advice(loop: LoopCount, view: View) -> list[str]:
    """Give the deadline for a loop that is advised, and the reason against one beyond the plan.

    The plan has already weighed the charge. `least_soc` holds only at the deadline, and reads as a second answer.
    """
    advice = []
    if loop.count > loop.begun and loop.latest_start and loop.latest_start >= view.now.time:
        why = ", to keep a margin of time for a breakdown" if view.has_margins else ""
        advice.append(f"Start one by {format_time(loop.latest_start, view)} at the latest{why}.")
    if loop.one_more_late_min:
        advice.append(f"One beyond the plan would be {math.ceil(loop.one_more_late_min)} min late.")
    elif loop.one_more_short_wh:
        advice.append(f"One beyond the plan would lack {math.ceil(loop.one_more_short_wh)} Wh.")
    return advice
