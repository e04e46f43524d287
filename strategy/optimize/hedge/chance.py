"""A chance constraint on meeting the floor today, estimated from a sample of ensemble members."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from strategy.case.members import MAKING_SEEDS, has_own_members, member_weather
from strategy.optimize.iterate import Iterate
from strategy.race.course import Caution, Course
from strategy.race.physics import State, flows_along, run_steps
from strategy.race.steps import Steps
from strategy.units import HOUR, MINUTE, Array

REACTION_S = 15 * MINUTE  # assumed: for a team to see that it is behind on charge, plan again and slow down
_SAMPLE = 300  # seeded members: today alone is cheap to simulate
_LARGEST_SAMPLE = 1000
_FEWEST_FAILURES = 5  # that a sample should expect at the risk asked for
_CONFIDENCE = 0.8
_SPARE_SOC = 0.001


@dataclass(frozen=True)
class ChanceConstraint:
    """The constraint that at most `allowed` of the `members` meet the floor today or tonight.

    On most days the members drive a fixed schedule, since charge that is saved is still there tomorrow. On the
    `last_day` it is wasted, and a schedule that is always safe would be very slow. So there a member slows if it must.
    """

    members: list[Course]
    allowed: int
    last_day: bool

    @classmethod
    def of(cls, course: Course, risk: float, last_day: bool) -> "ChanceConstraint":
        case = course.case
        today_s = case.closes(case.first_day) + HOUR - case.opens(case.first_day)
        furthest_m = case.start.distance_m + float(course.top_speed.max()) * today_s
        part = furthest_m, case.calendar.opens(case.first_day + 1) + 4 * HOUR
        count = max(_SAMPLE, min(math.ceil(_FEWEST_FAILURES / risk), _LARGEST_SAMPLE))
        count = case.source.members if has_own_members(case) else count
        members = [course.in_weather(field) for field in member_weather(case, count, MAKING_SEEDS, part)]
        # The most failures that would still be unlikely if the true chance were as high as the risk.
        unlikely = int(np.searchsorted(bdtr(np.arange(count), count, risk), 1 - _CONFIDENCE))
        return cls(members, max(unlikely - 1, 0), last_day)

    def evaluate(self, iterate: Iterate) -> tuple[Array, Caution]:
        """Return each member's least SoC above the floor, and the margin that keeps all but `allowed` off it."""
        steps = today(iterate)
        start = State.at(iterate.course.case.start)
        planned = iterate.run.soc[:, : len(steps)].min(axis=0)
        soc = np.array([run_steps(member, steps, start).soc.min(axis=0) for member in self.members])
        soc -= _spent_without_halts(iterate, steps, len(self.members))
        if self.last_day:
            soc += _won_back(iterate, steps, planned - soc)
        headroom = (soc - iterate.floor.along(steps)).min(axis=1)
        lowest_soc = soc[np.argsort(headroom)[self.allowed :]].min(axis=0)
        margin = np.maximum(planned - lowest_soc, 0) + _SPARE_SOC * np.linspace(0, 1, len(steps))
        return headroom, Caution(steps.time_s[0], steps.distance_m[0], margin, self.last_day)

    def is_met(self, headroom: Array) -> bool:
        return int((headroom < 0).sum()) <= self.allowed


def today(iterate: Iterate) -> Steps:
    """Return the steps until tomorrow's start, or until the finish."""
    nights = [index for index, spell in enumerate(iterate.timetable.spells) if spell.kind == "night"]
    return iterate.run.steps[: iterate.spell_starts[nights[0] + 1] if nights else None]


def _spent_without_halts(iterate: Iterate, steps: Steps, count: int) -> Array | float:
    """Return the SoC that each member lacks because it has halted for less than the allowance, and is ahead.

    At the plan's time it has driven further, and at the plan's place it has had less sun. The worse of the two counts.
    A member that halts for longer is given no credit for it.
    """
    case = iterate.course.case
    run = iterate.run
    if case.spec.race.breakdowns is None:
        return 0.0
    driven_s = np.cumsum(run.steps.seconds * (run.steps.speed > 0)) * case.moving_share
    drive_j = np.cumsum(run.flows.drive_w.mean(axis=0) * run.steps.seconds)
    today_s = driven_s[: len(steps)]
    draws = [case.spec.race.breakdowns.draw(MAKING_SEEDS + number, today_s[-1]) for number in range(count)]
    halted_s = np.array([drawn.length_s @ (drawn.driven_s[:, None] <= today_s) for drawn in draws])
    ahead_s = np.maximum(today_s / case.moving_share - today_s - halted_s, 0)
    further_j = np.interp(today_s + ahead_s, driven_s, drive_j) - drive_j[: len(steps)]
    less_sun_j = ahead_s * run.air.sun_w.mean(axis=0)[: len(steps)] * (steps.speed > 0)
    return np.asarray(np.maximum(further_j, less_sun_j) / iterate.course.pack.full_j)


def _won_back(iterate: Iterate, steps: Steps, behind: Array) -> Array:
    """Return the SoC that each member wins back by slowing: at most what it was `behind`, one reaction time ago."""
    course = iterate.course
    air = iterate.run.air[: len(steps)]
    slowest = np.where(steps.speed > 0, course.cell_speeds[0][steps.cell], 0.0)
    planned_w, slow_w = (
        flows_along(course, steps, air, speed).drive_w.mean(axis=0) for speed in (steps.speed, slowest)
    )
    saved_j = (planned_w - slow_w * steps.speed / np.maximum(slowest, 1e-9)) * steps.seconds
    seen = np.searchsorted(steps.time_s[1], steps.time_s[1] - REACTION_S) - 1
    could_save = np.cumsum(np.maximum(saved_j, 0) * (seen >= 0)) / course.pack.full_j
    return np.clip(behind[:, np.maximum(seen, 0)], 0, could_save)
