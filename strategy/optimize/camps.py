"""Choosing where each day ends, by best-first branch and bound.

A *branch* fixes the camps of the first few nights. Its relaxation lets the later days end anywhere, and SLP solves it.
Fixing a night can only cost time, so the relaxation is a lower bound for every way to fix the remaining nights.

The search takes the entry with the lowest bound from a queue, and branches on its next night. The first branch to
leave the queue with all its nights fixed is the best plan. Children are solved only when they come to the front of
the queue, working outward from where the day would end, so most camps are never tried.

Two branches that reach the same camp on the same night differ only in their charge. The one with the lower bound has
more, so it *dominates*: the other is not searched.
"""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from strategy.case.camps import Camps, list_camps
from strategy.errors import NoLegalPlan
from strategy.messages import Message, is_named
from strategy.optimize.deadlines import meet_deadlines
from strategy.optimize.iterate import Iterate, plan_on_segments
from strategy.optimize.model.slp import SlpResult, refine
from strategy.optimize.solve import try_leaps
from strategy.race.camping import OpenNight, find_open_night
from strategy.race.plan import Plan
from strategy.race.summary import CampChoice
from strategy.units import KM, MINUTE

_FIRST_RADIUS = 0.03
_WIDEST_RADIUS = 0.25
_MOST_PLANS = 40  # After these, the search goes depth first.
_MOST_A_SIDE = 6  # camps, before and after where the day would end
_SAME_S = 2.0  # A smaller gap is within the SLP's tolerance, so the branch with more nights fixed goes first.
_HYSTERESIS_S = 45.0  # A camp that the crew is already making for is not changed to gain less.
_LEAST_TIME_S = 2.0  # for each plan once the time limit has passed, since a camp must still be chosen

Nights = tuple[tuple[int, float | None], ...]  # each day with its camp, or None for the roadside


@dataclass(frozen=True)
class CampPlan:
    """The best plan that ends its days at camps, and what each neighbouring camp would cost."""

    slp: SlpResult
    choices: list[CampChoice]
    notes: list[Message]


@dataclass(frozen=True)
class _Branch:
    """The fixed `nights`, and the best plan that has them."""

    nights: Nights
    slp: SlpResult
    parent: "_Branch | None" = None

    @cached_property
    def next_night(self) -> OpenNight | None:
        return find_open_night(self.slp.best.timetable, {day for day, _ in self.nights})


class _Bound(NamedTuple):
    """The best that a queue entry can lead to. Lower is better, compared from left to right."""

    roadside_nights: int
    misses_target: bool
    merit_s: float


@dataclass(frozen=True, eq=False)
class _QueueEntry:
    """A solved branch or, with `places_m`, its unsolved children: camps for its next night, the nearest first."""

    bound: _Bound
    branch: _Branch
    places_m: tuple[float, ...] = ()


_Leaders = dict[tuple[int, float], _Bound]  # the best bound so far, for each day and camp


def choose_camps(free: SlpResult, cutoff_s: float, warm_start: Plan | None = None) -> CampPlan:
    """Choose a camp for each night, starting from the best legal plan whose days end anywhere.

    A plan with loops comes with the camps that the loops were chosen for. It keeps those if the search fixes fewer.
    Raises `NoLegalPlan` if a camp that the team chose leaves no legal plan.
    """
    given = free
    given_camps = given.best.plan.camp_m
    if given_camps:
        free = refine(Iterate.of(given.best.course, replace(given.best.plan, camp_m={})), cutoff_s, _FIRST_RADIUS)
    search = BranchAndBound(free, cutoff_s, warm_start)
    best = search.search_from(search.root) if free.best.is_legal else None
    if given_camps and (best is None or len(best.slp.best.plan.camp_m) < len(given_camps)):
        return CampPlan(given, [], [])
    if best is None:
        raise search.refuse()
    text = "No listed camp leaves a legal plan for day {day}, so it ends at the roadside."
    roadside_days = [day for day, at_m in best.nights if at_m is None and free.best.course.case.camps]
    notes = [Message("camp_at_roadside", text, day=day) for day in roadside_days]
    choices = search.price_neighbours(best)
    return CampPlan(replace(best.slp, iterations=search.iterations, legal_plans=search.legal_plans), choices, notes)


