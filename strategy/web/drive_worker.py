"""The thread that takes in a test drive's rows. Another examines them, so that no value waits for a fit."""

import logging
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass

from strategy.errors import Unavailable
from strategy.live.test_drive.recorder import DriveView, Recorder
from strategy.live.test_drive.simulator import MadeUpDrive
from strategy.messages import Message
from strategy.report.common.sections import Summary
from strategy.web.feed_source import FeedSource
from strategy.web.rehearsal_source import check_pace
from strategy.web.worker import HEARD_S

_POLL_S = 0.2
_LEAST_REST_S = 1.0
_REST_SHARE = 2.0  # The examining rests this many times as long as it works, to spare the laptop's battery.
_LAST_LOOK_S = 2.0  # An open page has this long to fetch the result, before the server stops.
_log = logging.getLogger(__name__)


class MadeUpSource:
    """Gives a made-up drive's rows at `pace` seconds to each real one, where 0 pauses."""

    def __init__(self, drive: MadeUpDrive, pace: float) -> None:
        self.name = f"Rehearsal, seed {drive.seed}"
        self.problem: str | None = None
        self.warnings: list[str] = []
        self.pace = check_pace(pace)
        self._rows = drive.rows
        self._driven_s = 0.0
        self._polled_at: float | None = None

    @property
    def is_over(self) -> bool:
        return self._driven_s >= len(self._rows)

    def poll(self, recorder: Recorder) -> bool:
        now = time.monotonic()
        given = int(self._driven_s)
        self._driven_s = min(self._driven_s + (now - (self._polled_at or now)) * self.pace, len(self._rows))
        self._polled_at = now
        recorder.feed_records(self._rows[given : int(self._driven_s)])
        return int(self._driven_s) > given


@dataclass(frozen=True)
class PublishedDrive:
    """A numbered view. `heard_at` is when the last row came, by `time.monotonic`."""

    number: int
    view: DriveView
    heard_at: float | None


class DriveWorker:
    """Feeds the recorder, from `run` until `finish`. Other threads read `latest`, and at last the `ending`."""

    def __init__(self, name: str, recorder: Recorder, source: FeedSource | MadeUpSource) -> None:
        self.name = name
        self.case = recorder.case
        self.recorder = recorder
        self.source = source
        self.latest = PublishedDrive(0, recorder.view(), None)
        self.ending = Future[Summary]()
        self.is_finishing = False
        self.is_stopped = False
        self.is_watched = False  # by a page
        self._intake_problem: str | None = None
        self._examining_problem: str | None = None
        self._has_new_findings = False
        self._examiner = threading.Thread(target=self._keep_examining, name="examiner", daemon=True)

    @property
    def age_s(self) -> float | None:
        """The time since the last row came, or None if none has."""
        return None if self.latest.heard_at is None else time.monotonic() - self.latest.heard_at

    @property
    def is_heard(self) -> bool:
        age_s = self.age_s
        return age_s is not None and age_s < HEARD_S

    @property
    def problems(self) -> list[str]:
        return [problem for problem in (self._intake_problem, self._examining_problem) if problem]

    def run(self) -> None:
        self._examiner.start()
        while not self.is_finishing:
            time.sleep(_POLL_S)
            self._take_rows()
            if isinstance(self.source, MadeUpSource) and self.source.is_over:
                self.finish()

    def finish(self) -> None:
        """Ask `run` to return. It takes no lock, so a signal handler may call it."""
        self.is_finishing = True

    def take_last_rows(self) -> DriveView:
        """Take what the feed still holds, and examine the whole drive. Call it after `run`."""
        self._take_rows()
        self._examiner.join()
        self._examine()
        self._take_rows()
        return self.latest.view

    def show_ending(self, summary: Summary) -> None:
        self.ending.set_result(summary)
        if self.is_watched:
            time.sleep(_LAST_LOOK_S)

    def stop(self) -> None:
        self.finish()
        self.is_stopped = True

    def _take_rows(self) -> None:
        before = self.latest
        try:
            if self.source.poll(self.recorder) or self._has_new_findings:
                self._has_new_findings = False
                view = self.recorder.view()
                heard_at = time.monotonic() if view.rows > before.view.rows else before.heard_at
                self.latest = PublishedDrive(before.number + 1, view, heard_at)
            self._intake_problem = None
        except Unavailable as error:
            self._intake_problem = error.message
        except Exception as error:  # The rows that follow must still be kept.
            if self._intake_problem is None:
                _log.exception("Rows could not be taken in.")
            self._intake_problem = Message("rows_not_taken", "Rows could not be taken in: {error}", error=repr(error))

    def _keep_examining(self) -> None:
        examined = 0
        due_at = 0.0
        while not self.is_finishing:
            began_at = time.monotonic()
            if began_at < due_at or len(self.recorder.rows) == examined:
                time.sleep(_POLL_S)
                continue
            examined = len(self.recorder.rows)
            self._examine()
            due_at = time.monotonic() + max(_LEAST_REST_S, _REST_SHARE * (time.monotonic() - began_at))

    def _examine(self) -> None:
        try:
            self.recorder.examine()
            self._examining_problem = None
        except Exception as error:  # The raw columns must still be shown, and more rows may mend it.
            if self._examining_problem is None:
                _log.exception("The rows could not be examined.")
            text = "The rows could not be examined: {error}"
            self._examining_problem = Message("rows_not_examined", text, error=repr(error))
        self._has_new_findings = True
