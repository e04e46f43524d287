"""Runs the controller whenever the belief has changed, and stores its advice and its state in the journal."""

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
from strategy.messages import Message, message_of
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
_log = logging.getLogger(__name__)


class Adviser:
    """Holds the latest advice, and renews it when it is asked for and out of date."""

    def __init__(self, case: Case, journal: Journal, tracker: Tracker) -> None:
        self._case = case
        self._journal = journal
        self._tracker = tracker
        self._state = _load_state(case, journal, tracker.belief)
        self.expectations = Expectations(journal, case.calendar.days)
        # The latest advice, with the belief and the tracker's revision that it was made from.
        self._result: Result | None = None
        self._belief = tracker.belief
        self._revision = -1

    @property
    def failure(self) -> str | None:
        """Why the advice is old, if it is."""
        return self._state.failure

    @property
    def refusal(self) -> str | None:
        """Why the advice does not use the team's camp, if it does not."""
        return self._state.refusal

    def current(self) -> Result:
        """Return advice from the time of the last row."""
        if self._result is None or self._revision != self._tracker.revision:
            return self._renew()
        return self._result

    def recent(self) -> Result:
        """Return advice that may be a minute old, unless a note has come since, or the car has halted or set off."""
        belief = self._tracker.belief
        before = self._belief
        is_alike = (belief.progress.standing_since_s is None) == (before.progress.standing_since_s is None)
        if self._result and is_alike and 0 <= belief.time_s - before.time_s < _FRESH_S and not self._has_new_inputs():
            return self._result
        return self.current()

    def try_speed(self, speed_kmh: float) -> SpeedTrial:
        advised = self.current().replay
        reserves = size_reserves(advised.course.case, self._belief, self._tracker.outlook())
        return try_speed(advised, reserves, self._state.given_up, speed_kmh)

    def _has_new_inputs(self) -> bool:
        return self._tracker.inputs != self._state.inputs

    def _renew(self) -> Result:
        belief = self._tracker.belief
        state = self._state
        made_s = state.made_s
        is_news = self._has_new_inputs()
        state.inputs = self._tracker.inputs
        try:
            result = self._advise(belief, is_news)
        except Exception as error:  # Not even the last plan could be carried on, so it stands as it was.
            if self._result is None:
                raise
            _log.exception("The plan could not be carried on.")
            result = self._result
            state.failure = message_of(error) or type(error).__name__
        self._result = result
        self._belief = belief
        self._revision = self._tracker.revision
        # The driver needs the advice even if the disk is full. The journal's alert says so.
        with contextlib.suppress(Unavailable), self._journal.writing():
            if belief.progress.finished_s is None or not self.expectations.by_day:
                self.expectations.offer(result.replay, belief, is_replanned=is_news or state.made_s != made_s)
            self._record(result, belief)
        return result

    def _advise(self, belief: Belief, is_news: bool) -> Result:
        situation = Situation(self._tracker.outlook(), belief)
        left = situation.left
        if belief.progress.finished_s is None:
            result = advise(situation, size_reserves(left, belief, self._tracker.outlook()), self._state, is_news)
        else:
            self._state.failure = None
            self._state.refusal = None
            course = Course.of(left)
            plan = Plan.steady(course, self._state.called_kmh * KMH if self._state.called_kmh else belief.cruise)
            result = result_of(
                replay(course, plan), (Message("car_has_finished", "The car has finished."),), self._state.planning
            )
        # Before the start and after the end, the plan begins at another moment than the last row's.
        now = result.figures.now
        assert now is not None
        wait_until = now.wait_until or (now.time if belief.time_s < left.calendar.start_s else None)
        now = replace(now, time=left.calendar.moment(belief.time_s), wait_until=wait_until)
        return replace(result, figures=replace(result.figures, now=now))

    def _record(self, result: Result, belief: Belief) -> None:
        now = result.figures.now
        journal = self._journal
        assert now is not None and now.speed_kmh is not None
        wait_s = now.wait_until.timestamp() if now.wait_until else None
        journal.add_advice(belief.time_s, now.km, now.soc, now.speed_kmh, wait_s, self.failure is not None)
        journal.store("policy", self._state)
        journal.store_text("policy version", _STATE_VERSION)
        if self._case.layout and belief.progress.finished_s is None:
            self._tracker.advise_loops(result.replay.course.case.loops)


def _load_state(case: Case, journal: Journal, belief: Belief) -> ControllerState:
    """Read the controller's state. If it has another layout, start again from the last speed and loops advised."""
    if journal.load_text("policy version") == _STATE_VERSION:
        return journal.load("policy", ControllerState) or ControllerState()
    called_kmh = journal.last_call_kmh()
    if called_kmh is None:
        return ControllerState()
    loops = apply_last_loop_advice(case, journal, belief).progress.loops
    return ControllerState(called_kmh=called_kmh, loops=loops, was_legal=True)
