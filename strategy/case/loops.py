"""Which loops a case has driven, must drive and may drive, and the case that follows from a choice of them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby

from strategy.case.case import Case
from strategy.case.plan_table import MAX_LOOPS
from strategy.files.spec import KeyProblem, suggest_name
from strategy.rules.compile import with_delays
from strategy.rules.layout import BaseRoute, Choice, Layout, Site
from strategy.rules.stops import Loop

_SAME_PLACE_M = 1.0
Counts = Mapping[str, int]


@dataclass(frozen=True)
class LoopBounds:
    """How many times `loop` may be driven in all. The car has `begun` some already."""

    site: Site
    loop: Loop
    begun: int
    least: int
    most: int

    @property
    def count(self) -> int:
        return self.site.count(self.loop)


def with_loops(case: Case, choice: Choice) -> Case:
    """`case` with those loops. On the road, they must begin with those that it has begun."""
    if case.layout is None:
        return case
    layout = Layout.of(case.layout.base, choice)
    stops = layout.stops()
    if layout.base.is_track:
        race = case.spec.race
        on_the_way = tuple(delay for delay in race.delays if delay.distance_m(layout.finish_m) < layout.finish_m - 1)
        stops = with_delays(stops, race.model_copy(update={"delays": on_the_way}), layout.finish_m)
    if case.lap_is_lost and (site := find_site_of_current_lap(layout, case.start.distance_m)):
        stops = tuple(replace(stop, due_s=math.inf) if stop.distance_m == site.leave_m else stop for stop in stops)
    whole = replace(
        case,
        layout=layout,
        road=layout.road(),
        stops=stops,
        finish_m=layout.finish_m,
        finish_closes_s=layout.finish_closes_s,
        zones=layout.zones(),
        camps=tuple((name, layout.first_at(at_m)) for name, at_m in layout.base.camps),
        last_stop_m=0.0,
    )
    return whole.at(case.start) if case.on_the_road else whole


def find_site_of_current_lap(layout: Layout, here_m: float) -> Site | None:
    return next((site for site in layout.sites for lap in site.laps if lap.start_m < here_m < lap.end_m), None)


def list_loop_bounds(case: Case) -> list[LoopBounds]:
    """For every loop of the race, in order."""
    assert case.layout is not None
    found, here_m, fixed = [], case.start.distance_m, _by_name(case.layout.base, case.spec.plan.loops)
    for site in case.layout.sites:
        is_over = site.leave_m < here_m - _SAME_PLACE_M or site.stop.loops_close_s <= case.start.time_s
        is_over |= case.lap_is_lost and site.arrive_m < here_m
        for loop in site.stop.loops:
            begun = sum(lap.loop is loop and lap.start_m < here_m - _SAME_PLACE_M for lap in site.laps)
            # A day on a track has no other road, so it needs a lap.
            least, most = max(begun, case.layout.base.is_track), MAX_LOOPS
            if site.stop.kind == "finish" and loop is site.stop.loops[0] and _is_between_laps(site, here_m):
                least = begun + 1  # There must be some race left to plan.
            if is_over:
                least = most = begun
            elif loop.name in fixed:
                least = most = max(fixed[loop.name], least)
            found.append(LoopBounds(site, loop, begun, least, most))
    return found


def _is_between_laps(site: Site, here_m: float) -> bool:
    return any(abs(at_m - here_m) <= _SAME_PLACE_M for at_m in (site.arrive_m, *(lap.end_m for lap in site.laps)))


def choose_loops(case: Case, counts: Counts) -> Choice:
    """The loops that are begun, in their order, and then the rest of `counts` within what is allowed."""
    assert case.layout is not None
    here_m = case.start.distance_m
    begun = [lap.loop.name for lap in case.layout.laps if lap.start_m < here_m - _SAME_PLACE_M]
    wanted = [(one, min(max(counts.get(one.loop.name, 0), one.least), one.most)) for one in list_loop_bounds(case)]
    return (*begun, *(one.loop.name for one, count in wanted for _ in range(count - one.begun)))


def choose_fewest_loops(base: BaseRoute, fixed: Counts) -> Choice:
    """At the start line. Raises `KeyProblem` if `fixed`, which is `plan.loops`, names no loop."""
    try:
        counts = _by_name(base, fixed)
    except ValueError as error:
        raise KeyProblem("plan.loops", str(error)) from None
    return tuple(name for name in base.loops for _ in range(max(counts.get(name, 0), base.is_track)))


def say_loops(choice: Choice) -> str:
    """Such as `Paducah=1, Edwardsville=3`."""
    return ", ".join(f"{name}={len(list(laps))}" for name, laps in groupby(choice)) or "none"


def parse_loops(base: BaseRoute, given: str | Counts) -> Choice:
    """The inverse of `say_loops`, or the same from a mapping. Raises `ValueError`."""
    if not isinstance(given, str):
        pairs = list(given.items())
    elif given.strip().casefold() in ("none", "0"):
        pairs = []
    elif re.fullmatch(r"([^=]+=\s*\d{1,9}\s*([,;]|$))+", given.strip()):
        pairs = [(name, int(count)) for name, count in re.findall(r"([^=]+)=\s*(\d+)\s*[,;]?", given)]
    else:
        example = next(iter(base.loops))
        raise ValueError(
            f'{given!r} is not a list of loops. Write it like "{example}=2", with commas between, or "none".'
        )
    if not all(isinstance(count, int) and count >= 0 for _, count in pairs) or sum(n for _, n in pairs) > MAX_LOOPS:
        raise ValueError(f"give whole numbers of loops, at most {MAX_LOOPS} in all.")
    return tuple(_known(base, name) for name, count in pairs for _ in range(count))


def _by_name(base: BaseRoute, counts: Counts) -> dict[str, int]:
    return {_known(base, name): count for name, count in counts.items()}


def _known(base: BaseRoute, name: str) -> str:
    names = {known.casefold(): known for known in base.loops}
    if (typed := name.strip().casefold()) not in names:
        raise ValueError(
            f"the race has no loop {name.strip()!r}.{suggest_name(typed, names)} It has: {', '.join(base.loops)}."
        )
    return names[typed]
