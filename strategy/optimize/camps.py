"""Choosing where each day ends, by branch and bound.

Fixing a night's place can only cost time. So a plan with some nights fixed and the rest free is a bound on every way to
fix those, and the best lead to have all its nights fixed is the best plan.
"""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from strategy.case.camps import Camps, camps_for
from strategy.errors import NoLegalPlan
from strategy.messages import is_named
from strategy.optimize.deadlines import meet_deadlines
from strategy.optimize.iterate import Iterate
from strategy.optimize.model.slp import SlpResult, refine
from strategy.race.camping import OpenNight, open_night
from strategy.race.plan import Plan
from strategy.race.summary import CampChoice
from strategy.units import KM, MINUTE

_FIRST_RADIUS = 0.03  # A camp is seldom further than this share of a day from where the day would end.
_MOST_PLANS = 40  # After these, the search follows its best branch to the end.
_MOST_A_SIDE = 6  # camps, before and after where the day would end
_SAME_S = 2.0  # Less is within what the rounds leave, so the plan with more nights fixed goes first.
_HYSTERESIS_S = 45.0  # A camp that the crew is already making for is not changed to gain less.
_LEAST_TIME_S = 2.0  # for each plan once the time limit has passed, since a camp must still be chosen

Nights = tuple[tuple[int, float | None], ...]  # each day with its camp, or None for the roadside


@dataclass(frozen=True)
class CampPlan:
    slp: SlpResult
    choices: list[CampChoice]
    notes: list[str]


@dataclass(frozen=True)
class _Branch:
    nights: Nights
    found: SlpResult
    parent: "_Branch | None" = None

    @cached_property
    def next_night(self) -> OpenNight | None:
        return open_night(self.found.best.timetable, {day for day, _ in self.nights})


class _Bound(NamedTuple):
    """Lower is better, and the gravest comes first."""

    roadside_nights: int
    off_target: bool
    merit_s: float


@dataclass(frozen=True, eq=False)
class _QueueEntry:
    """A branch; or, with `places_m`, places still to try for its next night, of which the first is nearest."""

    bound: _Bound
    branch: _Branch
    places_m: tuple[float, ...] = ()


def choose_camps(free: SlpResult, cutoff_s: float, warm_start: Plan | None = None) -> CampPlan:
    """From the best legal plan. Raises `NoLegalPlan` if the team's own choice rules one out.

    A plan with loops comes with the camps that they were chosen for, and keeps those unless the search does as well.
    """
    given, iterate = free, free.best
    if iterate.plan.camp_m:
        free = refine(Iterate.of(iterate.course, replace(iterate.plan, camp_m={})), cutoff_s, _FIRST_RADIUS)
    search = BranchAndBound(free, cutoff_s, warm_start)
    best = search.search_from(search.root) if free.best.is_legal else None
    if iterate.plan.camp_m and (best is None or len(best.found.best.plan.camp_m) < len(iterate.plan.camp_m)):
        return CampPlan(given, [], [])
    if best is None:
        raise search.refusal()
    notes = [
        f"No listed camp leaves a legal plan for day {day}, so it ends at the roadside."
        for day, at_m in best.nights
        if at_m is None and free.best.course.case.camps
    ]
    choices = search.choices(best)
    return CampPlan(replace(best.found, iterations=search.iterations), choices, notes)


