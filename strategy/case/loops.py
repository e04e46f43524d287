"""Which loops a case has driven, must drive and may drive, and the case that follows from a choice of them."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby

from strategy.case.case import Case
from strategy.case.plan_table import MAX_LOOPS
from strategy.files.spec import KeyProblem, suggest_name
from strategy.messages import Message, message_of
from strategy.rules.compile import with_delays
from strategy.rules.layout import BaseRoute, Choice, Layout, Ride, Site
from strategy.rules.rides import check_rides, keep_legal_rides
from strategy.rules.stops import Loop

_SAME_PLACE_M = 1.0
Counts = Mapping[str, int]  # the number of laps, by the loop's name


@dataclass(frozen=True)
class LoopBounds:
    """The `least` and the `most` laps of `loop` in the whole race. The car has `begun` some of them already."""

    site: Site
    loop: Loop
    begun: int
    least: int
    most: int

    @property
    def count(self) -> int:
        return self.site.count(self.loop)


def with_loops(case: Case, choice: Choice) -> Case:
    """Return `case` laid out with these loops, and with its rides.

    On the road, `choice` must start with the laps already begun.
    """
    return _with_layout(case, Layout.of(case.layout.base, choice, case.rides)) if case.layout else case


def with_rides(case: Case, rides: tuple[Ride, ...]) -> Case:
    """Return `case` laid out with these rides in place of its own, and with those of its loops that they leave.

    Raises `ValueError` if the rules do not allow a ride.
    """
    if rides and not case.spec.race.trailering:
        raise ValueError(Message("no_trailering", "this race has no trailering. Remove it, or set race.trailering."))
    if case.layout is None:
        return case
    base = case.layout.base
    return _with_layout(case, Layout.of(base, case.loops, check_rides(base, rides)))


def keep_rides(case: Case, rides: Iterable[Ride]) -> Case:
    """Lay out a changed case with the rides of an earlier plan, less any that the change forbids."""
    return with_rides(case, keep_legal_rides(case.base, rides)) if case.spec.race.trailering else case


def _with_layout(case: Case, layout: Layout) -> Case:
    stops = layout.stops()
    if layout.base.is_track:
        race = case.spec.race
        on_the_way = tuple(delay for delay in race.delays if delay.distance_m(layout.finish_m) < layout.finish_m - 1)
        stops = with_delays(stops, race.model_copy(update={"delays": on_the_way}), layout.finish_m)
    site = find_site_of_current_lap(layout, case.start.distance_m) if case.lap_is_lost else None
    if site:  # The lap does not count, so its end has no deadline.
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
    """Return the bounds of every loop of the race, in order along the road."""
    assert case.layout is not None
    here_m = case.start.distance_m
    fixed = _match_names(case.layout.base, case.spec.plan.loops)
    found = []
    for site in case.layout.sites:
        is_over = site.leave_m < here_m - _SAME_PLACE_M or site.stop.loops_close_s <= case.start.time_s
        is_over |= case.lap_is_lost and site.arrive_m < here_m
        is_over |= site.ride is not None
        for loop in site.stop.loops:
            begun = sum(lap.loop is loop and lap.start_m < here_m - _SAME_PLACE_M for lap in site.laps)
            least = max(begun, _count_required_laps(case.layout.base))
            most = MAX_LOOPS
            if site.stop.kind == "finish" and loop is site.stop.loops[0] and _is_between_laps(site, here_m):
                least = begun + 1  # There must be some race left to plan.
            if is_over:
                least = most = begun
            elif loop.name in fixed:
                least = most = max(fixed[loop.name], least)
            found.append(LoopBounds(site, loop, begun, least, most))
    return found


def _count_required_laps(base: BaseRoute) -> int:
    """Return how often each loop must be driven. A day on a track has no other road, so it needs one lap."""
    return 1 if base.is_track else 0


def _is_between_laps(site: Site, here_m: float) -> bool:
    return any(abs(at_m - here_m) <= _SAME_PLACE_M for at_m in (site.arrive_m, *(lap.end_m for lap in site.laps)))


def choose_loops(case: Case, counts: Counts) -> Choice:
    """Return the choice that is nearest to `counts` within each loop's bounds. The laps already begun come first."""
    assert case.layout is not None
    choice = [lap.loop.name for lap in case.layout.laps if lap.start_m < case.start.distance_m - _SAME_PLACE_M]
    for bounds in list_loop_bounds(case):
        count = min(max(counts.get(bounds.loop.name, 0), bounds.least), bounds.most)
        choice += [bounds.loop.name] * (count - bounds.begun)
    return tuple(choice)


def choose_fewest_loops(base: BaseRoute, fixed: Counts) -> Choice:
    """Return the loops that a car at the start line must drive, given the counts `fixed` by `plan.loops`."""
    try:
        counts = _match_names(base, fixed)
    except ValueError as error:
        raise KeyProblem("plan.loops", message_of(error)) from None
    return tuple(name for name in base.loops for _ in range(max(counts.get(name, 0), _count_required_laps(base))))


def say_loops(choice: Choice) -> str:
    """Write a choice of loops as text, such as `Paducah=1, Edwardsville=3`."""
    return ", ".join(f"{name}={len(list(laps))}" for name, laps in groupby(choice)) or "none"


def parse_loops(base: BaseRoute, given: str | Counts) -> Choice:
    """Read a choice of loops from text like that of `say_loops`, or from counts. Raises `ValueError`."""
    if not isinstance(given, str):
        pairs = list(given.items())
    elif given.strip().casefold() in ("none", "0"):
        pairs = []
    elif re.fullmatch(r"([^=]+=\s*\d{1,9}\s*([,;]|$))+", given.strip()):
        pairs = [(name, int(count)) for name, count in re.findall(r"([^=]+)=\s*(\d+)\s*[,;]?", given)]
    else:
        text = '{given!r} is not a list of loops. Write it like "{example}=2", with commas between, or "none".'
        raise ValueError(Message("loops_malformed", text, given=given, example=next(iter(base.loops), "Name")))
    if not all(isinstance(count, int) and count >= 0 for _, count in pairs) or sum(n for _, n in pairs) > MAX_LOOPS:
        raise ValueError(
            Message("loop_count_wrong", "give whole numbers of loops, at most {most} in all.", most=MAX_LOOPS)
        )
    return tuple(_match_name(base, name) for name, count in pairs for _ in range(count))


def _match_names(base: BaseRoute, counts: Counts) -> dict[str, int]:
    return {_match_name(base, name): count for name, count in counts.items()}


def _match_name(base: BaseRoute, name: str) -> str:
    """Return a loop's name as the race spells it."""
    names = {known.casefold(): known for known in base.loops}
    typed = name.strip().casefold()
    if typed not in names:
        text = "the race has no loop {name!r}.{hint} It has: {known}."
        hint = suggest_name(typed, names)
        raise ValueError(Message("unknown_loop", text, name=name.strip(), hint=hint, known=list(base.loops)))
    return names[typed]
