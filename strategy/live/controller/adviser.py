"""Runs the controller once for each step of the filter, and stores its decisions and its advice in the journal.

Advice is the latest decision, followed from where the car is now. That is quick, so it never has to wait for a plan.
"""

import contextlib
import logging
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from strategy.case.case import Case
from strategy.errors import Unavailable
from strategy.live.controller.advice import give_advice
from strategy.live.controller.call_log import CallLog, add_cost, describe_news
from strategy.live.controller.decision import Choices, Decision
from strategy.live.controller.forks import find_fork_ahead_m
from strategy.live.controller.mpc import decide
from strategy.live.controller.reserve import Reserves, size_reserves
from strategy.live.controller.situation import Situation
from strategy.live.storage.expectation import Expectations
from strategy.live.storage.journal import Journal
from strategy.live.tracking.loop_advice import apply_last_loop_advice
from strategy.live.tracking.tracker import Tracker
from strategy.messages import Message, message_of
from strategy.race.result import Result
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.stored import hash_layout
from strategy.telemetry.estimator.ticks import tick_end_s
from strategy.units import MINUTE

T = TypeVar("T")

_FRESH_S = MINUTE
_COMPARABLE_S = 5 * MINUTE  # An older plan differs by more than a note.
_RESTORABLE_S = 30 * MINUTE  # After this long, an undone note is answered with a new search.
_DECISION_MEANING = 1  # Raise this when a stored field keeps its name and type, but comes to mean something else.
_DECISION_VERSION = hash_layout(Decision, _DECISION_MEANING)
_log = logging.getLogger(__name__)


class Occasion(NamedTuple):
    """What a step of the controller is taken for. When any of it changes, another step is due."""

    tick_end_s: float
    inputs: str
    stop: int
    is_at_a_stop: bool
    fork_m: float | None


class Answer(NamedTuple):
    """A decision, and the speed that was called from it."""

    decision: Decision
    called_kmh: float | None


