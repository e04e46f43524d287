"""Finds the forks in the road, where the crew must start one more loop or leave."""

from strategy.case.case import Case
from strategy.case.loops import list_loop_bounds
from strategy.rules.layout import Site
from strategy.units import KM, MINUTE

_WARNING_M = 20 * KM  # The crew must hear the answer this far before the fork.
_TIME_TO_THINK_S = 20 * MINUTE  # At a stop that holds the car so long, the answer can wait until it is there.


def find_next_site(case: Case) -> Site | None:
    """Return the first stop whose loops are still to be decided."""
    if case.layout is None:
        return None
    return next((bounds.site for bounds in list_loop_bounds(case) if bounds.least < bounds.most), None)


def find_fork_ahead_m(case: Case) -> float | None:
    """Return the fork that is just ahead, if it is the first at its stop or one of the last two."""
    site = find_next_site(case)
    if site is None:
        return None
    here_m = case.start.distance_m
    forks_m = [site.arrive_m, *(lap.end_m for lap in site.laps)]
    fork_m = next((at_m for at_m in forks_m if at_m > here_m - 1), None)
    if fork_m is None:
        return None
    is_first = fork_m == site.arrive_m
    longest_loop_m = max(loop.road.length_m for loop in site.stop.loops)
    is_nearly_last = site.leave_m - fork_m <= max(_WARNING_M, longest_loop_m + 1)
    warning_m = 1.0 if is_first and site.stop.duration_s >= _TIME_TO_THINK_S else _WARNING_M
    return fork_m if fork_m - here_m <= warning_m and (is_first or is_nearly_last) else None
