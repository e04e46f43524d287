"""The LP subproblem of one SLP iteration: solving it, and what its solution and its duals tell the SLP."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from strategy.memory import no_collection
from strategy.optimize.iterate import KNEE_SOC_PER_EXCESS
from strategy.optimize.model import highs
from strategy.optimize.model.build import build, cost
from strategy.optimize.model.linearisation import MILLI, Linearisation
from strategy.optimize.model.read_plan import read_plan
from strategy.optimize.model.timing import ranked_time_change
from strategy.optimize.model.trust_region import CLOCK_MARGIN_S, LIMIT_MARGIN
from strategy.optimize.model.variables import Model
from strategy.optimize.ranks import OVERRUN_COST, SPARE_CHARGE_WORTH, WEIGHTS, Faults
from strategy.race.plan import Plan
from strategy.units import MINUTE, Array

_NOTABLE_SOC = 0.005
_FAR_LATE_S = 2 * MINUTE
_NOTABLE_STAND_S = 4 * MINUTE
_AT_BOUND = 0.99
_MARKUP = 1.5  # of a penalty price over its dual
_LEAST_PRICES = Faults(floor=5000.0, limits=300.0, closing=2.0, to_go=2.0, recovery=WEIGHTS.recovery, aims=5000.0)


@dataclass(frozen=True, eq=False)
class LpSubproblem:
    """A solved LP: the linearisation that it was built from, the Pyomo `model` with its values, and its `duals`."""

    linear: Linearisation
    model: Model
    duals: highs.Duals

    @classmethod
    def solve(cls, linear: Linearisation, cutoff_s: float) -> "LpSubproblem | None":
        """Build and solve the LP. Return None if HiGHS finds no optimum by `cutoff_s`."""
        with no_collection():
            model = pyo.ConcreteModel()
            build(model, linear)
            model.cost = pyo.Objective(expr=cost(model, linear))
            duals = solve_lp(model, [model], cutoff_s)
        return cls(linear, model, duals) if duals else None

    def plan(self) -> Plan:
        return read_plan(self.model, self.linear)

    def penalty_prices(self) -> Faults:
        """Return the prices for the merit function in this iteration's ratio test.

        A penalty is exact if each price is above its constraint's dual, so these are a little above the LP's duals.
        The LP's own `WEIGHTS` are far higher. With those, the smallest linearisation error would reject a long step.
        """
        model = self.model

        def duals(*families: Any) -> list[float]:
            return [0.0, *(abs(self.duals.of(row)) for family in families for row in family.values())]

        knee = max(duals(model.knee)) * KNEE_SOC_PER_EXCESS
        multipliers = Faults(
            floor=MILLI * sum(duals(model.floor, model.finish_soc)),  # a sum, since only the deepest dip is a fault
            limits=MILLI * max(*duals(model.car_limit), knee),
            closing=max(duals(model.closing_time)),
            to_go=max(duals(model.deadline)),
            aims=MILLI * max(duals(model.day_end_target, model.finish_soc)),
        )
        bounds = zip(multipliers, _LEAST_PRICES, self.linear.iterate.weights, strict=True)
        return Faults(*(min(max(_MARKUP * price, least), most) for price, least, most in bounds))

    def price_of_a_second(self, prices: Faults) -> float:
        """Return what a second is worth in the merit. It is 1, unless even the LP's plan is well late."""
        faults = self._predicted_faults()
        lateness = ((faults.closing, prices.closing), (faults.to_go, prices.to_go))
        return max((price for late_s, price in lateness if late_s > _FAR_LATE_S), default=1.0)

    def predicted_reduction_s(self, prices: Faults) -> float:
        """Return the iterate's merit less the merit that the LP predicts for its own plan."""
        fewer_faults_s = self.linear.iterate.faults.cost(prices) - self._predicted_faults().cost(prices)
        return float(fewer_faults_s - self._predicted_time_change_s())

    def _predicted_faults(self) -> Faults:
        """Read the faults from the slack variables. Using up a safety margin is no fault."""
        model = self.model
        soc_margin = self.linear.trust.soc_margin * MILLI

        def beyond(slacks: Any, margin: float) -> list[float]:
            return [max(slack.value - margin, 0.0) for slack in slacks.values()]

        over_limit = sum(beyond(model.over_limit, LIMIT_MARGIN * MILLI))
        under_knee = max(beyond(model.under_knee, soc_margin), default=0.0)
        depths = zip(self.linear.recovery, beyond(model.under_preferred, soc_margin), strict=True)
        return Faults(
            floor=(model.under_floor.value or 0.0) / MILLI,
            limits=(over_limit + under_knee / KNEE_SOC_PER_EXCESS) / MILLI,
            closing=sum(beyond(model.after_closing, CLOCK_MARGIN_S)),
            to_go=sum(beyond(model.to_go, CLOCK_MARGIN_S)),
            recovery=sum(point.weight * depth for point, depth in depths) / MILLI,
            aims=(sum(beyond(model.off_target, 0.0)) + sum(beyond(model.short_at_finish, soc_margin))) / MILLI,
        )

    def _predicted_time_change_s(self) -> float:
        """Return the change in the rest of the merit: the race time, the finish's penalty and the tie-breaks."""
        model = self.model
        calendar = self.linear.case.calendar
        timetable = self.linear.iterate.timetable
        past_grace_s = model.finish_past_grace.value or 0.0
        if timetable.finished:
            past_grace_s -= max(timetable.overrun_s[timetable.day] - calendar.grace_s, 0.0)
        later_s = pyo.value(ranked_time_change(model, self.linear)) + (calendar.penalty - 1) * past_grace_s
        later_s += OVERRUN_COST * sum(part.value for part in (*model.graced.values(), *model.penalised.values()))
        later_s -= SPARE_CHARGE_WORTH * model.d_soc[self.linear.last_node].value / MILLI
        return float(later_s)

    def gain_if_wider_s(self) -> float:
        """Return the most that twice the radius could gain: the sum of each trust region bound times its dual."""
        model = self.model
        outermost = [part for _, part in self._legs_at_bound()]
        emptier = [d_soc for d_soc in model.d_soc.values() if d_soc.value < 0]
        overruns = [*model.graced.values(), *model.penalised.values()]
        at_reach = [part for part in overruns if abs(part.value) > _AT_BOUND * self.linear.trust.late_s]
        bounded = (*model.late.values(), *model.slide.values(), *emptier, *outermost, *at_reach)
        return float(sum(abs(self.duals.of(variable) * variable.value) for variable in bounded))

    def radii_reached(self) -> Array:
        """Return each segment's radius if its leg moved to the edge of the trust region, and otherwise 0."""
        legs = [leg for leg, _ in self._legs_at_bound()]
        return np.where(np.isin(self.linear.pieces.leg, legs), self.linear.candidates.radius, 0.0)

    def _legs_at_bound(self) -> list[tuple[int, Any]]:
        """List the legs that moved to the edge of the trust region, each with the `part` that took it there."""
        parts = zip(self.linear.parts, self.model.part.values(), strict=True)
        return [(key[0], part) for key, part in parts if key in self.linear.open_ended and abs(part.value) > _AT_BOUND]

    def is_held_by_knee(self) -> bool:
        """Whether a knee constraint is active, while the charge below the knee is never used afterwards."""
        linear = self.linear
        held = [linear.knee[p].piece for p, row in self.model.knee.items() if self.duals.of(row)]
        if not held:
            return False
        unused_later = linear.iterate.headroom[linear.pieces.first_step[max(held)] :].min()
        unused_at_end = linear.iterate.run.soc[1, -1] - linear.case.finish_soc
        return bool(min(unused_later, unused_at_end) > _NOTABLE_SOC)

    def opens_a_stand(self) -> bool:
        """Whether the LP's plan stands for a notable time at a place where the iterate does not."""
        stands = self.linear.stands.by_piece.values()
        new = [stand for stand in stands if self.linear.pieces.moving[stand.piece]]
        return any(self.model.stand[stand.piece].value > _NOTABLE_STAND_S for stand in new)

    def is_on_time(self) -> bool:
        """Whether the LP's plan meets every closing time and the finish."""
        slacks = (self.model.to_go, *self.model.after_closing.values())
        return all((slack.value or 0.0) < CLOCK_MARGIN_S for slack in slacks)

    def is_held_by_minutes(self) -> bool:
        """Whether the LP's plan breaks the floor or is late, while it may not change the whole minutes of overrun."""
        is_feasible = self.is_on_time() and not self.model.under_floor.value
        return self.linear.nights.keeps_its_minutes and not is_feasible

    def is_far_from_feasible(self) -> bool:
        """Whether even the LP's plan is well late or under the floor, and a wider trust region would not mend that."""
        to_go_s = self.model.to_go.value or 0.0
        closing_s = sum(slack.value or 0.0 for slack in self.model.after_closing.values())
        under = (self.model.under_floor.value or 0.0) / MILLI
        cost_s = Faults(floor=under, closing=closing_s, to_go=to_go_s).cost(self.linear.iterate.weights)
        return (to_go_s + closing_s > _FAR_LATE_S or under > _NOTABLE_SOC) and self.gain_if_wider_s() < cost_s / 4


def solve_lp(model: Model, blocks: Sequence[Model], cutoff_s: float) -> highs.Duals | None:
    """Solve a model of one race or several `blocks`, from the basis in which the states follow from the decisions."""
    basic = []
    tight = []
    for block in blocks:
        basic += [variable for state in (block.late, block.d_soc) for node, variable in state.items() if node > 0]
        tight += [*block.clock.values(), *block.charge_balance.values()]
    return highs.HighsProblem(model).solve(basic, tight, cutoff_s - time.monotonic())
