"""Amendments whose time is still to come: whether each applies depends on where the car will be by then."""

from collections.abc import Callable
from typing import TypeVar

from strategy.case.amending import skip_amendments
from strategy.case.case import Case
from strategy.race.replay import Replay
from strategy.rules.amendments import Amendment
from strategy.rules.layout import Place
from strategy.rules.rulebook import SAME_PLACE_M

T = TypeVar("T")


def settle_amendments(case: Case, race: Callable[[Case], T], replay_of: Callable[[T], Replay]) -> T:
    """Run `race` with every amendment, and again without any that come too late for the car.

    An amendment that is skipped is never taken back, so this ends. A car that is there at about its time keeps the
    old rule.
    """
    while True:
        answer = race(case)
        too_late = _find_too_late(replay_of(answer))
        if not too_late:
            return answer
        case = skip_amendments(case, too_late)


def _find_too_late(replay: Replay) -> list[Amendment]:
    case = replay.course.case
    found = []
    for amendment in case.amendments_in_force:
        car_m = replay.run.steps.place_at(amendment.from_s)
        if amendment.from_s > case.start.time_s and car_m >= case.distance_to(Place(amendment.first_m)) - SAME_PLACE_M:
            found.append(amendment)
    return found
