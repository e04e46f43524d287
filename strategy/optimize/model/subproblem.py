"""One solved model, and what can be read back from it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from strategy.memory import no_collection
from strategy.optimize.iterate import KNEE_SOC_PER_EXCESS, round_speeds
from strategy.optimize.model import highs
from strategy.optimize.model.build import build, cost
from strategy.optimize.model.candidates import CURRENT, STRETCHES
from strategy.optimize.model.halts import Stand
from strategy.optimize.model.linearisation import MILLI, Linearisation
from strategy.optimize.model.timing import ranked_time_change
from strategy.optimize.model.trust_region import CLOCK_MARGIN_S, LIMIT_MARGIN
from strategy.optimize.model.variables import Model
from strategy.optimize.ranks import OVERRUN_COST, SPARE_CHARGE_WORTH, WEIGHTS, Faults
from strategy.race.plan import Plan
from strategy.units import MINUTE, Array

_SHORTEST_STAND_S = 0.5
_UNUSED_SOC = 0.005
_FAR_LATE_S = 2 * MINUTE
# A fault is priced at half as much again as the model says that it could buy, and at no less than these.
_MARKUP = 1.5
_LEAST_PRICES = Faults(floor=5000.0, limits=300.0, closing=2.0, to_go=2.0, recovery=WEIGHTS.recovery, aims=5000.0)


@dataclass(frozen=True, eq=False)
class LpSubproblem:
    linear: Linearisation
    model: Model
    duals: highs.Duals

    @classmethod
    def solve(cls, linear: Linearisation, cutoff_s: float) -> "LpSubproblem | None":
        """`cutoff_s` is on the monotonic clock."""
        with no_collection():
            model = pyo.ConcreteModel()
            build(model, linear)
            model.cost = pyo.Objective(expr=cost(model, linear))
            duals = solve_lp(model, [model], cutoff_s)
        return cls(linear, model, duals) if duals else None

    @classmethod
    def from_milp(cls, linear: Linearisation, model: Model) -> "LpSubproblem":
        """A model that was solved in whole numbers, and so has no duals."""
        return cls(linear, model, highs.Duals([], []))

    def plan(self) -> Plan:
        course = self.linear.iterate.course
        slowest, fastest = course.segment_speeds
        speed = round_speeds(np.maximum(self._speeds(), slowest), fastest)
        return replace(self.linear.iterate.plan, speed=speed, overrun_s=self._overruns(), stand_s=self._stands())

    def _speeds(self) -> Array:
        linear = self.linear
        taken = np.zeros((len(STRETCHES) - 1, linear.pieces.leg[-1] + 1))
        for (leg, interval), part in zip(linear.parts, self.model.part.values(), strict=True):
            taken[interval, leg] = part.value
        pace = 1 / linear.candidates.speed
        return np.asarray(1 / (pace[CURRENT] + (np.diff(pace, axis=0) * taken[:, linear.pieces.leg]).sum(axis=0)))

    def _overruns(self) -> dict[int, float]:
        iterate, model, most_s = self.linear.iterate, self.model, self.linear.case.calendar.max_overrun_s
        overrun_s = dict(iterate.plan.overrun_s)
        for day in self.linear.halts.camps:
            seconds = self._overrun_s(day) - self._waited_past_the_close_s(day)
            overrun_s[day] = min(max(round(seconds / MINUTE, 2), 0) * MINUTE, most_s)
        if model.to_go.value < CLOCK_MARGIN_S:
            overrun_s[iterate.timetable.day] = most_s  # A car that is about to finish drives on for as long as it may.
        return overrun_s

    def _overrun_s(self, day: int) -> float:
        more_s: float = self.model.graced[day].value + self.model.penalised[day].value
        return self.linear.iterate.timetable.overrun_s[day] + more_s

    def _waited_past_the_close_s(self, day: int) -> float:
        """The model may take an overrun at a fixed camp that it has already reached, for the sun of the late start."""
        camp = self.linear.halts.camps[day]
        waited_s: float = camp.evening_s + self.model.further[day].value
        return max(min(self._overrun_s(day), waited_s), 0.0) if camp.is_fixed else 0.0

    def _late_starts_as_stands(self) -> dict[float, float]:
        """A car cannot do that, but it can stand for as long where it would have served the penalty."""
        linear, found = self.linear, dict[float, float]()
        for day, camp in linear.halts.camps.items():
            piece = linear.halts.penalties[day].piece if day in linear.halts.penalties else camp.close
            is_paid = day in linear.halts.penalties or linear.halts.pays_at("next_start")
            if is_paid and (seconds := self._waited_past_the_close_s(day)) >= _SHORTEST_STAND_S:
                found[float(linear.iterate.run.steps.distance_m[0, linear.pieces.first_step[piece]])] = seconds
        return found

    def _stands(self) -> dict[float, float]:
        linear, model, timetable = self.linear, self.model, self.linear.iterate.timetable
        free = {stand.distance_m: stand for stand in linear.halts.stands.values() if not np.isnan(stand.distance_m)}
        stand_s = {at: seconds for at, seconds in linear.iterate.plan.stand_s.items() if at < min(free, default=np.inf)}
        for place_m, stand in free.items():
            seconds = stand.now_s + model.stand[stand.piece].value
            if hours := linear.hours.openings.get(place_m):
                # Time that is spent waiting for a stop to open is no stand.
                waiting_s = 0.0 if hours.stand is None else model.stand[hours.stand].value
                seconds = min(seconds, hours.spare_s + model.late[hours.node].value + waiting_s)
            elif not timetable.finished and stand.piece == linear.last_node - 1 and not linear.pieces.moving[-1]:
                stays = model.further[timetable.day].value < _SHORTEST_STAND_S
                seconds = 0.0 if timetable.spells[-1].kind == "wait" else seconds + stays * linear.trust.late_s
            if seconds >= _SHORTEST_STAND_S:
                place_m = self._place_of(stand)
                stand_s[place_m] = stand_s.get(place_m, 0.0) + round(seconds / MINUTE, 3) * MINUTE
        for place_m, seconds in self._late_starts_as_stands().items():
            stand_s[place_m] = stand_s.get(place_m, 0.0) + round(seconds / MINUTE, 3) * MINUTE
        return stand_s

    def _place_of(self, stand: Stand) -> float:
        """To the metre, as plan.csv has it. A new stand in the morning is put just short of where the camp will be."""
        linear, place_m = self.linear, stand.distance_m
        if place_m in (linear.case.start.distance_m, *(stop.distance_m for stop in linear.case.stops)):
            return place_m
        for day, camp in linear.halts.camps.items():
            if (
                camp.morning == stand.piece
                and not camp.is_fixed
                and linear.pieces.moving[stand.piece]
                and linear.pieces.moving[camp.close - 1]
            ):
                speed = (
                    linear.iterate.run.steps.speed[linear.pieces.last_step[camp.close - 1]] * linear.case.moving_share
                )
                place_m += speed * (self.model.further[day].value - CLOCK_MARGIN_S)
        return max(float(round(place_m)), linear.case.start.distance_m)

    def is_held_by_knee(self) -> bool:
        """Whether staying above the knee holds it back somewhere, with charge below that is then never used."""
        linear, iterate = self.linear, self.linear.iterate
        held = [linear.knee[p].piece for p, row in self.model.knee.items() if self.duals.of(row)]
        if not held:
            return False
        at_the_end = iterate.run.soc[1, -1] - linear.case.finish_soc
        return bool(min(iterate.headroom[linear.pieces.first_step[max(held)] :].min(), at_the_end) > _UNUSED_SOC)

    def is_on_time(self) -> bool:
        return (
            max(slack.value or 0.0 for slack in (self.model.to_go, *self.model.after_closing.values())) < CLOCK_MARGIN_S
        )

    def is_far_from_feasible(self) -> bool:
        """Whether the model itself is well late or under the floor, and not for want of a wider trust region."""
        model = self.model
        late_s = [slack.value or 0.0 for slack in (model.to_go, *model.after_closing.values())]
        under = (model.under_floor.value or 0.0) / MILLI
        cost_s = WEIGHTS.to_go * late_s[0] + WEIGHTS.closing * sum(late_s[1:]) + WEIGHTS.floor * under
        return (sum(late_s) > _FAR_LATE_S or under > _UNUSED_SOC) and self.gain_if_wider_s() < cost_s / 4

    def prices(self) -> Faults:
        """What each kind of fault could buy here, with a markup. The weights would refuse every bold step."""
        model = self.model

        def duals(*families: Any) -> list[float]:
            return [0.0, *(abs(self.duals.of(row)) for family in families for row in family.values())]

        knee = max(duals(model.knee)) * KNEE_SOC_PER_EXCESS
        could_buy = Faults(
            floor=MILLI * sum(duals(model.floor, model.finish_soc)),
            limits=MILLI * max(*duals(model.car_limit), knee),
            closing=max(duals(model.closing_time)),
            to_go=max(duals(model.deadline)),
            aims=MILLI * max(duals(model.day_end_target, model.finish_soc)),
        )
        bounds = zip(could_buy, _LEAST_PRICES, WEIGHTS, strict=True)
        return Faults(*(min(max(_MARKUP * price, least), most) for price, least, most in bounds))

    def predicted_reduction_s(self, prices: Faults) -> float:
        """The gain in merit that the model expects of its plan."""
        linear, model, iterate = self.linear, self.model, self.linear.iterate
        margin = linear.trust.soc_margin * MILLI

        def beyond(slacks: Any, margin: float) -> list[float]:
            return [0.0, *(max(slack.value - margin, 0.0) for slack in slacks.values())]

        over_limit = sum(beyond(model.over_limit, LIMIT_MARGIN * MILLI))
        expected = Faults(
            floor=(model.under_floor.value or 0.0) / MILLI,
            limits=(over_limit + max(beyond(model.under_knee, margin)) / KNEE_SOC_PER_EXCESS) / MILLI,
            closing=sum(beyond(model.after_closing, CLOCK_MARGIN_S)),
            to_go=sum(beyond(model.to_go, CLOCK_MARGIN_S)),
            recovery=sum(
                linear.recovery[p].weight * max(slack.value - margin, 0) for p, slack in model.recovering.items()
            )
            / MILLI,
            aims=(sum(beyond(model.off_target, 0.0)) + sum(beyond(model.short_at_finish, margin))) / MILLI,
        )
        calendar, timetable = linear.case.calendar, iterate.timetable
        was_dear_s = max(timetable.overrun_s[timetable.day] - calendar.grace_s, 0.0) * timetable.finished
        later_s = pyo.value(ranked_time_change(model, linear)) + (calendar.penalty - 1) * (
            (model.finish_past_grace.value or 0) - was_dear_s
        )
        later_s += OVERRUN_COST * sum(part.value for part in (*model.graced.values(), *model.penalised.values()))
        later_s -= SPARE_CHARGE_WORTH * model.d_soc[linear.last_node].value / MILLI
        return float(iterate.faults.cost(prices) - expected.cost(prices) - later_s)

    def _at_full_stretch(self) -> list[tuple[int, Any]]:
        """The legs that went as far as they could, each with the part that took it there."""
        parts = zip(self.linear.parts, self.model.part.values(), strict=True)
        return [(key[0], part) for key, part in parts if key in self.linear.open_ended and abs(part.value) > 0.99]

    def radii_reached(self) -> Array:
        """The fraction by which each segment moved, for those that went as far as they could."""
        legs = [leg for leg, _ in self._at_full_stretch()]
        return np.where(np.isin(self.linear.pieces.leg, legs), self.linear.candidates.reach, 0.0)

    def gain_if_wider_s(self) -> float:
        """The most that a trust region twice as wide would have gained."""
        linear, model = self.linear, self.model
        outermost = [part for _, part in self._at_full_stretch()]
        emptier = [d_soc for d_soc in model.d_soc.values() if d_soc.value < 0]
        overruns = [*model.graced.values(), *model.penalised.values()]
        at_reach = [part for part in overruns if abs(part.value) > 0.99 * linear.trust.late_s]
        bounded = (*model.late.values(), *emptier, *outermost, *at_reach)
        return float(sum(abs(self.duals.of(variable) * variable.value) for variable in bounded))


def solve_lp(model: Model, linearisations: Sequence[Model], cutoff_s: float) -> highs.Duals | None:
    """Starts from the basis in which the clock and the charge follow from the decisions of each of `linearisations`."""
    basic = [
        variable
        for linear in linearisations
        for state in (linear.late, linear.d_soc)
        for k, variable in state.items()
        if k
    ]
    tight = [
        row for linear in linearisations for family in (linear.clock, linear.charge_balance) for row in family.values()
    ]
    return highs.HighsProblem(model).solve(basic, tight, cutoff_s - time.monotonic())