class BranchAndBound:
    """The search tree. Its `root` has no night fixed, and each branch that is solved is remembered."""

    def __init__(self, free: SlpResult, cutoff_s: float, warm_start: Plan | None) -> None:
        course = free.best.course
        self._case = course.case
        self._cutoff_s = cutoff_s
        self._earlier_camp_m = warm_start.camp_m if warm_start else {}
        self._chosen_km = self._case.spec.plan.camp_km
        places_m = [at_m for _, at_m in self._case.camps] + [round(km * KM) for km in self._chosen_km.values()]
        self._course = course.cut_at(np.union1d(course.segment_edges, places_m))
        self._tried: dict[Nights, _Branch | None] = {}
        relaxed = Iterate.of(self._course, plan_on_segments(free.best.plan, self._course))
        self.root = _Branch((), replace(free, best=relaxed))
        self.iterations = 0
        self.legal_plans = free.legal_plans

    def search_from(self, start: _Branch) -> _Branch | None:
        """Return the best branch under `start` that has every night fixed, or None if none is legal."""
        queue = [self._entry_for(start)]
        leaders: _Leaders = {}
        most_tried = len(self._tried) + _MOST_PLANS
        while queue:
            is_hurried = len(self._tried) > most_tried or time.monotonic() > self._cutoff_s
            entry = min(queue, key=_deepest_first if is_hurried else lambda entry: entry.bound)
            queue.remove(entry)
            night = entry.branch.next_night
            if night is None:
                return entry.branch
            if entry.places_m:
                queue += self._solve_nearest(entry, night, leaders)
            else:
                queue += self._branch_on(entry, night)
        return None

    def _entry_for(self, branch: _Branch) -> _QueueEntry:
        roadside_nights = sum(at_m is None for _, at_m in branch.nights) if self._case.camps else 0
        bonus_s = _SAME_S * len(branch.nights)
        if branch.nights and branch.nights[0] in self._earlier_camp_m.items():
            bonus_s += _HYSTERESIS_S
        key = branch.slp.best.sort_key
        return _QueueEntry(_Bound(roadside_nights, key.misses_target, key.merit_s - bonus_s), branch)

    def _branch_on(self, entry: _QueueEntry, night: OpenNight) -> list[_QueueEntry]:
        """Branch three ways: the camps before where the day would end, those after it, and the roadside."""
        places_m = [at_m for _, at_m in self._camps(night)]
        before = [at_m for at_m in reversed(places_m) if at_m <= night.free_m]
        after = [at_m for at_m in places_m if at_m > night.free_m]
        entries = [replace(entry, places_m=tuple(side[:_MOST_A_SIDE])) for side in (before, after) if side]
        if night.day in self._chosen_km:
            return entries
        roadside = _Branch((*entry.branch.nights, (night.day, None)), entry.branch.slp, entry.branch)
        return [*entries, self._entry_for(roadside)]

    def _solve_nearest(self, entry: _QueueEntry, night: OpenNight, leaders: _Leaders) -> list[_QueueEntry]:
        """Solve the nearest of an entry's camps. Return an entry for it, and one for the camps beyond it."""
        nearest_m, *rest = entry.places_m
        leader = leaders.get((night.day, nearest_m))
        if leader is not None and leader <= entry.bound:
            return [replace(entry, places_m=tuple(rest))] if rest else []
        child = self._solve_child(entry.branch, night, nearest_m)
        if child is None:
            return []  # A camp that is further out is harder still.
        solved = self._entry_for(child)
        entries = []
        if leader is None or solved.bound < leader:
            leaders[night.day, nearest_m] = solved.bound
            entries.append(solved)
        if not rest:
            return entries
        # The cost is convex in the camp's place, so it grows at least in proportion to the distance.
        cost_s = max(solved.bound.merit_s - self._entry_for(entry.branch).bound.merit_s, 0.0)
        more_s = cost_s * abs(rest[0] - nearest_m) / max(abs(nearest_m - night.free_m), KM)
        bound = solved.bound._replace(merit_s=solved.bound.merit_s + more_s)
        return [*entries, _QueueEntry(bound, entry.branch, tuple(rest))]

    def _camps(self, night: OpenNight) -> Camps:
        return list_camps(self._case, night.day, night.from_m, night.free_m)

    def _solve_child(self, parent: _Branch, night: OpenNight, at_m: float) -> _Branch | None:
        """Fix one more night and plan again, warm-started from the parent. Return None if that is not legal."""
        nights = (*parent.nights, (night.day, at_m))
        if nights in self._tried:
            return self._tried[nights]
        self._tried[nights] = None
        plan = parent.slp.best.plan
        start = meet_deadlines(self._course, replace(plan, camp_m={**plan.camp_m, night.day: at_m}))
        if start:
            cutoff_s = max(self._cutoff_s, time.monotonic() + _LEAST_TIME_S)
            # The day's speeds must change by about the share of the day's distance that the camp moves.
            share = abs(at_m - night.free_m) / max(night.free_m - night.from_m, KM)
            radius = min(max(2 * share, _FIRST_RADIUS), _WIDEST_RADIUS)
            found = try_leaps(refine(start, cutoff_s, radius), cutoff_s)
            self.iterations += found.iterations
            self.legal_plans += found.legal_plans
            if found.best.is_legal:
                self._tried[nights] = _Branch(nights, found, parent)
        return self._tried[nights]

    def price_neighbours(self, best: _Branch) -> list[CampChoice]:
        """List each chosen camp, and what the camps beside the first would cost. Only that one is a decision yet."""
        path = [best]
        while path[0].parent:
            path.insert(0, path[0].parent)
        choices = []
        for parent, chosen in pairwise(path):
            night = parent.next_night
            _, chosen_m = chosen.nights[-1]
            if night is None or chosen_m is None:
                continue
            for name, at_m in self._neighbours(night, chosen_m):
                if at_m == chosen_m:
                    choices.append(self._describe(night.day, name, at_m, best, best))
                elif parent is self.root:
                    child = self._solve_child(parent, night, at_m)
                    choices.append(self._describe(night.day, name, at_m, child and self.search_from(child), best))
        return choices

    def _neighbours(self, night: OpenNight, chosen_m: float) -> Camps:
        """Return the chosen camp and the nearest on each side: of it, or of the day's free end if the team chose it."""
        others = camps = self._camps(night)
        around_m = chosen_m
        if night.day in self._chosen_km:
            listed = list_camps(self._case.with_plan(camp_km={}), night.day, night.from_m, night.free_m)
            others = listed or [("Where the day would end", float(int(night.free_m)))]
            around_m = night.free_m
        before = [camp for camp in others if camp[1] <= around_m and camp[1] != chosen_m]
        after = [camp for camp in others if camp[1] > around_m and camp[1] != chosen_m]
        chosen = [camp for camp in camps if camp[1] == chosen_m]
        return sorted([*before[-1:], *chosen[:1], *after[:1]], key=lambda camp: camp[1])

    def _describe(self, day: int, name: str, at_m: float, branch: _Branch | None, best: _Branch) -> CampChoice:
        if branch is None:
            return CampChoice(day, name, at_m / KM, False, None, None, is_named(name))
        timetable = branch.slp.best.timetable
        arrival_s = next(visit.arrival_s for visit in timetable.visits if visit.stop and visit.stop.night >= day)
        cost_min = (timetable.timed_s - best.slp.best.timetable.timed_s) / MINUTE
        arrival = self._case.calendar.moment(arrival_s)
        return CampChoice(day, name, at_m / KM, branch is best, arrival, cost_min, is_named(name))

    def refuse(self) -> NoLegalPlan:
        """Name the first camp of the team's choice that leaves no legal plan."""
        failed = {nights[-1][0] for nights, branch in self._tried.items() if branch is None}
        day = min(failed & set(self._chosen_km), default=min(self._chosen_km))
        nights = [spell for spell in self.root.slp.best.timetable.spells if spell.kind == "night"]
        free_m = next((night.end_m for night in nights if night.day == day), self._case.finish_m)
        camp_m = self._chosen_km[day] * KM
        if camp_m > free_m:
            why = Message("camp_too_far", "the car cannot get there that day")
        else:
            why = Message("camp_too_near", "the rest of the race cannot be done from there")
        text = (
            "No legal plan: with day {day}'s camp at {camp_m:exact_place}, {why}. "
            "Left to itself, that day ends at {free_m:place}."
        )
        fields = {"day": day, "camp_m": camp_m, "why": why, "free_m": free_m}
        return NoLegalPlan(Message("camp_not_legal", text, **fields, measure=self._case.measure), "camp", free_m / KM)


def _deepest_first(entry: _QueueEntry) -> tuple[int, int, _Bound]:
    return entry.bound.roadside_nights, -len(entry.branch.nights), entry.bound
