"""A two-stage stochastic programme: today's decisions are the same in every weather, and later days adapt to each.

"Two-stage" is the textbook's name for this. It has nothing to do with the stages of a race.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from strategy.memory import no_collection
from strategy.optimize.iterate import Iterate
from strategy.optimize.model.build import build, cost
from strategy.optimize.model.linearisation import Linearisation
from strategy.optimize.model.read_plan import read_plan
from strategy.optimize.model.subproblem import solve_lp
from strategy.optimize.model.trust_region import Scope, TrustRegion
from strategy.optimize.model.variables import Model
from strategy.optimize.ranks import WEIGHTS, Faults
from strategy.race.course import with_edges
from strategy.race.plan import Plan
from strategy.units import KM, Indices

_RADII = (0.08, 0.04, 0.015)
_BEYOND_CAMP_M = 15 * KM
_LEG_TODAY_M = 40 * KM
_LEG_LATER_M = 120 * KM
# These penalty prices are only a few times the usual duals, so that one illegal member does not outweigh the rest.
_PRICES = Faults(floor=3e4, limits=1e3, closing=5.0, to_go=5.0, recovery=WEIGHTS.recovery, aims=3e4)


def camp_m(iterate: Iterate) -> float:
    """Return where today ends: at the first camp, or at the finish."""
    camps = (spell.end_m for spell in iterate.timetable.spells if spell.kind == "night")
    return next(camps, iterate.course.case.finish_m)


def shared_to_m(iterate: Iterate) -> float:
    """Return the end of today's segments, with a little more for the camp to move into."""
    edges = iterate.course.segment_edges
    return float(edges[min(int(np.searchsorted(edges, camp_m(iterate) + _BEYOND_CAMP_M)), len(edges) - 1)])


def with_today_of(lead: Plan, plan: Plan, shared_m: float, day: int) -> Plan:
    """Return `plan` with the decisions of `lead` as far as `shared_m`. Both must have the same segments."""
    stand_s = {at: seconds for at, seconds in lead.stand_s.items() if at < shared_m}
    stand_s |= {at: seconds for at, seconds in plan.stand_s.items() if at >= shared_m}
    overrun_s = {**plan.overrun_s, day: lead.overrun_s.get(day, 0.0)}
    return replace(
        plan, speed=np.where(plan.end_m <= shared_m, lead.speed, plan.speed), overrun_s=overrun_s, stand_s=stand_s
    )


def solve_two_stage(iterates: Sequence[Iterate], cutoff_s: float) -> list[Iterate]:
    """Minimise the mean race time by a few SLP steps. The iterates must share their segments and today's plan."""
    best = list(iterates)
    shared_m = shared_to_m(iterates[0])
    day = iterates[0].course.case.first_day
    scope = Scope(_legs(iterates[0], shared_m), stands_from_m=shared_m)
    for radius in _RADII:
        if time.monotonic() > cutoff_s:
            break
        linears = [Linearisation(iterate, TrustRegion(radius), scope) for iterate in best]
        plans = _solve_jointly(linears, shared_m, cutoff_s)
        if plans is None:
            break
        proposals = [
            Iterate.of(iterate.course, with_today_of(plans[0], plan, shared_m, day))
            for iterate, plan in zip(best, plans, strict=True)
        ]
        if sum(iterate.merit(_PRICES) for iterate in proposals) < sum(iterate.merit(_PRICES) for iterate in best):
            best = proposals
    return best


def _legs(lead: Iterate, shared_m: float) -> Indices:
    """Number the legs, which are the same in every member: short today, and long afterwards."""
    edges = lead.course.segment_edges
    ends_m = with_edges(edges[[0, -1]], np.arange(edges[0], shared_m, _LEG_TODAY_M))
    ends_m = np.union1d(ends_m, np.arange(shared_m, edges[-1], _LEG_LATER_M))
    return np.unique(np.searchsorted(ends_m, edges[:-1], side="right"), return_inverse=True)[1]


def _solve_jointly(linears: Sequence[Linearisation], shared_m: float, cutoff_s: float) -> list[Plan] | None:
    """Solve one LP that has a block for each member, and return each member's plan."""
    with no_collection():
        model = pyo.ConcreteModel()
        model.member = pyo.Block(range(len(linears)))
        members = list(model.member.values())
        for member, linear in zip(members, linears, strict=True):
            build(member, linear)
        model.same_today = _same_today(members, linears, shared_m)
        others = [cost(member, linear, _PRICES) for member, linear in zip(members[1:], linears[1:], strict=True)]
        model.mean_cost = pyo.Objective(expr=(cost(members[0], linears[0]) + pyo.quicksum(others)) / len(linears))
        duals = solve_lp(model, members, cutoff_s)
    return list(map(read_plan, members, linears)) if duals else None


def _same_today(members: Sequence[Model], linears: Sequence[Linearisation], shared_m: float) -> pyo.Constraint:
    """Non-anticipativity: each member m drives today as the first does,  part[m] = part[0],  and so for the overrun."""

    def today(member: Model, linear: Linearisation) -> dict[object, pyo.Var]:
        shared_legs = set(linear.pieces.leg[linear.iterate.plan.end_m <= shared_m].tolist())
        found: dict[object, pyo.Var] = {
            key: member.part[part] for part, key in enumerate(linear.parts) if key[0] in shared_legs
        }
        day = linear.case.first_day
        if day in member.graced:
            found["graced"] = member.graced[day]
            found["penalised"] = member.penalised[day]
        return found

    lead, *others = map(today, members, linears)
    pairs = [(variable, lead[key]) for other in others for key, variable in other.items() if key in lead]
    return pyo.Constraint(range(len(pairs)), rule=lambda _, row: pairs[row][0] == pairs[row][1])
