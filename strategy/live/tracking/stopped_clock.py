"""Dates the lines of a logger whose clock stands still, as it does when it takes its time from a GPS with no fix.

A logger sends its lines at a steady rate, so counting them gives the time. That is only an estimate. When the clock
moves again it is believed, and the estimates that it contradicts are withdrawn.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from strategy.messages import Message
from strategy.telemetry.checks.runs import BRIEF_S
from strategy.telemetry.checks.wording import say_duration
from strategy.units import MINUTE, Array

# A coarse clock gives several lines one time. It has stopped when it is this late, and has missed this many ticks.
_LATE_S = MINUTE
_MISSED_TICKS = 4
_TICKS_KEPT = 60
_BLOCK = 10  # ticks. The rate is the median of such blocks' rates, so it counts lost lines but not a silence.


@dataclass
class Stall:
    """The different lines that have the time `stopped_s`, each with its number. One comes every `line_s`.

    The clock usually moves every `tick_s`, and `silent_s` passed before this time. Estimates after `until_s` are wrong.
    """

    stopped_s: float
    line_s: float
    tick_s: float
    silent_s: float
    numbers: dict[int, int] = field(default_factory=dict)
    resumed_s: float = math.inf
    until_s: float = math.inf

    @property
    def length_s(self) -> float:
        return (len(self.numbers) - 1) * self.line_s

    @property
    def is_fault(self) -> bool:
        return self.length_s > max(_LATE_S, _MISSED_TICKS * self.tick_s)

    def date_lines(self, contents: list[str]) -> Array:
        """Count these lines, and return their times. A line that has come before keeps its time."""
        count = len(self.numbers)
        numbers = np.array([self.numbers.setdefault(hash(content), len(self.numbers)) for content in contents])
        if len(self.numbers) > count:
            self.resumed_s = math.inf
            self.until_s = math.inf
        return np.asarray(self.stopped_s + numbers * self.line_s * self.is_fault)

    def resume(self, time_s: float) -> None:
        """Decide which estimates stand, now that the clock says `time_s`."""
        self.resumed_s = time_s
        if abs(time_s - self.stopped_s - self.length_s) < BRIEF_S:
            self.until_s = time_s - 1e-3
        elif time_s - self.stopped_s < _LATE_S + self.tick_s and self.silent_s < self.length_s / 2:
            self.until_s = math.inf  # It goes on from where it stopped. The checks will see that as a step back.
        else:  # The rate had changed, or the lines were a backlog that was stamped as it came.
            self.until_s = self.stopped_s


class StoppedClock:
    """Follows the lines' times, in the order in which they come. Lines may come more than once."""

    def __init__(self) -> None:
        self._ticks = deque[tuple[float, int]](maxlen=_TICKS_KEPT)  # each one's seconds and lines
        self._latest: Stall | None = None  # the latest time, which is seldom a fault
        self._fault: Stall | None = None
        self._given_s = -math.inf  # the last estimate that has been given out, and not withdrawn

    def date_lines(self, time_s: Array, describe: Callable[[int], str]) -> Array:
        """Return the lines' times, with estimates for those of a stopped clock. `describe` gives a line's content."""
        dated_s = time_s.copy()
        timed = np.flatnonzero(np.isfinite(time_s))
        if not len(timed):
            return dated_s
        firsts = np.flatnonzero(np.diff(time_s[timed], prepend=np.nan) != 0).tolist()
        stamps_s = time_s[timed[firsts]].tolist()
        ends = [*firsts[1:], len(timed)]
        before = (self._latest.stopped_s, len(self._latest.numbers)) if self._latest else (math.inf, 0)
        for stamp_s, first, end in zip(stamps_s, firsts, ends, strict=True):
            self._take_tick(stamp_s, *before)
            stall = self._find_stall(stamp_s, is_new_needed=end - first > _MISSED_TICKS or end == len(timed))
            before = (stamp_s, end - first)
            if stall:
                lines = timed[first:end]
                dated_s[lines] = stall.date_lines([describe(line) for line in lines.tolist()])
                self._latest = stall
                self._fault = stall if stall.is_fault else self._fault
        return self._withhold_wrong(time_s, dated_s)

    def take_withdrawn(self, last_row_s: float) -> tuple[float, float] | None:
        """Return the span of any estimates that are to be deleted, once a row has come to take their place."""
        fault = self._fault
        if fault is None or last_row_s < fault.resumed_s or self._given_s <= fault.until_s:
            return None
        span_s = (fault.until_s, self._given_s)
        self._given_s = -math.inf
        return span_s

    def find_problem(self) -> Message | None:
        if self._fault is None or self._fault is not self._latest:
            return None
        text = "The logger's clock has stood still for about {length}. The time is estimated by counting its rows."
        return Message("clock_counted", text, length=say_duration(self._fault.length_s))

    def _take_tick(self, stamp_s: float, before_s: float, lines: int) -> None:
        """Record that the clock has moved on to `stamp_s`, after it gave some `lines` the time `before_s`."""
        fault = self._fault
        if fault and fault.stopped_s < stamp_s and fault.resumed_s == math.inf:
            fault.resume(stamp_s)
        elif stamp_s > before_s:
            self._ticks.append((stamp_s - before_s, lines))

    def _find_stall(self, stamp_s: float, is_new_needed: bool) -> Stall | None:
        known = next((one for one in (self._fault, self._latest) if one and one.stopped_s == stamp_s), None)
        if known or not is_new_needed:
            return known
        if len(self._ticks) < _BLOCK:  # The rate is not known yet.
            return Stall(stamp_s, 0.0, 0.0, 0.0)
        seconds, lines = (np.convolve(part, np.ones(_BLOCK), "valid") for part in zip(*self._ticks, strict=True))
        return Stall(stamp_s, float(np.median(seconds / lines)), float(np.median(seconds)) / _BLOCK, self._ticks[-1][0])

    def _withhold_wrong(self, time_s: Array, dated_s: Array) -> Array:
        fault = self._fault
        if fault is None:
            return dated_s
        is_estimate = time_s == fault.stopped_s
        dated_s[is_estimate & (dated_s > fault.until_s)] = np.nan
        self._given_s = float(np.fmax.reduce(dated_s[is_estimate], initial=self._given_s))
        return dated_s
