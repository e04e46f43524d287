"""Sequential linear programming: solve the model round an iterate, and move only if the physics agrees."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from strategy.optimize.deadlines import meet_deadlines
from strategy.optimize.iterate import Iterate
from strategy.optimize.model.linearisation import Linearisation
from strategy.optimize.model.repair import second_order_correction
from strategy.optimize.model.subproblem import LpSubproblem
from strategy.optimize.model.trust_region import SOC_MARGIN, WHOLE_RACE, Scope, TrustRegion
from strategy.optimize.ranks import Faults

FIRST_RADIUS = 0.08  # a little more than the step between the search's speeds
_MAX_RADIUS, _MIN_RADIUS = 0.3, 1e-4
_FINE_RADIUS = 0.012  # The time settles before the speeds do, and a round this small takes the wobble out of them.
_GROW, _SHRINK = 2.0, 0.3
_FAIR_RATIO, _GOOD_RATIO = 0.3, 0.7  # of the promised gain, that keep the trust region as it is and let it grow
_KEEP_SHARE, _GROW_SHARE = 0.25, 0.45  # of it too, that the region must have held back to be kept and to grow
_WIDEST_MARGIN = 0.002
_SMALL_FAULTS = Faults(floor=_WIDEST_MARGIN, limits=0.01, closing=5.0, to_go=5.0, recovery=math.inf, aims=0.01)
_MAX_ITERATIONS = 50
_WORTHWHILE, _LEAST_WORTHWHILE_S = 5e-5, 2.0  # of the time that is left to race
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SlpResult:
    """`best` is the iterate that sorts first. `converged` is whether the rounds ended with nothing left to gain."""

    best: Iterate
    iterations: int
    converged: bool
    last_subproblem: LpSubproblem | None


@dataclass(frozen=True)
class _Step:
    """Seconds of merit: what the model expected, what the physics gave, and what the trust region kept from it."""

    predicted_reduction_s: float
    actual_reduction_s: float
    gain_if_wider_s: float

    @property
    def is_successful(self) -> bool:
        return self.actual_reduction_s > _FAIR_RATIO * self.predicted_reduction_s > 0

    def __str__(self) -> str:
        return f"gained {self.actual_reduction_s:.1f} s of {self.predicted_reduction_s:.1f}"


def refine(
    iterate: Iterate,
    cutoff_s: float,
    radius: float = FIRST_RADIUS,
    scope: Scope = WHOLE_RACE,
    should_stop: Callable[[SlpResult], bool] = lambda so_far: False,
) -> SlpResult:
    """`cutoff_s` is on the monotonic clock. It stops early if what it has so far is `should_stop`."""
    case = iterate.course.case
    racing_s = iterate.race_time_s - case.calendar.race_clock(case.start.time_s)
    tolerance_s = _tolerance_s(racing_s)
    best, last_subproblem, trust = iterate, None, TrustRegion(radius)
    for iterations in range(_MAX_ITERATIONS):
        if (
            time.monotonic() > cutoff_s
            or should_stop(SlpResult(best, iterations, False, last_subproblem))
            or trust.radius < _MIN_RADIUS
        ):
            return SlpResult(best, iterations, trust.radius < _MIN_RADIUS, last_subproblem)
        subproblem = LpSubproblem.solve(Linearisation(iterate, trust, scope), cutoff_s)
        if subproblem is None:
            trust = TrustRegion(trust.radius * _SHRINK)
            continue

        proposal = second_order_correction(_evaluate_step(subproblem), scope.legs)
        prices = subproblem.prices()
        actual_reduction_s = iterate.merit(prices) - proposal.with_recovery_of(iterate).merit(prices)
        step = _Step(subproblem.predicted_reduction_s(prices), actual_reduction_s, subproblem.gain_if_wider_s())
        _log.debug("trust %.4f: %s, to %s", trust.radius, step, proposal)
        best = min(best, proposal, key=lambda one: one.sort_key)
        is_accepted = step.actual_reduction_s > 0 or best is proposal
        if is_accepted or last_subproblem is None:
            last_subproblem = subproblem
        if is_accepted:
            iterate = proposal

        # The iterate may be a little illegal, so the rounds go on until the best legal one is as good.
        behind_s = best.merit(prices) - iterate.merit(prices)
        caught_up = behind_s < tolerance_s and not _is_a_rounding_error(best)
        if caught_up and _is_stationary(step, trust, tolerance_s):
            return SlpResult(best, iterations + 1, True, last_subproblem)
        margin = SOC_MARGIN if caught_up else _next_margin(trust, proposal)
        wider = np.minimum(_GROW * subproblem.radii_reached(), _MAX_RADIUS) if step.is_successful else 0.0
        trust = TrustRegion(_next_radius(step, trust.radius, racing_s), margin, wider)
    return SlpResult(best, _MAX_ITERATIONS, False, last_subproblem)


def _evaluate_step(subproblem: LpSubproblem) -> Iterate:
    """A penalty in whole minutes is not quite the model's, so the plan is held to the clock that the model had."""
    course, plan = subproblem.linear.iterate.course, subproblem.plan()
    rounded = course.case.spec.race.overrun.started_minutes and not subproblem.linear.halts.keeps_its_minutes
    return (meet_deadlines(course, plan) if rounded and subproblem.is_on_time() else None) or Iterate.of(course, plan)


def _is_stationary(step: _Step, trust: TrustRegion, tolerance_s: float) -> bool:
    if trust.radius > _FINE_RADIUS:
        return False
    # A tiny trust region promises little even far from the best, so what it holds back is scaled up.
    gain_if_wider_s = step.gain_if_wider_s * _FINE_RADIUS / trust.radius
    return step.predicted_reduction_s < 2 * tolerance_s and gain_if_wider_s < tolerance_s


def _next_radius(step: _Step, radius: float, racing_s: float) -> float:
    if not step.is_successful:
        return radius * _SHRINK
    notable = step.gain_if_wider_s > _tolerance_s(racing_s) * min(radius / _FINE_RADIUS, 1) / 2
    held_share = step.gain_if_wider_s / step.predicted_reduction_s if notable else 0.0
    if held_share > _GROW_SHARE and step.actual_reduction_s > _GOOD_RATIO * step.predicted_reduction_s:
        return min(radius * _GROW, _MAX_RADIUS)
    # Speeds that are a fraction e out cost about 1.5 e^2 of the time, so a larger gain was no fine adjustment.
    far_out = step.predicted_reduction_s > 3 * radius**2 * racing_s + _tolerance_s(racing_s)
    return radius if far_out or held_share > _KEEP_SHARE else radius * _SHRINK


def _tolerance_s(racing_s: float) -> float:
    return max(_WORTHWHILE * racing_s, _LEAST_WORTHWHILE_S)


def _next_margin(trust: TrustRegion, proposal: Iterate) -> float:
    """A shortfall that outlasts small steps is a kink in the physics, and only a wider margin clears it."""
    shortfall = max(proposal.faults.floor, proposal.finish_shortfall)
    stubborn = trust.radius <= _FINE_RADIUS and shortfall < _WIDEST_MARGIN
    return min(trust.soc_margin + shortfall, _WIDEST_MARGIN) if stubborn else SOC_MARGIN


def _is_a_rounding_error(iterate: Iterate) -> bool:
    """Whether it fails, but by so little that the model may be at fault and not the race."""
    small = all(amount < most for amount, most in zip(iterate.faults, _SMALL_FAULTS, strict=True))
    return small and not (iterate.is_legal and iterate.is_on_target)
