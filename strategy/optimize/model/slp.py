"""Sequential linear programming (SLP) with a trust region and an exact penalty merit function.

The problem is to choose speeds, stands and overruns that minimise the race time. The constraints on the pack and on
the car's limits are nonlinear. Each iteration of `refine` does this:

1. Linearise the clock, the SoC and the limits around the current iterate (`linearisation.py`).
2. Solve the LP subproblem within the trust region (`build.py`, `subproblem.py`). Each rule has a penalised slack
   variable, so the LP has a solution even when the iterate breaks rules.
3. Evaluate the LP's plan with the full physics (`iterate.py`), and apply a second-order correction (`repair.py`).
4. Do the ratio test: compare the actual reduction in merit with the reduction that the LP predicted.
5. Move to the new plan if the merit fell. Then stop if little is left to gain, or else resize the trust region.

The current iterate may be slightly illegal. So the best iterate, by `Iterate.sort_key`, is tracked separately.
"""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.deadlines import meet_deadlines
from strategy.optimize.iterate import SPEED_ERROR_COST, Iterate
from strategy.optimize.model.linearisation import Linearisation
from strategy.optimize.model.repair import second_order_correction
from strategy.optimize.model.subproblem import LpSubproblem
from strategy.optimize.model.trust_region import SOC_MARGIN, WHOLE_RACE, Scope, TrustRegion
from strategy.optimize.ranks import Faults
from strategy.race.plan import Plan

# A radius is the fraction by which a leg's time may change in one step.
_FIRST_RADIUS = 0.08  # a little more than the gap between the speeds of the dynamic programme
_MAX_RADIUS = 0.3
_FINE_RADIUS = 0.012  # The race time settles before the speeds do. A last step this small smooths them.
_MIN_RADIUS = 1e-4
_GROW = 2.0
_SHRINK = 0.3

# The ratio of the actual to the predicted reduction must exceed these, for the radius to stay and to grow.
_FAIR_RATIO = 0.3
_GOOD_RATIO = 0.7
# So must the ratio of `gain_if_wider_s` to the predicted reduction: the trust region must be what limits the step.
_KEEP_SHARE = 0.25
_GROW_SHARE = 0.45
_LEAST_PROGRESS = 0.1  # The last two steps together must gain this share of what the last one did.

_MAX_ITERATIONS = 50
_RELATIVE_TOLERANCE = 5e-5  # of the time that is left to race
_LEAST_TOLERANCE_S = 2.0
_MAX_SOC_MARGIN = 0.002
_SMALL_FAULTS = Faults(floor=_MAX_SOC_MARGIN, limits=0.01, closing=5.0, to_go=5.0, recovery=math.inf, aims=0.01)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SlpResult:
    """The `best` iterate of a run. It has `converged` unless it ran out of time or iterations, or was told to stop.

    `last_subproblem` is the LP of the last accepted step, whose duals explain the plan. `legal_plans` holds every
    legal plan that was evaluated, as runners-up in case the replay rejects the best.
    """

    best: Iterate
    iterations: int
    converged: bool
    last_subproblem: LpSubproblem | None
    legal_plans: tuple[Plan, ...] = ()

    @property
    def is_hopeless(self) -> bool:
        """Whether no plan so far is legal, and the last LP saw none within a wider trust region either."""
        is_far = self.last_subproblem is not None and self.last_subproblem.is_far_from_feasible()
        return is_far and not self.best.is_legal


@dataclass(frozen=True)
class _Step:
    """What one step does to the merit, in seconds. `gain_if_wider_s` is what twice the radius could add."""

    predicted_reduction_s: float
    actual_reduction_s: float
    gain_if_wider_s: float

    def has_ratio_above(self, ratio: float) -> bool:
        """The ratio test, which asks whether the LP was a good enough model of the physics over this step."""
        return self.predicted_reduction_s > 0 and self.actual_reduction_s > ratio * self.predicted_reduction_s


