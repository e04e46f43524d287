"""The one thread that uses the `Live`. The page reads the view that it last published, and never waits for a plan."""

import logging
import queue
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from strategy.errors import InputError, Unavailable
from strategy.live.live import Live
from strategy.live.notes import ByHand, Note
from strategy.live.tracking.tracker import is_near_the_race
from strategy.live.views.view import View
from strategy.messages import Message

T = TypeVar("T")

_POLL_S = 0.1
_SWITCH_S = 0.0002
_REST_S = 2.0  # after a fault, before the next try
HEARD_S = 30.0  # Loggers write every 10 s at the slowest.
_CLOCKS_DIFFER_S = 120.0  # A row that is older than this by the laptop's clock is old, though it has only just come.
_log = logging.getLogger(__name__)


class RowSource(Protocol):
    """A source of rows: a feed or a rehearsal. `problem` says why none are coming."""

    name: str
    problem: str | None

    def poll(self, live: Live) -> bool:
        """Feed what has come since the last poll, and return whether anything had."""


@dataclass(frozen=True)
class Published:
    """A numbered view. `heard_at` is when the last new row came, by `time.monotonic`."""

    number: int
    view: View
    heard_at: float | None


class LiveWorker:
    """Feeds the `Live` and runs jobs on it, from `run` until `stop`. Other threads read `latest` and call `ask`."""

    def __init__(self, live: Live, source: RowSource | None) -> None:
        self.case = live.case
        self.source = source
        self.latest = Published(0, live.view(), None)
        self.problem: str | None = None
        self._live = live
        live.plan_beside_the_intake()
        self._jobs = queue.SimpleQueue[tuple[Callable[[Live], Any], Future[Any]]]()
        self._stopped = threading.Event()

    @property
    def is_stopped(self) -> bool:
        return self._stopped.is_set()

    @property
    def age_s(self) -> float | None:
        """The age of the last row, or None if none has come."""
        latest = self.latest
        since_s = None if latest.heard_at is None else time.monotonic() - latest.heard_at
        if latest.view.last_row and self._is_laptop_in_the_race():
            by_the_clock_s = time.time() - latest.view.last_row.timestamp()
            if by_the_clock_s > _CLOCKS_DIFFER_S:
                return by_the_clock_s
        return since_s

    @property
    def is_heard(self) -> bool:
        age_s = self.age_s
        return age_s is not None and age_s < HEARD_S

    def ask(self, job: Callable[[Live], T]) -> Future[T]:
        """Queue a job for the worker's thread. By the time it is answered, `latest` shows what it did."""
        answer = Future[T]()
        self._jobs.put((job, answer))
        return answer

    def tell(self, note: Note) -> Future[int]:
        if isinstance(note, ByHand) and note.time is None and not self.is_heard:
            # The race's clock stands at the last row, which is not when the car was here.
            if not self._is_laptop_in_the_race():
                text = 'Give the time, such as "day 2 10:40": neither the car nor the laptop tells it.'
                raise InputError("time_not_known", text)
            note = note.model_copy(update={"time": self.case.calendar.iso(round(time.time()))})
        return self.ask(lambda live: live.tell(note))

    def run(self) -> None:
        # The intake gives up Python's lock at each database call, and must not then wait 5 ms for the planner's thread.
        sys.setswitchinterval(_SWITCH_S)
        while not self.is_stopped:
            self._answer_a_job(_REST_S if self.problem else _POLL_S)
            try:
                has_new_rows = self.source and self.source.poll(self._live)
                if has_new_rows or self._live.has_new_plan:
                    self._publish()
                self.problem = None
            except Unavailable as error:
                self.problem = error.message
            except Exception as error:  # The page and the last advice must outlive any fault.
                _log.exception("Rows could not be taken in.")
                self.problem = Message("rows_not_taken", "Rows could not be taken in: {error}", error=repr(error))

    def stop(self) -> None:
        self._stopped.set()

    def _answer_a_job(self, wait_s: float) -> None:
        try:
            job, answer = self._jobs.get(timeout=wait_s)
        except queue.Empty:
            return
        if not answer.set_running_or_notify_cancel():
            return
        try:
            result = job(self._live)
            self._publish()
        except Exception as error:
            answer.set_exception(error)
        else:
            answer.set_result(result)

    def _publish(self) -> None:
        before = self.latest
        view = self._live.view()
        is_news = view.last_row != before.view.last_row
        self.latest = Published(before.number + 1, view, time.monotonic() if is_news else before.heard_at)

    def _is_laptop_in_the_race(self) -> bool:
        return bool(is_near_the_race(self.case, np.array(time.time())))
