"""Renews the advice when the belief has moved, and journals it."""

import contextlib
import logging
from dataclasses import replace

from strategy.case.case import Case
from strategy.errors import Unavailable
from strategy.live.controller.mpc import advise, result_of
from strategy.live.controller.reserve import size_reserves
from strategy.live.controller.situation import Situation
from strategy.live.controller.speed_trial import SpeedTrial, try_speed
from strategy.live.controller.state import ControllerState
from strategy.live.storage.expectation import Expectations
from strategy.live.storage.journal import Journal
from strategy.live.tracking.loop_advice import apply_last_loop_advice
from strategy.live.tracking.tracker import Tracker
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.replay import replay
from strategy.race.result import Result
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.stored import hash_layout
from strategy.units import KMH, MINUTE

_FRESH_S = MINUTE
_STATE_MEANING = 1  # Raise this when a stored field keeps its name and type, but comes to mean something else.
_STATE_VERSION = hash_layout(ControllerState, _STATE_MEANING)
_FORMAT_1_STATE_VERSION = "88e7f9fd59fe6816"  # A journal of format 1 does not say which version it has.
_log = logging.getLogger(__name__)


class Adviser:
    def __init__(self, case: Case, journal: Journal, tracker: Tracker) -> None:
        self._case, self._journal, self._tracker = case, journal, tracker
        self._state = _load_state(case, journal, tracker.belief)
        self.expectations = Expectations(journal, case.calendar.days)
        self._result: Result | None = None
        self._revision, self._belief = -1, tracker.belief

    @property
    def failure(self) -> str | None:
        """Why the advice is old, if it is."""
        return self._state.failure

    @property
    def refusal(self) -> str | None:
        """Why the advice does not use the team's camp, if it does not."""
        return self._state.refusal

    def current(self) -> Result:
        """From the last row's moment."""
        if self._result is None or self._revision != self._tracker.revision:
            return self._renewed()
        return self._result

    def recent(self) -> Result:
        """From the last minute, unless something has been told since, or the car has halted or set off."""
        belief, before = self._tracker.belief, self._belief
        is_alike = (belief.progress.standing_since_s is None) == (before.progress.standing_since_s is None)
        if self._result and is_alike and 0 <= belief.time_s - before.time_s < _FRESH_S and not self._is_news():
            return self._result
        return self.current()

    def try_speed(self, speed_kmh: float) -> SpeedTrial:
        advised = self.current().replay
        return try_speed(advised, size_reserves(advised.course.case, self._belief), self._state.given_up, speed_kmh)

    def _is_news(self) -> bool:
        return self._tracker.inputs != self._state.inputs

    def _renewed(self) -> Result:
        belief, state = self._tracker.belief, self._state
        made_s, is_news = state.made_s, self._is_news()
        state.inputs = self._tracker.inputs
        try:
            result = self._advice(belief, is_news)
        except Exception as error:  # Not even the last plan could be carried on, so it stands as it was.
            if self._result is None:
                raise
            _log.exception("The plan could not be carried on.")
            result, state.failure = self._result, str(error) or type(error).__name__
        self._result, self._revision, self._belief = result, self._tracker.revision, belief
        # The driver needs the advice even if the disk is full. The journal's alert says so.
        with contextlib.suppress(Unavailable), self._journal.writing():
            if belief.progress.finished_s is None or not self.expectations.by_day:
                self.expectations.offer(result.replay, belief, is_replanned=is_news or state.made_s != made_s)
            self._record(result, belief)
        return result

    def _advice(self, belief: Belief, is_news: bool) -> Result:
        situation = Situation(self._tracker.outlook(), belief)
        left = situation.left
        if belief.progress.finished_s is None:
            result = advise(situation, size_reserves(left, belief), self._state, is_news)
        else:
            course, self._state.failure, self._state.refusal = Course.of(left), None, None
            plan = Plan.steady(course, self._state.called_kmh * KMH if self._state.called_kmh else belief.cruise)
            result = result_of(replay(course, plan), ("The car has finished.",), self._state.planning)
        # Before the start and after the end, the plan begins at another moment than the last row's.
        now, moment = result.figures.now, left.calendar.moment(belief.time_s)
        assert now is not None
        wait_until = now.wait_until or (now.time if belief.time_s < left.calendar.start_s else None)
        return replace(result, figures=replace(result.figures, now=replace(now, time=moment, wait_until=wait_until)))

    def _record(self, result: Result, belief: Belief) -> None:
        now, journal = result.figures.now, self._journal
        assert now is not None and now.speed_kmh is not None
        wait_s = now.wait_until.timestamp() if now.wait_until else None
        journal.add_advice(belief.time_s, now.km, now.soc, now.speed_kmh, wait_s, self.failure is not None)
        journal.store("policy", self._state)
        journal.store_text("policy version", _STATE_VERSION)
        if self._case.layout and belief.progress.finished_s is None:
            self._tracker.advise_loops(result.replay.course.case.loops)


def _load_state(case: Case, journal: Journal, belief: Belief) -> ControllerState:
    """Read the controller's state. If it has another layout, start again from the last speed and loops advised."""
    version = journal.load_text("policy version") or _FORMAT_1_STATE_VERSION
    if version == _STATE_VERSION:
        return journal.load("policy", ControllerState) or ControllerState()
    called_kmh = journal.last_call_kmh()
    if called_kmh is None:
        return ControllerState()
    loops = apply_last_loop_advice(case, journal, belief).progress.loops
    return ControllerState(called_kmh=called_kmh, loops=loops, was_legal=True)
