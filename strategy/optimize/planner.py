"""Planning a race."""

import time

from strategy.case.case import Case
from strategy.optimize.solve import solve
from strategy.race.course import Course
from strategy.race.result import Result, result_of
from strategy.units import HOUR, KMH


def plan(case: Case) -> Result:
    """The earliest legal finish, replayed. Raises `NoLegalPlan` if there is none."""
    began = time.perf_counter()
    solved = solve(Course.of(case), case.spec.plan.time_limit_s)
    steady = solved.steady if solved.steady and solved.steady.outcome == "finished" else None
    notes = (
        ()
        if solved.converged
        else ("The search stopped before it converged: the plan is legal, but may not be the best.",)
    )
    return result_of(
        solved.replay,
        "plan",
        notes,
        steady_race_time_h=steady and steady.race_time_s / HOUR,
        steady_speed_kmh=steady and round(float(steady.plan.speed.max()) / KMH, 3),
        solve_seconds=time.perf_counter() - began,
        converged=solved.converged,
        rounds=solved.rounds,
    )
