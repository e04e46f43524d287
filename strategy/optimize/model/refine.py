"""Sequential linear programming: solve the model round a trial, and move only if the physics agrees."""

import logging
import time
from dataclasses import dataclass

from strategy.optimize.model.linearised import Linearised
from strategy.optimize.model.repair import repaired
from strategy.optimize.model.round import Round
from strategy.optimize.model.trust import EVERYTHING, SOC_MARGIN, Scope, Trust
from strategy.optimize.trial import Trial

FIRST_TRUST = 0.08  # a little more than the step between the search's speeds
_WIDEST_TRUST, _NARROWEST_TRUST = 0.3, 1e-4
_SMALL_TRUST = 0.012  # The time settles before the speeds do, and a round this small takes the wobble out of them.
_GROW, _SHRINK = 2.0, 0.3
_WIDEST_MARGIN = 0.002
_MOST_ROUNDS = 50
_WORTHWHILE, _LEAST_WORTHWHILE_S = 5e-5, 2.0  # of the time that is left to race
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Refined:
    """`best` is the trial with the best standing. `settled` is whether the rounds ended with nothing left to gain."""

    best: Trial
    rounds: int
    settled: bool
    last_round: Round | None


def refine(trial: Trial, until_s: float, fraction: float = FIRST_TRUST, scope: Scope = EVERYTHING) -> Refined:
    """`until_s` is on the monotonic clock."""
    case = trial.course.case
    racing_s = trial.race_time_s - case.calendar.race_clock(case.start.time_s)
    worthwhile_s = max(_WORTHWHILE * racing_s, _LEAST_WORTHWHILE_S)
    best, last_round, margin = trial, None, SOC_MARGIN
    for rounds in range(1, _MOST_ROUNDS + 1):
        if time.monotonic() > until_s:
            return Refined(best, rounds - 1, False, last_round)
        if fraction < _NARROWEST_TRUST:
            return Refined(best, rounds - 1, True, last_round)
        solved = Round.solved(Linearised(trial, Trust(fraction, margin), scope), until_s)
        if solved is None:
            _log.debug("trust %.4f: no solution", fraction)
            fraction *= _SHRINK
            continue

        proposal = repaired(Trial.of(trial.course, solved.plan()), scope.legs)
        prices = solved.prices()
        promised_s, gained_s = solved.promised_s(prices), trial.merit(prices) - proposal.merit(prices)
        _log.debug("trust %.4f: gained %.1f of %.1f s, to %s", fraction, gained_s, promised_s, proposal)
        best = min(best, proposal, key=lambda one: one.standing)
        if gained_s > 0 or last_round is None:
            last_round = solved
        if gained_s > 0:
            trial = proposal

        held_back = solved.is_held_back()
        # A small trust region promises little even far from the best, so it must promise less to be believed.
        little_s = worthwhile_s * (min(fraction / _SMALL_TRUST, 1) if held_back else 3)
        caught_up = best.merit(prices) < trial.merit(prices) + worthwhile_s
        mendable = not best.safe or not best.legal or not best.on_target
        if fraction <= _SMALL_TRUST and promised_s < little_s and caught_up and not (mendable and _nearly(best)):
            return Refined(best, rounds, True, last_round)

        # A shortfall that outlasts small steps is a kink in the physics, and only a wider margin clears it.
        shortfall = max(proposal.faults.floor, proposal.finish_shortfall)
        stubborn = fraction <= _SMALL_TRUST and shortfall < _WIDEST_MARGIN and not (caught_up and not mendable)
        margin = min(margin + shortfall, _WIDEST_MARGIN) if stubborn else SOC_MARGIN
        if gained_s > 0.3 * promised_s and held_back and gained_s > little_s:
            fraction = min(fraction * (_GROW if gained_s > 0.7 * promised_s else 1), _WIDEST_TRUST)
        else:
            fraction *= _SHRINK
    return Refined(best, _MOST_ROUNDS, False, last_round)


def _nearly(trial: Trial) -> bool:
    """Whether its faults are small enough to be the model's error rather than the race's."""
    faults = trial.faults
    return (
        faults.floor < _WIDEST_MARGIN
        and faults.limits < 0.01
        and faults.closing + faults.to_go < 5
        and trial.finish_shortfall < _WIDEST_MARGIN
        and trial.faults.aims < 0.01
    )
