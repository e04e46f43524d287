"""The one thread that works the `Live`. The page reads what it last published, and so never waits for a plan."""

import logging
import queue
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

T = TypeVar("T")

_TURN_S = 0.1
_REST_S = 2.0  # after a fault, before the next try
_HEARD_S = 30.0  # Loggers write every 10 s at the slowest.
_CLOCKS_DIFFER_S = 120.0  # A row that is older than this by the laptop's clock is old, though it has only just come.
_log = logging.getLogger(__name__)


class RowSource(Protocol):
    """What brings the rows. `problem` says why none are coming."""

    name: str
    problem: str | None

    def poll(self, live: Live) -> bool:
        """Feed what has come since the last turn, and say whether anything had."""


@dataclass(frozen=True)
class Published:
    """`heard_at` is when the last new row came, by `time.monotonic`."""

    number: int
    view: View
    heard_at: float | None


class LiveWorker:
    """`run` works until `stop`. Other threads read `latest`, and `ask` for whatever else they need of the `Live`."""

    def __init__(self, live: Live, supply: RowSource | None) -> None:
        self.case, self.supply = live.case, supply
        self.latest = Published(0, live.view(), None)
        self.problem: str | None = None
        self._live = live
        self._jobs = queue.SimpleQueue[tuple[Callable[[Live], Any], Future[Any]]]()
        self._stopped = threading.Event()

    @property
    def is_stopped(self) -> bool:
        return self._stopped.is_set()

    @property
    def age_s(self) -> float | None:
        """Of the last row."""
        latest = self.latest
        since_s = None if latest.heard_at is None else time.monotonic() - latest.heard_at
        if latest.view.last_row and self._laptop_is_in_the_race():
            by_the_clock_s = time.time() - latest.view.last_row.timestamp()
            if by_the_clock_s > _CLOCKS_DIFFER_S:
                return by_the_clock_s
        return since_s

    @property
    def is_heard(self) -> bool:
        return (age_s := self.age_s) is not None and age_s < _HEARD_S

    def ask(self, job: Callable[[Live], T]) -> Future[T]:
        """When the answer comes, `latest` shows what the job did."""
        answer = Future[T]()
        self._jobs.put((job, answer))
        return answer

    def tell(self, note: Note) -> Future[int]:
        if isinstance(note, ByHand) and note.time is None and not self.is_heard:
            # The race's clock stands at the last row, which is not when the car was here.
            if not self._laptop_is_in_the_race():
                raise InputError('Give the time, such as "day 2 10:40": neither the car nor the laptop tells it.')
            note = note.model_copy(update={"time": self.case.calendar.iso(round(time.time()))})
        return self.ask(lambda live: live.tell(note))

    def run(self) -> None:
        while not self.is_stopped:
            self._answer_a_job(_REST_S if self.problem else _TURN_S)
            try:
                if self.supply and self.supply.poll(self._live):
                    self._publish()
                self.problem = None
            except Unavailable as error:
                self.problem = str(error)
            except Exception as error:  # The page and the last advice must outlive any fault.
                _log.exception("Rows could not be taken in.")
                self.problem = f"Rows could not be taken in: {error!r}"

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
        before, view = self.latest, self._live.view()
        is_news = view.last_row != before.view.last_row
        self.latest = Published(before.number + 1, view, time.monotonic() if is_news else before.heard_at)

    def _laptop_is_in_the_race(self) -> bool:
        return bool(is_near_the_race(self.case, np.array(time.time())))
