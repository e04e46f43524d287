"""What the live page says of the choices ahead: tonight's camp, and one more loop."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from strategy.live.controller.stages import next_site
from strategy.live.views.view import View
from strategy.race.summary import CampChoice, LoopCount
from strategy.report.common.words import format_clock
from strategy.units import KM, Measure

_WORTH_SAYING_MIN = 0.05


@dataclass(frozen=True)
class CampOption:
    """A click on it tells the loop to camp at `km`, unless it `is_chosen` or cannot be done."""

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


def list_camp_options(view: View) -> list[CampOption]:
    """Tonight's, if there is a choice."""
    choices, measure = view.result.figures.camps or [], view.result.replay.course.case.measure
    tonight = [one for one in choices if view.camp and one.day == view.camp.day]
    return [_build_camp_option(one, measure) for one in tonight] if len(tonight) > 1 else []


def _build_camp_option(choice: CampChoice, measure: Measure) -> CampOption:
    place = measure.at(choice.km * KM)
    if choice.cost_min is None or choice.arrival_time is None:
        verdict = "cannot be done"
    elif choice.chosen:
        verdict = "the plan"
    elif abs(choice.cost_min) < _WORTH_SAYING_MIN:
        verdict = f"at {format_clock(choice.arrival_time)}, costs nothing"
    else:
        verb = "costs" if choice.cost_min > 0 else "gains"
        verdict = f"at {format_clock(choice.arrival_time)}, {verb} {abs(choice.cost_min):.1f} min"
    name, detail = (choice.name, f"{place}, {verdict}") if choice.is_named else (place, verdict)
    return CampOption(choice.km, name, detail, choice.chosen, choice.cost_min is not None)


def describe_loops_ahead(view: View, soon: Callable[[datetime], str]) -> LoopsAhead | None:
    """At the first stop whose loops are still to be driven or decided. `soon` words a time."""
    case, looping = view.result.replay.course.case, view.result.figures.looping
    if looping is None or case.layout is None or view.activity in ("finished", "out of days"):
        return None
    here_m, undecided = case.start.distance_m, next_site(case)
    site = next((s for s in case.layout.sites if s is undecided or (s.laps and s.leave_m > here_m + 1)), None)
    if site is None:
        return None
    loops = [one for one in looping.loops if one.stop == site.stop.name]
    more, begun = sum(one.count - one.begun for one in loops), sum(one.begun for one in loops)
    word = "lap" if case.layout.base.is_track else "loop"
    title = f"Laps on {site.stop.name.lower()}" if case.layout.base.is_track else f"Loops at {site.stop.name}"
    lines = []
    lap = next((lap for lap in site.laps if lap.start_m + 1 < here_m < lap.end_m - 1), None)
    if lap:
        back_in = case.measure.length(lap.end_m - here_m, 1)
        lines.append(f"On {word} {begun} of {begun + more}, which ends in {back_in}.")
    elif begun:
        lines.append(f"{begun} of {begun + more} driven.")
    for one in loops:
        length = case.measure.length(one.loop_km * KM, 1)
        size = f"{one.name}, {length}: {one.count - one.begun} to go." if len(loops) > 1 else f"Each is {length}."
        lines.append(f"{size} {_say_loop_advice(one, view, soon)}".strip())
    value = f"{more} more" if begun and more else "No more" if begun else f"{more} {word}{'s' * (more != 1)}"
    return LoopsAhead(title, value, tuple(lines))


def _say_loop_advice(loop: LoopCount, view: View, soon: Callable[[datetime], str]) -> str:
    words = []
    if loop.latest_start and loop.least_soc is not None and loop.latest_start >= view.now.time:
        words.append(f"Start one by {soon(loop.latest_start)} at the latest, with {loop.least_soc:.0%} or more.")
    if loop.one_more_late_min:
        words.append(f"One beyond the plan would be {loop.one_more_late_min:.0f} min late.")
    elif loop.one_more_short_wh:
        words.append(f"One beyond the plan would lack {loop.one_more_short_wh:.0f} Wh.")
    return " ".join(words)
