"""Sequential linear programming: solve the model round a trial, and move only if the physics agrees."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from strategy.optimize.model.linearised import Linearised
from strategy.optimize.model.repair import repaired
from strategy.optimize.model.round import Round
from strategy.optimize.model.trust import EVERYTHING, SOC_MARGIN, Scope, Trust
from strategy.optimize.punctual import on_time
from strategy.optimize.ranks import Faults
from strategy.optimize.trial import Trial

FIRST_TRUST = 0.08  # a little more than the step between the search's speeds
_WIDEST_TRUST, _NARROWEST_TRUST = 0.3, 1e-4
_SMALL_TRUST = 0.012  # The time settles before the speeds do, and a round this small takes the wobble out of them.
_GROW, _SHRINK = 2.0, 0.3
_FAIR_SHARE, _GOOD_SHARE = 0.3, 0.7  # of the promised gain, that keep the trust region as it is and let it grow
_KEEP_SHARE, _GROW_SHARE = 0.25, 0.45  # of it too, that the region must have held back to be kept and to grow
_WIDEST_MARGIN = 0.002
_SMALL_FAULTS = Faults(floor=_WIDEST_MARGIN, limits=0.01, closing=5.0, to_go=5.0, recovery=math.inf, aims=0.01)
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


@dataclass(frozen=True)
class _Step:
    """Seconds of merit: what the model expected, what the physics gave, and what the trust region kept from it."""

    promised_s: float
    gained_s: float
    held_back_s: float

    @property
    def kept_its_word(self) -> bool:
        return self.gained_s > _FAIR_SHARE * self.promised_s > 0

    def __str__(self) -> str:
        return f"gained {self.gained_s:.1f} s of {self.promised_s:.1f}, with {self.held_back_s:.1f} held back"


def refine(
    trial: Trial,
    until_s: float,
    fraction: float = FIRST_TRUST,
    scope: Scope = EVERYTHING,
    enough: Callable[[Refined], bool] = lambda so_far: False,
) -> Refined:
    """`until_s` is on the monotonic clock. It stops early if what it has so far is `enough`."""
    case = trial.course.case
    racing_s = trial.race_time_s - case.calendar.race_clock(case.start.time_s)
    worthwhile_s = _worthwhile_s(racing_s)
    best, last_round, trust = trial, None, Trust(fraction)
    for rounds in range(_MOST_ROUNDS):
        if (
            time.monotonic() > until_s
            or enough(Refined(best, rounds, False, last_round))
            or trust.fraction < _NARROWEST_TRUST
        ):
            return Refined(best, rounds, trust.fraction < _NARROWEST_TRUST, last_round)
        solved = Round.solved(Linearised(trial, trust, scope), until_s)
        if solved is None:
            trust = Trust(trust.fraction * _SHRINK)
            continue

        proposal = repaired(_proposal(solved), scope.legs)
        prices = solved.prices()
        gained_s = trial.merit(prices) - proposal.judged_like(trial).merit(prices)
        step = _Step(solved.promised_s(prices), gained_s, solved.held_back_s())
        _log.debug("trust %.4f: %s, to %s", trust.fraction, step, proposal)
        best = min(best, proposal, key=lambda one: one.standing)
        taken = step.gained_s > 0 or best is proposal
        if taken or last_round is None:
            last_round = solved
        if taken:
            trial = proposal

        # The trial may be a little illegal, so the rounds go on until the best legal one is as good.
        behind_s = best.merit(prices) - trial.merit(prices)
        caught_up = behind_s < worthwhile_s and not _is_a_rounding_error(best)
        if caught_up and _leaves_little(step, trust, worthwhile_s):
            return Refined(best, rounds + 1, True, last_round)
        margin = SOC_MARGIN if caught_up else _next_margin(trust, proposal)
        wider = np.minimum(_GROW * solved.still_moving(), _WIDEST_TRUST) if step.kept_its_word else 0.0
        trust = Trust(_next_fraction(step, trust.fraction, racing_s), margin, wider)
    return Refined(best, _MOST_ROUNDS, False, last_round)


def _proposal(solved: Round) -> Trial:
    """A penalty in whole minutes is not quite the model's, so the plan is held to the clock that the model had."""
    course, plan = solved.race.trial.course, solved.plan()
    rounded = course.case.spec.race.overrun.started_minutes and not solved.race.halts.keeps_its_minutes
    return (on_time(course, plan) if rounded and solved.is_on_time() else None) or Trial.of(course, plan)


def _leaves_little(step: _Step, trust: Trust, worthwhile_s: float) -> bool:
    if trust.fraction > _SMALL_TRUST:
        return False
    # A tiny trust region promises little even far from the best, so what it holds back is scaled up.
    held_back_s = step.held_back_s * _SMALL_TRUST / trust.fraction
    return step.promised_s < 2 * worthwhile_s and held_back_s < worthwhile_s


def _next_fraction(step: _Step, fraction: float, racing_s: float) -> float:
    if not step.kept_its_word:
        return fraction * _SHRINK
    notable = step.held_back_s > _worthwhile_s(racing_s) * min(fraction / _SMALL_TRUST, 1) / 2
    held_share = step.held_back_s / step.promised_s if notable else 0.0
    if held_share > _GROW_SHARE and step.gained_s > _GOOD_SHARE * step.promised_s:
        return min(fraction * _GROW, _WIDEST_TRUST)
    # Speeds that are a fraction e out cost about 1.5 e^2 of the time, so a larger gain was no fine adjustment.
    far_out = step.promised_s > 3 * fraction**2 * racing_s + _worthwhile_s(racing_s)
    return fraction if far_out or held_share > _KEEP_SHARE else fraction * _SHRINK


def _worthwhile_s(racing_s: float) -> float:
    return max(_WORTHWHILE * racing_s, _LEAST_WORTHWHILE_S)


def _next_margin(trust: Trust, proposal: Trial) -> float:
    """A shortfall that outlasts small steps is a kink in the physics, and only a wider margin clears it."""
    shortfall = max(proposal.faults.floor, proposal.finish_shortfall)
    stubborn = trust.fraction <= _SMALL_TRUST and shortfall < _WIDEST_MARGIN
    return min(trust.soc_margin + shortfall, _WIDEST_MARGIN) if stubborn else SOC_MARGIN


def _is_a_rounding_error(trial: Trial) -> bool:
    """Whether it fails, but by so little that the model may be at fault and not the race."""
    small = all(amount < most for amount, most in zip(trial.faults, _SMALL_FAULTS, strict=True))
    return small and not (trial.legal and trial.on_target)
