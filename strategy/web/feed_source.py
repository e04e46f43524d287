"""A feed, read in a thread of its own so that no packet waits for a plan."""

import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Protocol, Self

from strategy.errors import Unavailable
from strategy.messages import Message
from strategy.telemetry.feeds.feed import Batch, Feed, Row

_RETRY_S = 1.0
_WARNED_S = 600.0
_MOST_WARNINGS = 4
_MOST_WAITING = 20_000  # rows: half an hour at 10 a second. Beyond that, the source holds them if it can.
_log = logging.getLogger(__name__)


class RowTaker(Protocol):
    """A race or a test drive."""

    def feed_records(self, records: Sequence[Row], bookmark: tuple[str, str] | None, /) -> object: ...


class FeedSource:
    """Reads a feed, and holds each batch until the journal has it. Its bookmark is stored under `name`."""

    def __init__(self, name: str, feed: Feed) -> None:
        self.name = name
        self.problem: str | None = None
        self._feed = feed
        self._waiting = deque[Batch]()
        self._warnings: dict[str, float] = {}  # with the time at which each was given
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._listen, name="feed", daemon=True)

    @property
    def warnings(self) -> list[str]:
        """The feed's latest warnings, for a few minutes each."""
        now = time.monotonic()
        return [text for text, given_at in self._warnings.copy().items() if now - given_at < _WARNED_S][
            -_MOST_WARNINGS:
        ]

    def poll(self, taker: RowTaker) -> bool:
        batches = self._waiting.copy()
        rows = [row for batch in batches for row in batch.rows]
        bookmarks = [(self.name, batch.bookmark) for batch in batches if batch.bookmark]
        try:
            if rows or bookmarks:
                taker.feed_records(rows, bookmarks[-1] if bookmarks else None)
        except Unavailable:  # The disk is full, so they wait.
            raise
        except Exception:  # They would meet the same fault for ever, and hold up all that follow.
            self._acknowledge(len(batches))
            raise
        self._acknowledge(len(batches))
        return bool(rows or bookmarks)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join(_RETRY_S)

    def _acknowledge(self, batches: int) -> None:
        for _ in range(batches):
            self._waiting.popleft().kept()

    def _listen(self) -> None:
        while not self._stopped.is_set():
            is_full = sum(len(batch.rows) or 1 for batch in self._waiting.copy()) >= _MOST_WAITING
            if is_full or not self._read():
                self._stopped.wait(_RETRY_S)
        self._feed.close()

    def _read(self) -> bool:
        """Read one batch, and return whether the feed is working."""
        try:
            batch = self._feed.read()
        except Unavailable as error:
            self.problem = error.message
            return False
        except Exception as error:  # Whatever it was, the next rows may be sound.
            if self.problem is None:
                _log.exception("The feed could not be read.")
            self.problem = Message("feed_not_read", "It cannot be read: {error}", error=repr(error))
            return False
        self.problem = None
        for warning in batch.warnings:
            self._warnings[warning] = time.monotonic()
        self._waiting.append(batch)  # Even with no rows, it may have messages to acknowledge in their turn.
        return True
