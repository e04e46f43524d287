"""Amendments whose time is still to come: whether each applies depends on where the car will be by then."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from strategy.case.amending import is_too_late, skip_amendments
from strategy.case.case import Case
from strategy.errors import InputError, NoLegalPlan
from strategy.race.replay import Replay
from strategy.rules.amendments import Amendment

T = TypeVar("T")


def settle_amendments(case: Case, race: Callable[[Case], T], replay_of: Callable[[T], Replay]) -> T:
    """Run `race` with every amendment, and again without any that come too late for the car.

    They are skipped one at a time, earliest first, since each changes where the car is when the next one comes. An
    amendment that is skipped is never taken back, so this ends. A car that is there at about its time keeps the old
    rule.
    """
    while True:
        try:
            answer = race(case)
        except (InputError, NoLegalPlan):
            too_late = _find_too_late_by_old_rules(case, lambda old: replay_of(race(old)))
            if too_late is None:
                raise
        else:
            played = replay_of(answer)
            too_late = _find_too_late(played, played.course.case.amendments_in_force)
            if too_late is None:
                return answer
        case = skip_amendments(case, [too_late])


def _find_too_late_by_old_rules(case: Case, play: Callable[[Case], Replay]) -> Amendment | None:
    """Find an amendment that the car is ahead of, when the amended race has no answer to show where the car is."""
    to_come = [one for one in case.amendments_in_force if one.from_s > case.start.time_s]
    for first in reversed(range(len(to_come))):  # Keep as many of the earlier ones as the race allows.
        with suppress(InputError, NoLegalPlan):
            return _find_too_late(play(skip_amendments(case, to_come[first:])), to_come[: first + 1])
    return None


def _find_too_late(replay: Replay, amendments: list[Amendment]) -> Amendment | None:
    """Return the first of `amendments` whose place the car has come to before its time."""
    case = replay.course.case
    to_come = (one for one in amendments if one.from_s > case.start.time_s)
    return next((one for one in to_come if is_too_late(case, one, replay.run.steps.place_at(one.from_s))), None)
