"""A plan put through the physics with nothing holding the car back, to see what it breaks and by how much."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from strategy.car.limits import KNEE_CURRENT
from strategy.optimize.ranks import NIGHT_KM, OVERRUN_COST, SPARE_CHARGE_WORTH, WAITING_COST, WEIGHTS, Faults
from strategy.race.course import Course
from strategy.race.floor import Floor
from strategy.race.physics import TOLERANCE, Run, State, excesses_along, in_force, run_steps
from strategy.race.plan import Plan
from strategy.race.steps import Steps
from strategy.race.timetable import Timetable
from strategy.rules.timeline import Visit
from strategy.units import HOUR, KM, KMH, Array, Indices, Mask

TARGET_TOLERANCE = 0.002
TO_GO_SPEED = 80 * KMH  # Road that is left when the days run out counts as the time that it would take at this.
# Says which is the smaller fault at the knee: too little charge for the current, or too much current for the charge.
KNEE_SOC_PER_EXCESS = 0.02
_SPEED_DECIMALS = 3  # as plan.csv has them, so that the file is the plan that was judged
_SHAVED_TARGET_PRICE = 2e4  # s a whole pack: more than it buys, so a target is not shaved within its tolerance


def round_speeds(speed: Array, fastest: Array) -> Array:
    scale: float = 10**_SPEED_DECIMALS
    return np.minimum(np.round(speed / KMH * scale), np.floor(fastest / KMH * scale + 1e-6)) / scale * KMH


@dataclass(frozen=True, eq=False)
class Iterate:
    """`spell_starts` holds the first step of each spell of the timetable, and then the number of steps.

    A recovery is taken to last at least until `recovering_until_s`.
    """

    course: Course
    plan: Plan
    timetable: Timetable
    run: Run
    spell_starts: Indices
    recovering_until_s: float = -math.inf

    @classmethod
    def of(cls, course: Course, plan: Plan) -> "Iterate":
        timetable = Timetable(course, plan)
        parts = timetable.steps
        # An iterate may overdraw, to show by how much. But no plan is to blame for a pack that is flat at its start.
        held = int(timetable.spells[0].kind == "hold")
        runs = [run_steps(course, steps, State.at(course.case.start), empty=0.0) for steps in parts[:held]]
        state = State.after(runs[0]) if held else State.at(course.case.start)
        run = run_steps(course, Steps.join(parts[held:]), state)
        run = Run.join([*runs, run]) if held else run
        return cls(course, plan, timetable, run, np.cumsum([0, *map(len, parts)]))

    def __str__(self) -> str:
        faults = "".join(f", {name} {amount:.2g}" for name, amount in self.faults._asdict().items() if amount)
        return f"{self.race_time_s / HOUR:.4f} h with {len(self.plan.stand_s)} stands{faults}"

    @property
    def race_time_s(self) -> float:
        return self.timetable.race_time_s

    @cached_property
    def segment(self) -> Indices:
        """Of each step."""
        return np.searchsorted(self.course.first_cells, self.run.steps.cell, side="right") - 1

    @cached_property
    def floor(self) -> Floor:
        floor = Floor.of(self.course).finishing_on(self.course.case.opens(self.timetable.day)).after(self.run)
        return replace(floor, recovered_s=max(floor.recovered_s, self.recovering_until_s))

    def with_recovery_of(self, other: "Iterate") -> "Iterate":
        """A recovery that ends sooner makes the floor a rule sooner, which must not count against ending it."""
        sooner = self.floor.recovered_s < other.floor.recovered_s
        return replace(self, recovering_until_s=other.floor.recovered_s) if sooner else self

    @cached_property
    def lowest_allowed(self) -> Array:
        """In each step, with any hedge's margin."""
        steps = self.run.steps
        margin = self.course.caution.margin_at(steps.time_s[0], steps.distance_m[0])
        return self.floor.lowest(steps.time_s[0], steps.speed) + margin

    @cached_property
    def headroom(self) -> Array:
        return np.asarray(self.run.soc.min(axis=0) - self.lowest_allowed)

    @cached_property
    def raw_excess(self) -> dict[str, Array]:
        """At both ends of each step, and the knee's at any SoC."""
        return excesses_along(self.course, self.run)

    @cached_property
    def excess(self) -> dict[str, Array]:
        return in_force(self.course, self.run, self.raw_excess)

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
        """Positive above the target. A target on or after the day of the finish has no close to land on."""
        targets = self.course.case.targets
        return {day: soc - targets[day] for day, soc in self.day_end_soc.items() if day in targets}

    @property
    def finish_shortfall(self) -> float:
        return max(self.course.case.finish_soc - float(self.run.soc[1, -1]), 0.0)

    @cached_property
    def late_stops(self) -> list[tuple[Visit, float]]:
        """With the seconds of racing by which each is missed."""
        return [
            (visit, max(self.timetable.racing_seconds(visit.stop.latest_s, visit.arrival_s), 1e-3))
            for visit in self.timetable.visits
            if visit.stop and visit.arrival_s > visit.stop.latest_s
        ]

    @property
    def to_go_s(self) -> float:
        if self.timetable.finished:
            return 0.0
        return (self.course.case.finish_m - self.timetable.end_m) / TO_GO_SPEED + self.timetable.unserved_s

    @cached_property
    def _recovering(self) -> Mask:
        return np.asarray(self.run.steps.time_s[0] < self.floor.recovered_s - 1e-3)

    @cached_property
    def preferred(self) -> Array:
        """The SoC below which each step pays: the floor while recovering, and otherwise any reserve above it."""
        steps = self.run.steps
        return self.floor.level(steps.time_s[0]) + self.course.reserve.at(steps.distance_m[1]) * ~self._recovering

    @cached_property
    def exposure_km(self) -> Array:
        """How much it counts that each step ends under what is `preferred`."""
        steps = self.run.steps
        km = (steps.distance_m[1] - steps.distance_m[0]) / KM
        for spell, first, after in zip(self.timetable.spells, self.spell_starts, self.spell_starts[1:], strict=False):
            if spell.kind == "night":
                km[first + self.run.soc[1, first:after].argmin()] = NIGHT_KM
        return np.asarray(km * np.where(self._recovering, 1.0, self.course.reserve.price / WEIGHTS.recovery))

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

    def _total_excess(self, name: str) -> float:
        excess = self.excess[name]
        if excess.max() <= 0:
            return 0.0
        if name == KNEE_CURRENT:
            excess = np.minimum(excess, (self.course.pack.knee - self.run.soc.min(axis=0)) / KNEE_SOC_PER_EXCESS)
        firsts = np.flatnonzero(np.diff(self.segment, prepend=-1))
        return float(np.maximum(np.maximum.reduceat(excess, firsts), 0).sum())

    @property
    def is_safe(self) -> bool:
        """Whether the car could drive it."""
        return self.faults.floor <= TOLERANCE and all(excess.max() <= TOLERANCE for excess in self.excess.values())

    @property
    def is_on_time(self) -> bool:
        return self.timetable.finished and not self.late_stops

    @property
    def is_legal(self) -> bool:
        return self.is_safe and self.is_on_time

    @property
    def is_on_target(self) -> bool:
        on_days = all(abs(miss) <= TARGET_TOLERANCE for miss in self.target_misses.values())
        return on_days and self.finish_shortfall <= TOLERANCE

    def merit(self, prices: Faults) -> float:
        """The race time plus the price of the faults; lower is better."""
        overrun_s = sum(seconds for day, seconds in self.timetable.overrun_s.items() if day < self.timetable.day)
        waiting_s = sum(spell.seconds for spell in self.timetable.spells if spell.kind in ("wait", "stand"))
        tie_breaks_s = OVERRUN_COST * overrun_s + WAITING_COST * waiting_s
        tie_breaks_s -= SPARE_CHARGE_WORTH * float(self.run.soc[1, -1])
        return self.timetable.timed_s + tie_breaks_s + self.faults.cost(prices)

    @cached_property
    def sort_key(self) -> tuple[bool, bool, bool, float]:
        """For choosing among iterates; lower is better. The smallest breach of a rule loses to keeping it."""
        wanted = self.is_legal and self.is_on_target
        prices = WEIGHTS._replace(aims=_SHAVED_TARGET_PRICE) if wanted else WEIGHTS
        return not self.is_safe, not self.is_legal, not wanted, self.merit(prices)
