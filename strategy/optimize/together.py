"""Refining several weathers' plans in one Pyomo model, with today's speeds shared."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from strategy.memory import no_collection
from strategy.optimize.linearise import Linearised, Trust
from strategy.optimize.merit import Prices
from strategy.optimize.model.build import build, read_plan, starting_basis
from strategy.optimize.model.program import Terms, family, linear, scaled, solve
from strategy.optimize.model.variables import Variables
from strategy.optimize.trial import Trial
from strategy.units import KM

_TRUSTS = (0.08, 0.04, 0.015)
_BEYOND_CAMP_M = 15 * KM
_PRICES = Prices(soc=3e4, limit=1e3, clock=5.0)


def camp_m(trial: Trial) -> float:
    """Where today ends: the first camp, or the finish."""
    return next(
        (spell.steps.end_m for spell in trial.timetable.spells if spell.kind == "night"), trial.course.case.finish_m
    )


def shared_segments(trial: Trial) -> int:
    """Today's, and a little more for the camp to move into."""
    return int(np.searchsorted(trial.course.segment_edges[:-1], camp_m(trial) + _BEYOND_CAMP_M))


def refine_together(trials: Sequence[Trial], until_s: float) -> list[Trial]:
    """The least mean race time. The trials must have the same segments, and begin with the same speeds today."""
    best, shared = list(trials), shared_segments(trials[0])
    for trust in _TRUSTS:
        shared = min(shared, shared_segments(best[0]))
        if time.monotonic() > until_s or (races := _solved(best, shared, Trust(trust), until_s)) is None:
            break
        first, *others = (read_plan(race) for race in races)
        today = {day: seconds for day, seconds in first.overrun_s.items() if day == best[0].course.case.first_day}
        plans = [
            first,
            *(
                replace(p, speed=np.append(first.speed[:shared], p.speed[shared:]), overrun_s={**p.overrun_s, **today})
                for p in others
            ),
        ]
        proposals = [Trial.of(trial.course, plan) for trial, plan in zip(best, plans, strict=True)]
        if sum(map(_PRICES.merit, proposals)) < sum(map(_PRICES.merit, best)):
            best = proposals
    return best


def _solved(trials: Sequence[Trial], shared: int, trust: Trust, until_s: float) -> list[Variables] | None:
    with no_collection():
        model = pyo.ConcreteModel()
        model.member = pyo.Block(range(len(trials)))
        races = [build(model.member[number], Linearised(trial, trust), {}) for number, trial in enumerate(trials)]
        model.same_today = _same_today(races, shared)
        # The later days of a member that cannot be made legal must not outweigh all the others.
        cost = [(min(weight, _PRICES.soc / 1000), variable) for race in races[1:] for weight, variable in race.cost]
        model.mean_finish_time = pyo.Objective(expr=linear(scaled(1 / len(races), races[0].cost + cost)))
        bases = [starting_basis(race) for race in races]
        basic, tight = ([item for basis in bases for item in basis[side]] for side in (0, 1))
        return races if solve(model, basic, tight, until_s - time.monotonic()) else None


def _same_today(races: Sequence[Variables], shared: int) -> object:
    def today(race: Variables) -> list[Terms]:
        overrun = race.overrun.get(race.case.first_day, ())
        return [[(1.0, variable) for _, variable in row] for row in race.slower[:shared]] + [
            [(1.0, part) for part in overrun]
        ]

    lead = today(races[0])
    return family(
        {
            (number, index): (linear([*own, *scaled(-1, theirs)]), 0.0)
            for number, race in enumerate(races[1:])
            for index, (own, theirs) in enumerate(zip(today(race), lead, strict=True))
            if own and theirs
        }
    )
