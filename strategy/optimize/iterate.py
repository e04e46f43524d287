"""An iterate: one plan, evaluated by the full nonlinear physics.

Unlike in the replay, no driver eases off at a limit. So an iterate shows which constraints it breaks and by how much,
which the merit function needs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from strategy.car.limits import KNEE_CURRENT
from strategy.case.case import Case
from strategy.optimize.ranks import (
    DIP_WEIGHTS,
    LOW_POINT_KM,
    OVERRUN_COST,
    SPARE_CHARGE_WORTH,
    WAITING_COST,
    WEIGHTS,
    Faults,
)
from strategy.race.course import Course
from strategy.race.floor import Floor
from strategy.race.physics import TOLERANCE, Run, State, excesses_along, run_steps, select_limits_in_force
from strategy.race.plan import Plan
from strategy.race.steps import Steps
from strategy.race.timetable import Timetable
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.rules.timeline import Visit
from strategy.units import HOUR, KM, KMH, Array, Indices, Mask

TARGET_TOLERANCE = 0.002  # of SoC
TO_GO_SPEED = 80 * KMH  # Road that is left when the days run out counts as the time that it would take at this speed.
# A fault at the knee is either too little charge or too much current. This rate converts them, and the smaller counts.
KNEE_SOC_PER_EXCESS = 0.02
SPEED_ERROR_COST = 1.5  # Speeds that are a fraction e from the best cost about this times e^2 of the time.
_SPEED_STEPS_PER_KMH = 1000  # as in plan.csv, so that the file holds exactly the plan that was judged
_NEAR_TARGET_PRICE = 2e4  # s for a whole pack: more than it buys, so that a plan does not spend a target's tolerance


def round_speeds(course: Course, speed: Array) -> Array:
    """Clip each segment's speed to what is allowed there, and round it as plan.csv does."""
    slowest, fastest = course.segment_speeds
    steps = np.round(np.maximum(speed, slowest) / KMH * _SPEED_STEPS_PER_KMH)
    most_steps = np.floor(fastest / KMH * _SPEED_STEPS_PER_KMH + 1e-6)
    return np.minimum(steps, most_steps) / _SPEED_STEPS_PER_KMH * KMH


def plan_on_segments(plan: Plan, course: Course) -> Plan:
    """Return `plan` with one speed for each segment of `course`."""
    return replace(plan, end_m=course.segment_edges[1:], speed=plan.asked(course)[course.first_cells])


def average_on_segments(plan: Plan, course: Course) -> Plan:
    """Return `plan` with the speed for each segment of `course` that crosses it in the same time, within its limits."""
    cell_s = np.diff(course.cell_edges) / np.clip(plan.speeds(course), *course.cell_speeds)
    speed = np.diff(course.segment_edges) / np.add.reduceat(cell_s, course.first_cells)
    return replace(plan, end_m=course.segment_edges[1:], speed=round_speeds(course, speed))


def group_starts(labels: Indices) -> Indices:
    """Return the index at which each run of equal labels begins, as NumPy's `reduceat` needs it."""
    return np.flatnonzero(np.diff(labels, prepend=-1))


def seconds_to_go(timetable: Timetable, case: Case) -> float:
    """Estimate the racing time that is still needed when the days run out. It is 0 if the car finishes."""
    if timetable.finished:
        return 0.0
    return (case.finish_m - timetable.end_m) / TO_GO_SPEED + timetable.unserved_s


class SortKey(NamedTuple):
    """Orders iterates from best to worst. The smallest breach of a rule loses to any plan that keeps it."""

    is_unsafe: bool
    is_illegal: bool
    misses_target: bool
    merit_s: float


