"""Refining several weathers' plans in one Pyomo model, with today's speeds shared."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from strategy.memory import no_collection
from strategy.optimize.iterate import Iterate
from strategy.optimize.model.build import build, cost
from strategy.optimize.model.linearisation import Linearisation
from strategy.optimize.model.subproblem import LpSubproblem, solve_lp
from strategy.optimize.model.trust_region import Scope, TrustRegion
from strategy.optimize.model.variables import Model
from strategy.optimize.ranks import WEIGHTS, Faults
from strategy.race.course import with_edges
from strategy.race.plan import Plan
from strategy.units import KM, Indices

_RADII = (0.08, 0.04, 0.015)
_BEYOND_CAMP_M = 15 * KM
_LEG_TODAY_M, _LEG_LATER_M = 40 * KM, 120 * KM
# A few times what each fault could buy, so that a member that cannot be made legal does not outweigh the rest.
_PRICES = Faults(floor=3e4, limits=1e3, closing=5.0, to_go=5.0, recovery=WEIGHTS.recovery, aims=3e4)


def camp_m(iterate: Iterate) -> float:
    """Where today ends: the first camp, or the finish."""
    camps = (spell.end_m for spell in iterate.timetable.spells if spell.kind == "night")
    return next(camps, iterate.course.case.finish_m)


def shared_to_m(iterate: Iterate) -> float:
    """The end of today's segments, with a little more for the camp to move into."""
    edges = iterate.course.segment_edges
    return float(edges[min(int(np.searchsorted(edges, camp_m(iterate) + _BEYOND_CAMP_M)), len(edges) - 1)])


def with_today_of(lead: Plan, plan: Plan, shared_m: float, day: int) -> Plan:
    """`plan`, but as `lead` until `shared_m`. Both have the same segments."""
    stand_s = {at: seconds for at, seconds in lead.stand_s.items() if at < shared_m}
    stand_s |= {at: seconds for at, seconds in plan.stand_s.items() if at >= shared_m}
    overrun_s = {**plan.overrun_s, day: lead.overrun_s.get(day, 0.0)}
    return replace(
        plan, speed=np.where(plan.end_m <= shared_m, lead.speed, plan.speed), overrun_s=overrun_s, stand_s=stand_s
    )


def solve_two_stage(iterates: Sequence[Iterate], cutoff_s: float) -> list[Iterate]:
    """The least mean race time. The iterates must have the same segments, and begin with the same plan for today."""
    best, shared_m, day = list(iterates), shared_to_m(iterates[0]), iterates[0].course.case.first_day
    scope = Scope(_legs(iterates[0], shared_m), stands_from_m=shared_m)
    for radius in _RADII:
        if time.monotonic() > cutoff_s:
            break
        if (
            subproblems := _solve_subproblems(
                [Linearisation(iterate, TrustRegion(radius), scope) for iterate in best], shared_m, cutoff_s
            )
        ) is None:
            break
        lead = subproblems[0].plan()
        proposals = [
            Iterate.of(one.linear.iterate.course, with_today_of(lead, one.plan(), shared_m, day)) for one in subproblems
        ]
        if sum(iterate.merit(_PRICES) for iterate in proposals) < sum(iterate.merit(_PRICES) for iterate in best):
            best = proposals
    return best


def _legs(lead: Iterate, shared_m: float) -> Indices:
    edges = lead.course.segment_edges
    ends_m = with_edges(edges[[0, -1]], np.arange(edges[0], shared_m, _LEG_TODAY_M))
    ends_m = np.union1d(ends_m, np.arange(shared_m, edges[-1], _LEG_LATER_M))
    return np.unique(np.searchsorted(ends_m, edges[:-1], side="right"), return_inverse=True)[1]


def _solve_subproblems(
    linearisations: Sequence[Linearisation], shared_m: float, cutoff_s: float
) -> list[LpSubproblem] | None:
    with no_collection():
        model = pyo.ConcreteModel()
        model.member = pyo.Block(range(len(linearisations)))
        members = list(model.member.values())
        for member, linear in zip(members, linearisations, strict=True):
            build(member, linear)
        model.same_today = _same_today(members, linearisations, shared_m)
        others = [cost(member, linear, _PRICES) for member, linear in zip(members[1:], linearisations[1:], strict=True)]
        model.mean_cost = pyo.Objective(
            expr=(cost(members[0], linearisations[0]) + pyo.quicksum(others)) / len(linearisations)
        )
        duals = solve_lp(model, members, cutoff_s)
    return (
        [LpSubproblem(linear, member, duals) for linear, member in zip(linearisations, members, strict=True)]
        if duals
        else None
    )


def _same_today(members: Sequence[Model], linearisations: Sequence[Linearisation], shared_m: float) -> pyo.Constraint:
    """Every member makes today's decisions as the first does:  part[m, leg, i] = part[0, leg, i], and its overrun."""

    def today(member: Model, linear: Linearisation) -> dict[object, pyo.Var]:
        shared_legs = set(linear.pieces.leg[linear.iterate.plan.end_m <= shared_m].tolist())
        found: dict[object, pyo.Var] = {
            key: member.part[part] for part, key in enumerate(linear.parts) if key[0] in shared_legs
        }
        if (day := linear.case.first_day) in member.graced:
            found["graced"], found["penalised"] = member.graced[day], member.penalised[day]
        return found

    lead, *others = map(today, members, linearisations)
    pairs = [(variable, lead[key]) for other in others for key, variable in other.items() if key in lead]
    return pyo.Constraint(range(len(pairs)), rule=lambda _, row: pairs[row][0] == pairs[row][1])