class Adviser:
    """Holds the latest advice, and renews it when it is asked for and out of date.

    With a `planner`, the controller's steps run there, and `recent` does not wait for them.
    """

    def __init__(self, case: Case, journal: Journal, tracker: Tracker) -> None:
        self._case = case
        self._journal = journal
        self._tracker = tracker
        self.planner: Executor | None = None
        self.decision = _load_decision(case, journal, tracker)
        self.calls = CallLog(case, journal)
        self.expectations = Expectations(journal, case.calendar.days)
        self._called_kmh = self.calls.changes[-1].speed_kmh if self.calls.changes else journal.last_call_kmh()
        self._occasion: Occasion | None = None
        self._step: Future[Decision] | None = None
        self._notes = journal.notes()  # as the last step knew them
        self._news: Message | None = None  # what the step under way was told
        self._answers: dict[str, Answer] = {}  # the last for each earlier set of inputs
        self._restored_kmh: float | None = None  # the call that the last undo or redo went back to
        self._untold: Result | None = None  # the last advice whose plan knew of all the notes at its time
        # The latest advice, with the belief and the tracker's revision that it was made from.
        self._result: Result | None = None
        self._belief = tracker.belief
        self._revision = -1

    @property
    def is_planning(self) -> bool:
        return self._step is not None

    @property
    def has_new_plan(self) -> bool:
        """Whether the planner has finished a step that the advice does not show yet."""
        return self._step is not None and self._step.done()

    def current(self) -> Result:
        """Return advice from the time of the last row. This waits for any plan that is due."""
        if self._result is None or self._revision != self._tracker.revision or self._step:
            return self._renew(may_wait=True)
        return self._result

    def recent(self) -> Result:
        """Return advice that may be a minute old, unless something has happened since."""
        belief = self._tracker.belief
        before = self._belief
        is_alike = (belief.progress.standing_since_s is None) == (before.progress.standing_since_s is None)
        is_told = self._occasion is not None and self._occasion.inputs != self._tracker.inputs
        is_fresh = is_alike and not is_told and 0 <= belief.time_s - before.time_s < _FRESH_S
        if self._result is None or self.has_new_plan or (self._revision != self._tracker.revision and not is_fresh):
            return self._renew(may_wait=False)
        return self._result

    def latest(self) -> Result:
        """Return advice from the time of the last row. This does not wait for the planner."""
        return self.recent() if self._revision == self._tracker.revision else self._renew(may_wait=False)

    def submit(self, job: Callable[[], T]) -> Future[T]:
        """Run a job that plans: on the planner if there is one, and otherwise at once."""
        if self.planner:
            return self.planner.submit(job)
        done = Future[T]()
        done.set_result(job())
        return done

    def size_reserves(self) -> Reserves:
        """Return the reserves for the latest advice."""
        return size_reserves(self.recent().replay.course.case, self._belief, self._tracker.outlook())

    def _renew(self, may_wait: bool) -> Result:
        belief = self._tracker.belief
        before = self.decision
        try:
            situation = Situation(self._tracker.outlook(), belief)
            news = self._take_steps(situation, belief, may_wait or self._result is None)
            held_kmh = self._restored_kmh if news else self._called_kmh  # A new note deserves a fresh answer.
            result, self._called_kmh = give_advice(situation, belief, self.decision, held_kmh)
            if belief.progress.finished_s is None:
                self._log_call(result, belief, news)
                if self.decision is not before and not self.is_planning:
                    self.calls.pass_over_event(result, self.decision, belief.progress)
        except Exception as error:  # Not even the last plan could be followed, so the advice stands as it was.
            if self._result is None:
                raise
            _log.exception("The plan could not be followed.")
            result = self._result
            self.decision = replace(self.decision, failure=message_of(error) or type(error).__name__)
        self._result = result
        self._belief = belief
        self._revision = self._tracker.revision
        # The driver needs the advice even if the disk is full. The journal's alert says so.
        with contextlib.suppress(Unavailable), self._journal.writing():
            if belief.progress.finished_s is None or not self.expectations.by_day:
                self.expectations.offer(result.replay, belief, is_replanned=self.decision is not before)
            self._record(result, belief)
        return result

    def _log_call(self, result: Result, belief: Belief, news: Message | None) -> None:
        """Log the call. A note is its reason from the moment that it is told, even while the new plan is being made."""
        inputs = self._tracker.inputs
        if self.is_planning and self._occasion and inputs != self.decision.choices.inputs:
            is_in_the_step = self._occasion.inputs == inputs
            news = self._news if is_in_the_step else describe_news(self._case, self._notes, self._journal.notes())
            self.calls.add(result, self.decision, belief.progress, news, is_provisional=True)
            return
        before = self._untold
        if news and before and 0 <= belief.time_s - before.replay.course.case.start.time_s < _COMPARABLE_S:
            news = add_cost(news, before, result)
        self.calls.add(result, self.decision, belief.progress, news)
        self._untold = result

    def _take_steps(self, situation: Situation, belief: Belief, may_wait: bool) -> Message | None:
        """Take up a finished step, and start one that is due. Return what a step that was taken up had been told."""
        news = self._finish_step(may_wait)
        if belief.progress.finished_s is not None:
            self.decision = replace(self.decision, failure=None)
            return None
        case = situation.with_choices(self.decision.choices)
        occasion = Occasion(
            tick_end_s=tick_end_s(case.calendar, belief.time_s),
            inputs=self._tracker.inputs,
            stop=belief.progress.stop,
            is_at_a_stop=case.start.stop_left_s is not None,
            fork_m=find_fork_ahead_m(case),
        )
        is_decided = (self.decision.time_s, self.decision.choices.inputs) == (case.start.time_s, occasion.inputs)
        is_reopened = self._occasion is None and is_decided and not self.decision.failure
        if self._step is None and occasion != self._occasion:
            self._occasion = occasion
            if not is_reopened:
                self._start_step(situation, size_reserves(case, belief, self._tracker.outlook()), occasion.inputs)
        return self._finish_step(may_wait) or news

    def _start_step(self, situation: Situation, reserves: Reserves, inputs: str) -> None:
        notes = self._journal.notes()
        is_told = inputs != self.decision.choices.inputs
        self._news = describe_news(self._case, self._notes, notes) if is_told else None
        self._notes = notes
        last = self.decision
        if is_told:
            last, self._restored_kmh = self._recall_answer(inputs, situation.left.start.time_s)
        self._step = self.submit(partial(decide, situation, reserves, last, inputs))

    def _recall_answer(self, inputs: str, now_s: float) -> Answer:
        """Return the answer to go on from when the inputs change. After an undo, that is the one before the note.

        A new search need not find that answer again, since choices and calls are held against small news.
        """
        self._answers[self.decision.choices.inputs] = Answer(self.decision, self._called_kmh)
        earlier = self._answers.get(inputs)
        if earlier and 0 <= now_s - earlier.decision.time_s < _RESTORABLE_S:
            return earlier
        return Answer(self.decision, None)

    def _finish_step(self, may_wait: bool) -> Message | None:
        if self._step is None or not (may_wait or self._step.done()):
            return None
        self.decision = self._step.result()
        self._step = None
        return self._news

    def _record(self, result: Result, belief: Belief) -> None:
        now = result.figures.now
        journal = self._journal
        assert now is not None and now.speed_kmh is not None
        wait_s = now.wait_until.timestamp() if now.wait_until else None
        journal.add_advice(belief.time_s, now.km, now.soc, now.speed_kmh, wait_s, self.decision.failure is not None)
        journal.store("policy", self.decision)
        journal.store_text("policy version", _DECISION_VERSION)
        self.calls.store()
        if self._case.layout and belief.progress.finished_s is None:
            self._tracker.advise_loops(result.replay.course.case.loops)


def load_margin_share(journal: Journal) -> float:
    """Return the share of the safety margins that the last decision kept. With no decision, that is all of them."""
    decision = journal.load("policy", Decision) if journal.load_text("policy version") == _DECISION_VERSION else None
    return decision.choices.margin_share if decision else 1.0


def _load_decision(case: Case, journal: Journal, tracker: Tracker) -> Decision:
    """Read the last decision. If another release stored it differently, keep only the loops that were advised."""
    if journal.load_text("policy version") == _DECISION_VERSION:
        return journal.load("policy", Decision) or Decision()
    belief = apply_last_loop_advice(case, journal, tracker.belief)
    day = case.calendar.day_of(belief.time_s)
    return Decision(choices=Choices(day=day, inputs=tracker.inputs, loops=belief.progress.loops))