def refine(
    iterate: Iterate,
    cutoff_s: float,
    radius: float = _FIRST_RADIUS,
    scope: Scope = WHOLE_RACE,
    should_stop: Callable[[SlpResult], bool] = lambda so_far: False,
) -> SlpResult:
    """Run SLP from `iterate` to a local optimum, changing only what `scope` allows."""
    case = iterate.course.case
    racing_s = iterate.race_time_s - case.calendar.race_clock(case.start.time_s)
    trust = TrustRegion(radius)
    previous = iterate
    result = _record(SlpResult(iterate, 0, False, None), iterate)
    while result.iterations < _MAX_ITERATIONS:
        if trust.radius < _MIN_RADIUS:
            return replace(result, converged=True)
        if time.monotonic() > cutoff_s or should_stop(result):
            break
        result = replace(result, iterations=result.iterations + 1)

        subproblem = LpSubproblem.solve(Linearisation(iterate, trust, scope), cutoff_s)
        if subproblem and subproblem.is_held_by_minutes() and scope.legs is None:
            freer = replace(trust, frees_minutes=True)
            subproblem = LpSubproblem.solve(Linearisation(iterate, freer, scope), cutoff_s)
        if subproblem is None:
            trust = TrustRegion(trust.radius * _SHRINK)
            continue
        proposal = second_order_correction(_evaluate_step(subproblem), scope.legs)
        result = _record(result, proposal)

        prices = subproblem.penalty_prices()
        step = _Step(
            predicted_reduction_s=subproblem.predicted_reduction_s(prices),
            actual_reduction_s=iterate.merit(prices) - proposal.merit(prices),
            gain_if_wider_s=subproblem.gain_if_wider_s(),
        )
        _log.debug("radius %.4f: %s, to %s", trust.radius, step, proposal)
        # The prices change with each LP, so two steps can undo each other and both pass the ratio test.
        is_cycling = previous.merit(prices) - proposal.merit(prices) < _LEAST_PROGRESS * step.actual_reduction_s
        is_accepted = step.actual_reduction_s > 0 or result.best is proposal
        if is_accepted:
            previous = iterate
            iterate = proposal
        if is_accepted or result.last_subproblem is None:
            result = replace(result, last_subproblem=subproblem)

        # It is the best iterate that is returned, so that one must be as good as the current one before stopping.
        behind_s = result.best.merit(prices) - iterate.merit(prices)
        tolerance_s = _tolerance_s(racing_s) * subproblem.price_of_a_second(prices)
        has_caught_up = behind_s < tolerance_s and not _is_almost_feasible(result.best)
        if has_caught_up and _is_stationary(step, trust.radius, tolerance_s):
            return replace(result, converged=True)

        soc_margin = SOC_MARGIN if has_caught_up else _next_soc_margin(trust, proposal)
        # After a fair step, each leg that went as far as it could gets a wider radius of its own.
        if step.has_ratio_above(_FAIR_RATIO) and not is_cycling:
            wider = np.minimum(_GROW * subproblem.radii_reached(), _MAX_RADIUS)
            trust = TrustRegion(_next_radius(step, trust.radius, racing_s), soc_margin, wider)
        else:
            trust = TrustRegion(trust.radius * _SHRINK, soc_margin)
    return result


def _record(result: SlpResult, iterate: Iterate) -> SlpResult:
    """Add an evaluated iterate to the result, as its best if it beats all the earlier ones."""
    if iterate.is_legal:
        result = replace(result, legal_plans=(*result.legal_plans, iterate.plan))
    return replace(result, best=iterate) if iterate.sort_key < result.best.sort_key else result


def _evaluate_step(subproblem: LpSubproblem) -> Iterate:
    """Evaluate the LP's plan with the full physics."""
    course = subproblem.linear.iterate.course
    plan = subproblem.plan()
    # A wide step treats a penalty in whole minutes as smooth. The real one can make the plan late, so that is mended.
    # A step that was freed to buy another minute is left as it is, since mending would round that minute away.
    is_wide = not (subproblem.linear.nights.keeps_its_minutes or subproblem.linear.trust.frees_minutes)
    is_smoothed = course.case.spec.race.overrun.started_minutes and is_wide
    on_time = meet_deadlines(course, plan) if is_smoothed and subproblem.is_on_time() else None
    return on_time or Iterate.of(course, plan)


def _tolerance_s(racing_s: float) -> float:
    """Return the smallest gain that is worth another iteration."""
    return max(_RELATIVE_TOLERANCE * racing_s, _LEAST_TOLERANCE_S)


def _is_stationary(step: _Step, radius: float, tolerance_s: float) -> bool:
    """The stopping test: in a fine trust region the LP predicts almost no gain, and a wider one would add none."""
    if radius > _FINE_RADIUS:
        return False
    # A tiny trust region predicts little even far from the optimum, so this gain is scaled up to the fine radius.
    gain_if_wider_s = step.gain_if_wider_s * _FINE_RADIUS / radius
    return step.predicted_reduction_s < 2 * tolerance_s and gain_if_wider_s < tolerance_s


def _next_radius(step: _Step, radius: float, racing_s: float) -> float:
    """Shrink, keep or grow the trust region after a fair step.

    Unlike the textbook's rule, this also shrinks it after a good step that ended well inside it. The LP prices only
    seven times for each leg, spread across the region, so a smaller region gives a more exact answer.
    """
    tolerance_s = _tolerance_s(racing_s)
    is_limiting = step.gain_if_wider_s > tolerance_s * min(radius / _FINE_RADIUS, 1) / 2
    share = step.gain_if_wider_s / step.predicted_reduction_s if is_limiting else 0.0
    if share > _GROW_SHARE and step.has_ratio_above(_GOOD_RATIO):
        return min(radius * _GROW, _MAX_RADIUS)
    # Tuning speeds within the radius gains no more than this. A larger gain means that the optimum is still far away.
    tuning_s = 2 * SPEED_ERROR_COST * radius**2 * racing_s + tolerance_s
    return radius if share > _KEEP_SHARE or step.predicted_reduction_s > tuning_s else radius * _SHRINK


def _next_soc_margin(trust: TrustRegion, proposal: Iterate) -> float:
    """Widen the margin above the floor if even small steps fall just short of it, as at a kink in the physics."""
    shortfall = max(proposal.faults.floor, proposal.finish_shortfall)
    if trust.radius <= _FINE_RADIUS and shortfall < _MAX_SOC_MARGIN:
        return min(trust.soc_margin + shortfall, _MAX_SOC_MARGIN)
    return SOC_MARGIN


def _is_almost_feasible(iterate: Iterate) -> bool:
    """Whether it has faults, but such small ones that they may be linearisation error, which another step can mend."""
    is_small = all(amount < most for amount, most in zip(iterate.faults, _SMALL_FAULTS, strict=True))
    return is_small and not (iterate.is_legal and iterate.is_on_target)
