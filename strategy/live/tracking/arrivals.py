"""Notices lines that keep arriving but move the race no further: they cannot be read, or their clock stands still."""

import math
from collections.abc import Callable

import numpy as np

from strategy.messages import Message
from strategy.rules.calendar import Calendar
from strategy.units import Array

# Several lines may share a time. It is a fault when there are this many times more of them than usual, and a few more.
_TIMES_USUAL = 5
_FEW = 3
_MOST_KEPT = 10_000


class Arrivals:
    """Counts the different lines that have come since the last one with a new time."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.last_s = math.nan
        self._lines = 0
        self._times = 0
        self._stalled: set[int] = set()
        self._is_timed = False

    def watch(self, time_s: Array, describe: Callable[[int], str]) -> None:
        """Take the times of some lines, with NaN for one that gave no row. `describe` gives a line's content."""
        timed = np.flatnonzero(np.isfinite(time_s))
        moved_on = timed[np.diff(time_s[timed], prepend=self.last_s) != 0]
        first = 0
        if len(moved_on):
            first = int(moved_on[-1]) + 1
            self.last_s = float(time_s[first - 1])
            self._lines += first
            self._times += len(moved_on)
            self._stalled.clear()
        if len(self._stalled) < _MOST_KEPT:
            self._stalled.update(hash(describe(line)) for line in range(first, len(time_s)))
        if len(time_s):
            self._is_timed = bool(np.isfinite(time_s[-1]))

    def find_problem(self) -> Message | None:
        if len(self._stalled) <= _TIMES_USUAL * self._lines / max(self._times, 1) + _FEW:
            return None
        if self._is_timed:
            text = "The logger's clock stands still at {when}, so new rows are lost. Restart it, or give the position."
            return Message("clock_stopped", text, when=self._calendar.say(self.last_s))
        text = "The last {count} lines have no time or no reading that can be used. Check what the logger sends."
        return Message("lines_give_no_rows", text, count=len(self._stalled))