class BranchAndBound:
    def __init__(self, free: SlpResult, cutoff_s: float, warm_start: Plan | None) -> None:
        course = free.best.course
        self._case, self._until_s, self._earlier_camp_m = course.case, cutoff_s, warm_start.camp_m if warm_start else {}
        self._chosen_km = self._case.spec.plan.camp_km
        places_m = [at_m for _, at_m in self._case.camps] + [round(km * KM) for km in self._chosen_km.values()]
        self._course = course.cut_at(np.union1d(course.segment_edges, places_m))
        speed = free.best.plan.asked(self._course)[self._course.first_cells]
        plan = replace(free.best.plan, end_m=self._course.segment_edges[1:], speed=speed)
        self.root = _Branch((), replace(free, best=Iterate.of(self._course, plan)))
        self._tried: dict[Nights, _Branch | None] = {}
        self.iterations = 0

    def search_from(self, start: _Branch) -> _Branch | None:
        queue, last_plan = [self._entry_for(start)], len(self._tried) + _MOST_PLANS
        while queue:
            hurried = len(self._tried) > last_plan or time.monotonic() > self._until_s
            entry = min(queue, key=_deepest_first if hurried else lambda entry: entry.bound)
            queue.remove(entry)
            if (night := entry.branch.next_night) is None:
                return entry.branch
            queue += self._plan_nearest(entry, night) if entry.places_m else self._branch_on(entry, night)
        return None

    def _entry_for(self, branch: _Branch) -> _QueueEntry:
        roadside_nights = sum(at_m is None for _, at_m in branch.nights) if self._case.camps else 0
        is_same_camp = any(
            at_m is not None and self._earlier_camp_m.get(day) == at_m for day, at_m in branch.nights[:1]
        )
        *_, off_target, merit_s = branch.found.best.sort_key
        merit_s -= _SAME_S * len(branch.nights) + _HYSTERESIS_S * is_same_camp
        return _QueueEntry(_Bound(roadside_nights, off_target, merit_s), branch)

    def _branch_on(self, entry: _QueueEntry, night: OpenNight) -> list[_QueueEntry]:
        """The camps before where the day would end, those after it, and the roadside in case none will do."""
        places_m = [at_m for _, at_m in self._camps(night)]
        before = [at_m for at_m in reversed(places_m) if at_m <= night.free_m]
        after = [at_m for at_m in places_m if at_m > night.free_m]
        queue = [replace(entry, places_m=tuple(side[:_MOST_A_SIDE])) for side in (before, after) if side]
        if night.day in self._chosen_km:
            return queue
        return [
            *queue,
            self._entry_for(_Branch((*entry.branch.nights, (night.day, None)), entry.branch.found, entry.branch)),
        ]

    def _plan_nearest(self, entry: _QueueEntry, night: OpenNight) -> list[_QueueEntry]:
        """The nearest of its places as a branch, and a lead to the rest."""
        nearest_m, *rest = entry.places_m
        if (branch := self._solve_child(entry.branch, night.day, nearest_m)) is None:
            return []  # A camp that is further out is harder still.
        found = self._entry_for(branch)
        if not rest:
            return [found]
        # The cost is convex in the camp's place, so it grows at least in proportion to the distance.
        cost_s = max(found.bound.merit_s - self._entry_for(entry.branch).bound.merit_s, 0.0)
        more_s = cost_s * abs(rest[0] - nearest_m) / max(abs(nearest_m - night.free_m), KM)
        return [
            found,
            _QueueEntry(found.bound._replace(merit_s=found.bound.merit_s + more_s), entry.branch, tuple(rest)),
        ]

    def _camps(self, night: OpenNight) -> Camps:
        return camps_for(self._case, night.day, night.from_m, night.free_m)

    def _solve_child(self, parent: _Branch, day: int, at_m: float) -> _Branch | None:
        """With one more night fixed, and planned again. None if that is not legal."""
        nights, plan = (*parent.nights, (day, at_m)), parent.found.best.plan
        if nights not in self._tried:
            self._tried[nights] = None
            if iterate := meet_deadlines(self._course, replace(plan, camp_m={**plan.camp_m, day: at_m})):
                found = refine(iterate, max(self._until_s, time.monotonic() + _LEAST_TIME_S), _FIRST_RADIUS)
                self.iterations += found.iterations
                self._tried[nights] = _Branch(nights, found, parent) if found.best.is_legal else None
        return self._tried[nights]

    def choices(self, best: _Branch) -> list[CampChoice]:
        """Each camp with its neighbours, the nights before being kept. From the road, only tonight's has any."""
        path = [best]
        while path[0].parent:
            path.insert(0, path[0].parent)
        found = []
        for parent, chosen in pairwise(path):
            night, (_, chosen_m) = parent.next_night, chosen.nights[-1]
            if night is None or chosen_m is None:
                continue
            for name, at_m in self._neighbours(night, chosen_m):
                if at_m == chosen_m:
                    found.append(self._choice(night.day, name, at_m, best, best))
                elif parent is self.root or not self._case.on_the_road:
                    child = self._solve_child(parent, night.day, at_m)
                    found.append(self._choice(night.day, name, at_m, child and self.search_from(child), best))
        return found

    def _neighbours(self, night: OpenNight, chosen_m: float) -> Camps:
        """The chosen camp, and the nearest on each side. The team's own choice is set beside what it gives up."""
        camps, around_m = self._camps(night), chosen_m
        others = camps
        if night.day in self._chosen_km:
            listed = camps_for(self._case.with_plan(camp_km={}), night.day, night.from_m, night.free_m)
            others, around_m = listed or [("Where the day would end", float(int(night.free_m)))], night.free_m
        before = [camp for camp in others if camp[1] <= around_m and camp[1] != chosen_m]
        after = [camp for camp in others if camp[1] > around_m and camp[1] != chosen_m]
        chosen = [camp for camp in camps if camp[1] == chosen_m]
        return sorted([*before[-1:], *chosen[:1], *after[:1]], key=lambda camp: camp[1])

    def _choice(self, day: int, name: str, at_m: float, branch: _Branch | None, best: _Branch) -> CampChoice:
        if branch is None:
            return CampChoice(day, name, at_m / KM, False, None, None, is_named(name))
        iterate = branch.found.best
        arrival_s = next(
            visit.arrival_s for visit in iterate.timetable.visits if visit.stop and visit.stop.night >= day
        )
        cost_min = (iterate.timetable.timed_s - best.found.best.timetable.timed_s) / MINUTE
        arrival = self._case.calendar.moment(arrival_s)
        return CampChoice(day, name, at_m / KM, branch is best, arrival, cost_min, is_named(name))

    def refusal(self) -> NoLegalPlan:
        failed = {nights[-1][0] for nights, branch in self._tried.items() if branch is None}
        day = min(failed & set(self._chosen_km), default=min(self._chosen_km))
        nights = [spell for spell in self.root.found.best.timetable.spells if spell.kind == "night"]
        free_km = next((night.end_m for night in nights if night.day == day), self._case.finish_m) / KM
        km = self._chosen_km[day]
        why = "the car cannot get there that day" if km > free_km else "the rest of the race cannot be done from there"
        measure = self._case.measure
        message = f"No legal plan: with day {day}'s camp at {measure.exactly_at(km * KM)}, {why}. "
        return NoLegalPlan(f"{message}Left to itself, that day ends at {measure.at(free_km * KM)}.", "camp", free_km)


def _deepest_first(entry: _QueueEntry) -> tuple[int, int, _Bound]:
    return entry.bound.roadside_nights, -len(entry.branch.nights), entry.bound
