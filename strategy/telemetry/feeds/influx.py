"""A feed that polls InfluxDB for new points."""

import bisect
import time
from collections import defaultdict
from datetime import UTC, datetime

from strategy.errors import InputError, Unavailable
from strategy.telemetry.feeds.address import Address
from strategy.telemetry.feeds.feed import Batch, Row
from strategy.telemetry.feeds.influx_client import InfluxClient, Series, Truncated
from strategy.telemetry.feeds.influx_spans import NS, READ_AGAIN_NS, Span, Spans

_ASK_EVERY_S = 0.3
_THOROUGH_EVERY = 5  # polls: how often to look for new measurements, and for those that have been silent
_PAGE = 5000  # points of each series


class Influx:
    """Gives a row for each moment from `since_s` to `until_s`, with headings such as `measurement.tag.field`.

    A moment that gains a field later is given again, whole. A poll that finds much takes several reads, a page each.
    """

    def __init__(self, address: Address, since_s: float, until_s: float, bookmark: str | None = None) -> None:
        self._database, _, measurements = address.path.partition("/")
        if not self._database:
            text = "Name the database or bucket in the source: influx://HOST:PORT/DATABASE."
            raise InputError("influx_database_missing", text)
        self._named = set(measurements.split(",")) if measurements else None
        self._client = InfluxClient(address, self._database)
        self._spans = Spans(Span(round(since_s) * NS, round(until_s) * NS), bookmark)
        self._since = _say_time(since_s)
        self._until = _say_time(until_s)
        self._page = _PAGE
        self._polls = 0
        self._is_empty = bookmark is None
        self._given: dict[int, Row] = {}
        # The poll under way: the spans that it has still to read, and the time up to which it has read them.
        self._due: set[Span] = set()
        self._read_to_ns = 0

    def read(self) -> Batch:
        if not self._due:
            self._start_poll()
        try:
            found, last_ns = self._fetch_page()
        except Truncated:
            if self._page == 1:
                raise
            self._page //= 2
            return Batch([])
        news = self._take_page(found, last_ns)
        self._is_empty &= not news
        if self._is_empty:
            self._polls = 0
            text = "{name} has no points yet from {since} to {until}."
            raise Unavailable("influx_empty", text, name=self._database, since=self._since, until=self._until)
        rows = [self._given[at_ns] | {"time": at_ns / NS} for at_ns in sorted(news)]
        self._forget_old_moments()
        return Batch(rows, self._spans.to_bookmark() if rows else None)

    def close(self) -> None:
        self._client.close()

    def _start_poll(self) -> None:
        time.sleep(_ASK_EVERY_S)
        is_thorough = self._polls % _THOROUGH_EVERY == 0
        new = self._spans.watch(self._named or self._client.list_measurements()) if is_thorough else set()
        self._due = new | self._spans.choose(is_thorough) if self._polls else set(self._spans.measurements)
        self._read_to_ns = 0
        self._polls += 1

    def _fetch_page(self) -> tuple[dict[Span, list[Series]], float]:
        """Ask about the spans that are due. Return their series, and the time up to which all of them are whole.

        A series that fills its page has more, so the others wait for it there.
        """
        found: dict[Span, list[Series]] = {}
        last_ns = float("inf")
        for span in sorted(self._due):
            names = self._spans.measurements[span] & (self._named or self._spans.measurements[span])
            if names and span.after_ns < last_ns:
                after_ns = max(span.after_ns, self._read_to_ns)
                found[span] = self._client.select(sorted(names), after_ns, span.until_ns, self._page)
                full = [series for series in found[span] if len(series["values"]) >= self._page]
                last_ns = min([last_ns, *(series["values"][-1][0] for series in full)])
        return found, last_ns

    def _take_page(self, found: dict[Span, list[Series]], last_ns: float) -> set[int]:
        """Take in the points up to `last_ns`, and move the spans past them. Return the moments that gained a field."""
        news: set[int] = set()
        for span, in_span in found.items():
            times_ns = defaultdict[str, set[int]](set)
            changed = set()
            for series in in_span:
                for at_ns, fields in _list_points(series, last_ns):
                    times_ns[series["name"]].add(at_ns)
                    row = self._given.setdefault(at_ns, {})
                    if fields.keys() - row.keys():
                        row |= fields
                        news.add(at_ns)
                        changed.add(series["name"])
            for name, times in times_ns.items():
                self._due.add(self._spans.mark_read(span, name, sorted(times), is_news=name in changed))
        self._due = {span for span in self._due if span.until_ns > last_ns and self._spans.measurements[span]}
        self._read_to_ns = int(last_ns) if self._due else 0
        self._spans.prune(self._due)
        return news

    def _forget_old_moments(self) -> None:
        """Keep only the moments that will be read again, which lie near the start of a span."""
        starts_ns = sorted({0, *(span.after_ns for span in self._spans.measurements)})
        self._given = {
            at_ns: row
            for at_ns, row in self._given.items()
            if at_ns - starts_ns[bisect.bisect_left(starts_ns, at_ns) - 1] <= READ_AGAIN_NS
        }


def _say_time(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M} UTC"


def _list_points(series: Series, last_ns: float) -> list[tuple[int, Row]]:
    """List the time and the fields of each point up to `last_ns`."""
    tags = [value for _, value in sorted(series.get("tags", {}).items()) if value]
    headings = [".".join([series["name"], *tags, field]) for field in series["columns"][1:]]
    return [
        (at_ns, {heading: value for heading, value in zip(headings, values, strict=False) if value is not None})
        for at_ns, *values in series["values"]
        if at_ns <= last_ns
    ]