@dataclass(frozen=True, eq=False)
class Iterate:
    """A plan with its `timetable` (where the car is, and when) and its `run` (the power and the SoC in each step).

    `spell_starts` holds the first step of each spell of the timetable, and then the number of steps.
    """

    course: Course
    plan: Plan
    timetable: Timetable
    run: Run
    spell_starts: Indices

    @classmethod
    def of(cls, course: Course, plan: Plan) -> "Iterate":
        """Evaluate a plan. Its SoC may go below zero, which shows how much charge is missing."""
        timetable = Timetable(course, plan)
        if not timetable.spells:  # The car is in the last day's overrun, and this plan would end the race at once.
            case = course.case
            plan = replace(plan, stand_s={}, overrun_s={case.last_day: case.calendar.max_overrun_s})
            timetable = Timetable(course, plan)
        parts = timetable.steps
        start = State.at(course.case.start)
        # No plan is to blame for a pack that runs flat before the car has moved, so there it stops at empty.
        parked = next((index for index, spell in enumerate(timetable.spells) if spell.kind == "drive"), len(parts))
        runs = [run_steps(course, Steps.join(parts[:parked]), start, empty=0.0)] if parked else []
        if parts[parked:]:
            runs.append(run_steps(course, Steps.join(parts[parked:]), State.after(runs[0]) if runs else start))
        run = Run.join(runs) if len(runs) > 1 else runs[0]
        return cls(course, plan, timetable, run, np.cumsum([0, *map(len, parts)]))

    def __str__(self) -> str:
        faults = "".join(f", {name} {amount:.2g}" for name, amount in self.faults._asdict().items() if amount)
        return f"{self.race_time_s / HOUR:.4f} h with {len(self.plan.stand_s)} stands{faults}"

    def merit(self, prices: Faults) -> float:
        """The exact penalty merit function: race time, plus each fault times its price. Lower is better."""
        overrun_s = sum(seconds for day, seconds in self.timetable.overrun_s.items() if day < self.timetable.day)
        waiting_s = sum(spell.seconds for spell in self.timetable.spells if spell.kind in ("wait", "stand"))
        tie_breaks_s = OVERRUN_COST * overrun_s + WAITING_COST * waiting_s
        tie_breaks_s -= SPARE_CHARGE_WORTH * float(self.run.soc[1, -1])
        time_s = self.timetable.timed_s + self.unserved_penalty_s if self.is_timed_by_stage else self.race_time_s
        return time_s + tie_breaks_s + self.faults.cost(prices)

    @property
    def unserved_penalty_s(self) -> float:
        """The time that the officials add at the end: for overruns that no stop collected, and for stops passed."""
        passed_s = sum(visit.stop.penalty_s for visit in self.timetable.visits if visit.stop and visit.is_passed)
        return self.timetable.state.owed_s + passed_s

    @property
    def is_timed_by_stage(self) -> bool:
        """Whether reaching a stage's end sooner counts. With extra time, only the end of the race is asked about."""
        return not self.course.case.extra_time_s

    @property
    def weights(self) -> Faults:
        return DIP_WEIGHTS if self.plan.dip else WEIGHTS

    @cached_property
    def sort_key(self) -> SortKey:
        is_feasible = self.is_legal and self.is_on_target
        prices = self.weights._replace(aims=_NEAR_TARGET_PRICE) if is_feasible else self.weights
        return SortKey(not self.is_safe, not self.is_legal, not is_feasible, self.merit(prices))

    @cached_property
    def faults(self) -> Faults:
        depth = np.maximum(self.preferred - self.run.soc[1], 0)
        return Faults(
            floor=max(-float(self.headroom.min()), 0.0),
            limits=sum(self._total_excess(name) for name in self.excess),
            closing=sum(late_s for _, late_s in self.late_stops),
            to_go=self.to_go_s,
            recovery=float(depth @ self.exposure_km),
            aims=self.finish_shortfall + sum(map(abs, self.target_misses.values())),
        )

    @property
    def dip_size(self) -> float:
        """The depth under the floor, times the km driven so. A night counts too, even where the car starts."""
        depth = np.maximum(self.floor.level(self.run.steps.time_s[0]) - self.run.soc[1], 0)
        return float(depth @ self._low_point_km)

    @property
    def is_safe(self) -> bool:
        """Whether it keeps the car's limits, and the floor or the dip that its plan is allowed."""
        return self.faults.floor <= TOLERANCE and self.is_within_limits

    @property
    def is_within_limits(self) -> bool:
        return all(excess.max() <= TOLERANCE for excess in self.excess.values())

    @property
    def is_legal(self) -> bool:
        """Whether it is safe, and on time at each stop and at the finish."""
        return self.is_safe and self.timetable.finished and not self.late_stops

    @property
    def is_on_target(self) -> bool:
        on_days = all(abs(miss) <= TARGET_TOLERANCE for miss in self.target_misses.values())
        return on_days and self.finish_shortfall <= TOLERANCE

    @property
    def race_time_s(self) -> float:
        return self.timetable.race_time_s

    @cached_property
    def segment(self) -> Indices:
        """The segment that each step is in."""
        return np.searchsorted(self.course.first_cells, self.run.steps.cell, side="right") - 1

    @cached_property
    def floor(self) -> Floor:
        return Floor.of(self.course.case, self.plan.dip, self.timetable.day)

    @cached_property
    def lowest_allowed(self) -> Array:
        """The lowest legal SoC in each step, including any hedge's margin."""
        steps = self.run.steps
        margin = self.course.caution.margin_at(steps.time_s[0], steps.distance_m[0])
        return self.floor.along(steps) + margin

    @cached_property
    def headroom(self) -> Array:
        """The SoC above `lowest_allowed` in each step."""
        return np.asarray(self.run.soc.min(axis=0) - self.lowest_allowed)

    @cached_property
    def raw_excess(self) -> dict[str, Array]:
        """The fraction by which each limit is exceeded at both ends of each step, even the knee's above the knee."""
        return excesses_along(self.course, self.run)

    @cached_property
    def excess(self) -> dict[str, Array]:
        """The fraction by which each limit is exceeded in each step, where it applies. It is negative if it is kept."""
        return select_limits_in_force(self.course, self.run, self.raw_excess)

    @cached_property
    def night_starts(self) -> dict[int, int]:
        """The first step of each day's night."""
        spells = zip(self.timetable.spells, self.spell_starts.tolist(), strict=False)
        return {spell.day: start for spell, start in spells if spell.kind == "night"}

    @cached_property
    def day_end_soc(self) -> dict[int, float]:
        return {day: float(self.run.surge.soc[0, step]) for day, step in self.night_starts.items()}

    @property
    def target_misses(self) -> dict[int, float]:
        """The SoC above each day's target. A target on or after the day of the finish does not apply."""
        targets = self.course.case.targets
        return {day: soc - targets[day] for day, soc in self.day_end_soc.items() if day in targets}

    @property
    def finish_shortfall(self) -> float:
        """The SoC that is missing from `plan.finish_soc` at the end."""
        return max(self.course.case.finish_soc - float(self.run.soc[1, -1]), 0.0)

    @cached_property
    def late_stops(self) -> list[tuple[Visit, float]]:
        """The stops that the car is late for, each with the seconds of racing by which it is late."""
        return [
            (visit, max(self.timetable.racing_seconds(visit.stop.latest_s, visit.arrival_s), 1e-3))
            for visit in self.timetable.visits
            if visit.stop and visit.arrival_s > visit.stop.latest_s
        ]

    @property
    def to_go_s(self) -> float:
        return seconds_to_go(self.timetable, self.course.case)

    @cached_property
    def _is_in_dip(self) -> Mask:
        until_m = self.plan.dip.until_m + SAME_PLACE_M if self.plan.dip else -np.inf
        return np.asarray(self.run.steps.distance_m[1] <= until_m)

    @cached_property
    def preferred(self) -> Array:
        """The SoC below which each step pays a soft penalty: the floor, plus any reserve once the dip is over."""
        steps = self.run.steps
        reserve = np.where(self._is_in_dip, 0.0, self.course.reserve.at(steps.distance_m[1]))
        return self.floor.level(steps.time_s[0]) + reserve

    @cached_property
    def exposure_km(self) -> Array:
        """The weight of each step in that soft penalty, as a distance."""
        return self._low_point_km * np.where(self._is_in_dip, 1.0, self.course.reserve.price / WEIGHTS.recovery)

    @cached_property
    def _low_point_km(self) -> Array:
        """Each step's length. The low point of a night, and an arrival in a dip, count as a long way."""
        steps = self.run.steps
        km = (steps.distance_m[1] - steps.distance_m[0]) / KM
        if self.plan.dip:
            case = self.course.case
            arrives = np.isin(steps.distance_m[1], [steps.end_m, *(stop.distance_m for stop in case.stops)])
            km[arrives & (km > 0) & self._is_in_dip] += LOW_POINT_KM
        for spell, first, after in zip(self.timetable.spells, self.spell_starts, self.spell_starts[1:], strict=False):
            if spell.kind == "night":
                km[first + self.run.soc[1, first:after].argmin()] = LOW_POINT_KM
        return np.asarray(km)

    def _total_excess(self, name: str) -> float:
        """Sum each segment's worst excess over one limit."""
        excess = self.excess[name]
        if excess.max() <= 0:
            return 0.0
        if name == KNEE_CURRENT:
            excess = np.minimum(excess, (self.course.pack.knee - self.run.soc.min(axis=0)) / KNEE_SOC_PER_EXCESS)
        return float(np.maximum(np.maximum.reduceat(excess, group_starts(self.segment)), 0).sum())
