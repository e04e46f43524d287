"""Sequential linear programming: solve the model round a trial, and move only if the physics agrees."""

import logging
import math
import time
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo

from strategy.car.limits import LIMITS
from strategy.memory import no_collection
from strategy.optimize.linearise import SOC_MARGIN, Linearised, Trust
from strategy.optimize.merit import Prices, standing
from strategy.optimize.model.build import build, read_plan, starting_basis
from strategy.optimize.model.pace import Blocks, pace
from strategy.optimize.model.program import Solution, linear, solve
from strategy.optimize.model.variables import MILLI, Variables
from strategy.optimize.repair import repaired
from strategy.optimize.trial import TARGET_TOLERANCE, Trial
from strategy.units import HOUR, Array

FIRST_TRUST = 0.08
_WIDEST_TRUST, _NARROWEST_TRUST = 0.2, 1e-4
_SMALL_TRUST, _WIDEST_MARGIN = 0.015, 0.002
_MOST_ROUNDS, _MOST_STALLS = 40, 5
_WORTHWHILE = 5e-5  # of the race time
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Round:
    model: Variables
    solution: Solution

    def dearest(self, *families: str) -> float:
        found = (self.model.block.component(name) for name in families)
        return max(
            (self.solution.price(row) for rows in found if rows is not None for row in rows.values()), default=0.0
        )

    @property
    def prices(self) -> Prices:
        return Prices(
            soc=max(
                1.5 * MILLI * self.dearest("charge_balance", "floor", "finish_soc", "day_end_target", "knee"), 5000.0
            ),
            limit=max(1.5 * MILLI * self.dearest(*LIMITS), 300.0),
            clock=max(1.5 * self.dearest("stop_hours", "deadline"), 2.0),
        )

    def wasteful_days(self) -> list[int]:
        """Days on which the model lands on the target by throwing charge away, as a zero price before it shows."""
        model = self.model
        return [
            day
            for day in model.trial.target_misses
            if self.solution.price(model.block.charge_balance[model.close_node(day) - 1]) < 1e-6
        ]


@dataclass
class Refined:
    """`legal` holds each legal trial that improved on the last; `last` is where the rounds ended."""

    last: Trial
    legal: list[Trial] = field(default_factory=list)
    rounds: int = 0
    converged: bool = False
    explained_by: Round | None = None

    def consider(self, trial: Trial) -> None:
        if trial.legal and (not self.legal or standing(trial) < standing(self.legal[-1])):
            self.legal.append(trial)


def solve_round(
    trial: Trial, trust: Trust, hurry: dict[int, float], until_s: float, blocks: Blocks | None = None
) -> Round | None:
    with no_collection():
        model = pyo.ConcreteModel()
        race = build(model, Linearised(trial, trust), hurry)
        if blocks:
            pace(race, blocks)
        model.finish_time = pyo.Objective(expr=linear(race.cost))
        solution = solve(model, *starting_basis(race), until_s - time.monotonic())
    return Round(race, solution) if solution else None


def refine(trial: Trial, until_s: float, trust: float = FIRST_TRUST, blocks: Blocks | None = None) -> Refined:
    """`until_s` is on the monotonic clock. With `blocks`, each keeps one speed."""
    refined = Refined(trial)
    refined.consider(trial)
    hurry: dict[int, float] = {}
    wider: Array | float = 0.0
    margin, stalls, worthwhile_s = SOC_MARGIN, 0, _WORTHWHILE * trial.race_time_s
    while refined.rounds < _MOST_ROUNDS and trust > _NARROWEST_TRUST and stalls < _MOST_STALLS:
        if time.monotonic() > until_s:
            return refined
        refined.rounds += 1
        if (solved := solve_round(trial, Trust(trust, margin, wider), hurry, until_s, blocks)) is None:
            trust /= 2
            continue
        proposal = repaired(Trial.of(trial.course, read_plan(solved.model)))
        if blocks:
            proposal = Trial.of(trial.course, blocks.imposed(trial.course, proposal.plan))
        refined.consider(proposal)
        for day in solved.wasteful_days():
            if proposal.target_misses.get(day, 0.0) > TARGET_TOLERANCE / 4:
                hurry[day] = min(4 * hurry.get(day, 0.25), 64.0)
        prices = solved.prices
        gained_s = prices.merit(trial) - prices.merit(proposal)
        promised_s = prices.merit(trial) - Prices(0, 0, 0).merit(trial) - solved.model.late[-1].value
        _log.debug(
            "trust %.4f: %.4f h, legal %s, gained %.1f of %.1f s",
            trust,
            proposal.race_time_s / HOUR,
            proposal.legal,
            gained_s,
            promised_s,
        )
        wider = _still_moving(solved, proposal) if gained_s > 0 else 0.0
        if gained_s > 0:
            trial = refined.last = proposal
        if gained_s > 0 or refined.explained_by is None:
            refined.explained_by = solved
        best_s = refined.legal[-1].race_time_s if refined.legal else math.inf
        settled = promised_s < 2 * worthwhile_s and best_s < min(trial.race_time_s, proposal.race_time_s) + worthwhile_s
        # The time settles before the speeds do, and a last small round takes the wobble out of them.
        if settled and trust < _SMALL_TRUST:
            break
        stalls = stalls + 1 if gained_s < 0.01 * promised_s else 0
        # A shortfall that outlasts small steps is a kink in the physics, and only a wider margin clears it.
        shortfall = max(proposal.floor_shortfall, proposal.finish_shortfall)
        margin = min(margin + shortfall, _WIDEST_MARGIN) if trust < _SMALL_TRUST else SOC_MARGIN
        trust = _next_trust(trust, gained_s, promised_s, worthwhile_s, solved)
    refined.converged = refined.rounds < _MOST_ROUNDS
    return refined


def _still_moving(solved: Round, proposal: Trial) -> Array:
    """Half as much room again for each segment that used all that it had."""
    trust = solved.model.trust
    moved = np.abs(solved.model.trial.plan.speed / proposal.plan.speed - 1)
    return np.where(moved > 0.95 * np.maximum(trust.fraction, trust.wider), np.minimum(1.5 * moved, _WIDEST_TRUST), 0.0)


def _next_trust(trust: float, gained_s: float, promised_s: float, worthwhile_s: float, solved: Round) -> float:
    model = solved.model
    reached = max(abs(late.value or 0.0) for late in model.late) > 0.99 * model.trust.late_s
    stretched = reached or any((slack.value or 0.0) > 1e-3 for slack in model.block.slack.values())
    if gained_s <= 0:
        return trust * 0.3
    if stretched and gained_s > worthwhile_s:
        return min(trust * (2 if gained_s > 0.5 * promised_s else 1), _WIDEST_TRUST)
    return trust * 0.35
