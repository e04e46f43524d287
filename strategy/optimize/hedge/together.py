"""Refining several weathers' plans in one Pyomo model, with today's speeds shared."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from strategy.memory import no_collection
from strategy.optimize.model.build import build, cost
from strategy.optimize.model.linearised import Linearised
from strategy.optimize.model.round import Round, solve
from strategy.optimize.model.trust import Scope, Trust
from strategy.optimize.model.variables import Model
from strategy.optimize.ranks import WEIGHTS, Faults
from strategy.optimize.trial import Trial
from strategy.race.course import with_edges
from strategy.race.plan import Plan
from strategy.units import KM, Indices

_TRUSTS = (0.08, 0.04, 0.015)
_BEYOND_CAMP_M = 15 * KM
_LEG_TODAY_M, _LEG_LATER_M = 40 * KM, 120 * KM
# A few times what each fault could buy, so that a member that cannot be made legal does not outweigh the rest.
_PRICES = Faults(floor=3e4, limits=1e3, closing=5.0, to_go=5.0, recovery=WEIGHTS.recovery, aims=3e4)


def camp_m(trial: Trial) -> float:
    """Where today ends: the first camp, or the finish."""
    camps = (spell.steps.end_m for spell in trial.timetable.spells if spell.kind == "night")
    return next(camps, trial.course.case.finish_m)


def shared_to_m(trial: Trial) -> float:
    """The end of today's segments, with a little more for the camp to move into."""
    edges = trial.course.segment_edges
    return float(edges[min(int(np.searchsorted(edges, camp_m(trial) + _BEYOND_CAMP_M)), len(edges) - 1)])


def with_today_of(lead: Plan, plan: Plan, shared_m: float, day: int) -> Plan:
    """`plan`, but as `lead` until `shared_m`. Both have the same segments."""
    stand_s = {at: seconds for at, seconds in lead.stand_s.items() if at < shared_m}
    stand_s |= {at: seconds for at, seconds in plan.stand_s.items() if at >= shared_m}
    overrun_s = {**plan.overrun_s, day: lead.overrun_s.get(day, 0.0)}
    return replace(
        plan, speed=np.where(plan.end_m <= shared_m, lead.speed, plan.speed), overrun_s=overrun_s, stand_s=stand_s
    )


def refine_together(trials: Sequence[Trial], until_s: float) -> list[Trial]:
    """The least mean race time. The trials must have the same segments, and begin with the same plan for today."""
    best, shared_m, day = list(trials), shared_to_m(trials[0]), trials[0].course.case.first_day
    scope = Scope(_legs(trials[0], shared_m), stands_from_m=shared_m)
    for fraction in _TRUSTS:
        if time.monotonic() > until_s:
            break
        if (
            rounds := _solved([Linearised(trial, Trust(fraction), scope) for trial in best], shared_m, until_s)
        ) is None:
            break
        lead = rounds[0].plan()
        proposals = [Trial.of(one.race.trial.course, with_today_of(lead, one.plan(), shared_m, day)) for one in rounds]
        if sum(trial.merit(_PRICES) for trial in proposals) < sum(trial.merit(_PRICES) for trial in best):
            best = proposals
    return best


def _legs(lead: Trial, shared_m: float) -> Indices:
    edges = lead.course.segment_edges
    ends_m = with_edges(edges[[0, -1]], np.arange(edges[0], shared_m, _LEG_TODAY_M))
    ends_m = np.union1d(ends_m, np.arange(shared_m, edges[-1], _LEG_LATER_M))
    return np.unique(np.searchsorted(ends_m, edges[:-1], side="right"), return_inverse=True)[1]


def _solved(races: Sequence[Linearised], shared_m: float, until_s: float) -> list[Round] | None:
    with no_collection():
        model = pyo.ConcreteModel()
        model.member = pyo.Block(range(len(races)))
        members = list(model.member.values())
        for member, race in zip(members, races, strict=True):
            build(member, race)
        model.same_today = _same_today(members, races, shared_m)
        others = [cost(member, race, _PRICES) for member, race in zip(members[1:], races[1:], strict=True)]
        model.mean_cost = pyo.Objective(expr=(cost(members[0], races[0]) + pyo.quicksum(others)) / len(races))
        duals = solve(model, members, until_s)
    return [Round(race, member, duals) for race, member in zip(races, members, strict=True)] if duals else None


def _same_today(members: Sequence[Model], races: Sequence[Linearised], shared_m: float) -> pyo.Constraint:
    """Every member makes today's decisions as the first does:  part[m, leg, i] = part[0, leg, i], and its overrun."""

    def today(member: Model, race: Linearised) -> dict[object, pyo.Var]:
        shared_legs = set(race.cut.leg[race.trial.plan.end_m <= shared_m].tolist())
        found: dict[object, pyo.Var] = {
            key: member.part[part] for part, key in enumerate(race.parts) if key[0] in shared_legs
        }
        if (day := race.case.first_day) in member.graced:
            found["graced"], found["penalised"] = member.graced[day], member.penalised[day]
        return found

    lead, *others = map(today, members, races)
    pairs = [(variable, lead[key]) for other in others for key, variable in other.items() if key in lead]
    return pyo.Constraint(range(len(pairs)), rule=lambda _, row: pairs[row][0] == pairs[row][1])
