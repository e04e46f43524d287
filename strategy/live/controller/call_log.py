"""The list of every change of the call, each with its reason. The journal keeps it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from strategy.case.case import Case
from strategy.live.controller.decision import Decision
from strategy.live.controller.reasons import Basis, explain_event, explain_speed, explain_wait
from strategy.live.notes import Told, describe_note
from strategy.live.storage.journal import Journal
from strategy.messages import Message, add_context
from strategy.race.result import Result
from strategy.telemetry.estimator.progress import Progress
from strategy.telemetry.estimator.stored import StoredMessage, hash_layout
from strategy.units import HOUR, MINUTE

_SAME_WAIT_S = 2 * MINUTE
_BASIS_VERSION = hash_layout(Basis)


@dataclass(frozen=True)
class CallChange:
    """A change of the call, with its `reason`. From `time` on it was `speed_kmh`, after any wait."""

    time: datetime
    km: float
    speed_kmh: float
    wait_until: datetime | None
    reason: str


@dataclass(frozen=True)
class _StoredCall:
    time_s: float
    km: float
    speed_kmh: float
    wait_until_s: float | None
    reason: StoredMessage


@dataclass(frozen=True)
class _StoredCalls:
    calls: list[_StoredCall]


class CallLog:
    """Notices when the advice changes the call, and works out why."""

    def __init__(self, case: Case, journal: Journal) -> None:
        self._case = case
        self._journal = journal
        self._calls = (journal.load("calls", _StoredCalls) or _StoredCalls([])).calls
        is_readable = journal.load_text("call basis version") == _BASIS_VERSION
        self._basis = journal.load("call basis", Basis) if is_readable else None
        self._has_changed = False
        self._is_last_provisional = False

    @property
    def changes(self) -> list[CallChange]:
        moment = self._case.calendar.moment
        return [
            CallChange(
                time=moment(call.time_s),
                km=call.km,
                speed_kmh=call.speed_kmh,
                wait_until=moment(call.wait_until_s) if call.wait_until_s else None,
                reason=call.reason,
            )
            for call in self._calls
        ]

    def add(
        self,
        advice: Result,
        decision: Decision,
        progress: Progress,
        news: Message | None,
        *,
        is_provisional: bool = False,
    ) -> None:
        """Log the call of `advice`, if it has changed. `news` is what the strategist has just told, if anything.

        A call `is_provisional` while the plan for that news is being made. The call from that plan then replaces it.
        """
        if news and self._is_last_provisional and not is_provisional:
            self._calls.pop()
            self._has_changed = True
        self._is_last_provisional &= is_provisional
        now = advice.figures.now
        assert now is not None and now.speed_kmh is not None
        wait_s = now.wait_until.timestamp() if now.wait_until else None
        last = self._calls[-1] if self._calls else None
        is_same_wait = last is not None and abs((wait_s or 0.0) - (last.wait_until_s or 0.0)) < _SAME_WAIT_S
        is_same_speed = last is not None and abs(last.speed_kmh - now.speed_kmh) < 1e-6
        if is_same_wait and is_same_speed:
            return

        if last and news:
            reason = news
        elif wait_s and not is_same_wait:
            reason = explain_wait(advice.replay)
        elif last is None or self._basis is None:
            reason = Message("call_first", "This is the first plan.")
        elif is_same_speed:
            reason = Message("call_wait_is_over", "The wait is over.")
        else:
            event = explain_event(self._case, progress, self._basis)
            reason = explain_speed(now.speed_kmh, advice.replay, decision, self._basis, event)
        self._calls.append(_StoredCall(now.time.timestamp(), now.km, now.speed_kmh, wait_s, reason))
        self._is_last_provisional = is_provisional and last is not None
        if not is_same_speed or self._basis is None:
            self._basis = Basis.of(now.speed_kmh, decision, advice.replay, progress)
        self._has_changed = True

    def pass_over_event(self, advice: Result, decision: Decision, progress: Progress) -> None:
        """Take note that `decision` has kept the call after any event, so that no later change is blamed on it."""
        if self._basis and progress.ride is None and explain_event(self._case, progress, self._basis):
            self._basis = Basis.of(self._basis.kmh, decision, advice.replay, progress)
            self._has_changed = True

    def store(self) -> None:
        """Write any changes. Call it inside `Journal.writing`."""
        if self._has_changed:
            self._journal.store("calls", _StoredCalls(self._calls))
            self._journal.store("call basis", self._basis)
            self._journal.store_text("call basis version", _BASIS_VERSION)
            self._has_changed = False


def add_cost(news: Message, before: Result, after: Result) -> Message:
    """Add what a note has done to the finish, if both plans finish a race that is won on time."""
    if before.race_time_h is None or after.race_time_h is None or after.replay.course.case.scoring.is_by_distance:
        return news
    minutes = round((after.race_time_h - before.race_time_h) * HOUR / MINUTE)
    if not minutes:
        return news
    text = "{problem} The finish is {minutes} min {way}."
    return add_context(news, text, minutes=abs(minutes), way="later" if minutes > 0 else "earlier")


def describe_news(case: Case, before: Sequence[Told], after: Sequence[Told]) -> Message:
    """Say what the strategist has changed, given the notes that stood `before` and `after`."""
    added = [told for told in after if told.id not in {old.id for old in before}]
    undone = [told for told in before if told.id not in {new.id for new in after}]
    if added:
        return Message("call_for_note", "A note: {note}.", note=describe_note(added[-1].note, case.measure))
    if undone:
        return Message("call_for_undo", "A note was undone: {note}.", note=describe_note(undone[-1].note, case.measure))
    return Message("call_for_case", "The case or the notes have changed.")
