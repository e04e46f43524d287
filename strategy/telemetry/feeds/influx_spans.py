"""The spans of time in which a database's new points may still appear.

One bookmark is not enough. A forecast, or a logger with a wrong clock, writes points in the future, and the car's next
rows then lie behind them. So each measurement has its own spans, and a gap between its points stays watched.
"""

import json
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

NS = 10**9
_LOOK_BACK_NS = 30 * NS  # Points are written late: Telegraf holds them for 10 s.
_GRID_NS = 10 * NS  # Spans begin and end on this grid, so that measurements share them.
READ_AGAIN_NS = _LOOK_BACK_NS + _GRID_NS  # Points this near the start of a span are read at every poll.
_GAP_NS = 120 * NS
_LONGEST_NS = 48 * 3600 * NS  # InfluxDB 3 Core refuses a query over more than about three days of points.
_MOST_SPANS = 200
_ACTIVE_S = 60.0  # A span is active if it gave points within this long of the latest that any gave.


@dataclass(frozen=True, order=True)
class Span:
    """The times after `after_ns`, up to and including `until_ns`."""

    after_ns: int
    until_ns: int


class Spans:
    """The `measurements` to watch in each span. Those that keep pace share their spans, and so their queries."""

    def __init__(self, whole: Span, bookmark: str | None) -> None:
        self.measurements = defaultdict[Span, set[str]](set)
        self._whole = whole
        self._known: set[str] = set()
        self._heard_at: dict[Span, float] = {}
        self._turn = 0
        if bookmark and bookmark.isdigit():
            # Release 2 stored one time, which points from the future may have carried on.
            self._whole = Span(max(whole.after_ns, int(bookmark) - _LONGEST_NS // 2), whole.until_ns)
        elif bookmark:
            self._load(bookmark)

    def to_bookmark(self) -> str:
        spans = [[span.after_ns, span.until_ns, sorted(names)] for span, names in self.measurements.items()]
        return json.dumps({"until_ns": self._whole.until_ns, "spans": spans})

    def watch(self, names: Iterable[str]) -> set[Span]:
        """Start to watch any of these measurements that are new, over the whole race. Return their spans."""
        new = set(names) - self._known
        self._known |= new
        return self._add(self._whole, new)

    def choose(self, is_thorough: bool) -> set[Span]:
        """Choose the spans to ask about next: the active ones, and the others in turn.

        Spans that end together are asked about together, so that the channels of one moment stay in one batch.
        """
        latest = max(self._heard_at.values(), default=0.0)
        active = {span for span, heard_at in self._heard_at.items() if heard_at > latest - _ACTIVE_S}
        idle_ends = sorted({span.until_ns for span in self.measurements.keys() - active})
        self._turn += 1
        ends = {idle_ends[self._turn % len(idle_ends)]} if idle_ends else set()
        if is_thorough:
            ends |= {span.until_ns for span in active}
        return active | {span for span in self.measurements if span.until_ns in ends}

    def mark_read(self, span: Span, name: str, times_ns: Sequence[int], is_news: bool) -> Span:
        """Replace a measurement's span by the gaps between these points. Return the span that follows the last."""
        self.measurements[span].discard(name)
        after_ns = span.after_ns
        previous_ns = span.after_ns
        for at_ns in times_ns:
            if at_ns - previous_ns > _GAP_NS:
                self.measurements[Span(after_ns, _round_down(at_ns - 1))].add(name)
            after_ns = max(after_ns, _round_down(at_ns - _LOOK_BACK_NS))
            previous_ns = at_ns
        rest = Span(after_ns, span.until_ns)
        self.measurements[rest].add(name)
        if is_news:
            self._heard_at[rest] = time.monotonic()
        return rest

    def prune(self, due: set[Span]) -> None:
        """Forget the spans that watch nothing. If too many are left, forget the shortest idle ones."""
        idle = self.measurements.keys() - self._heard_at.keys() - due
        shortest = sorted(idle, key=lambda span: (span.until_ns - span.after_ns, span))[:-_MOST_SPANS]
        for span in {*shortest, *(span for span, names in self.measurements.items() if not names)}:
            del self.measurements[span]
            self._heard_at.pop(span, None)

    def _add(self, whole: Span, names: set[str]) -> set[Span]:
        starts_ns = range(whole.after_ns, whole.until_ns, _LONGEST_NS) if names else ()
        spans = {Span(after_ns, min(after_ns + _LONGEST_NS, whole.until_ns)) for after_ns in starts_ns}
        for span in spans:
            self.measurements[span] |= names
        return spans

    def _load(self, bookmark: str) -> None:
        stored = json.loads(bookmark)
        for after_ns, until_ns, names in stored["spans"]:
            self.measurements[Span(after_ns, until_ns)] = set(names)
            self._known.update(names)
        self._add(Span(stored["until_ns"], self._whole.until_ns), self._known)  # The case may have gained days.


def _round_down(at_ns: int) -> int:
    return at_ns - at_ns % _GRID_NS
