"""A feed that polls InfluxDB for new points, by the InfluxQL `/query` that versions 1, 2 and 3 all serve."""

import time
from collections import defaultdict
from typing import Any

import httpx

from strategy.errors import InputError, Unavailable
from strategy.telemetry.feeds.address import Address
from strategy.telemetry.feeds.feed import CONNECT_S, Batch, Row

Series = dict[str, Any]  # as the reply has it: name, tags, columns and values

_NS = 10**9
_ASK_EVERY_S = 0.3
_LOOK_BACK_NS = 30 * _NS  # Points are written late: Telegraf holds them for 10 s.
_PAGE = 5000  # points of each series
_STRAYS = 5  # So many points from a wrong clock may lie ahead without our skipping to them.
_ANSWER_S = 30.0


class Influx:
    """Gives a row for each moment from `since_s` to `until_s`, with headings such as `measurement.tag.field`.

    The bookmark is a time. A moment that gains a field later is given again, whole.
    """

    def __init__(self, address: Address, since_s: float, until_s: float, bookmark: str | None = None) -> None:
        self._address = address
        self._database, _, measurements = address.path.partition("/")
        if not self._database:
            text = "Name the database or bucket in the source: influx://HOST:PORT/DATABASE."
            raise InputError("influx_database_missing", text)
        self._measurements = ", ".join(map(_quote, measurements.split(","))) if measurements else "/.*/"
        self._read_to_ns = int(bookmark) if bookmark else round(since_s * _NS)
        self._until_ns = round(until_s * _NS)
        self._is_behind = False
        self._is_new = bookmark is None
        self._fields_given: dict[int, int] = {}
        self._client = _open_client(address)

    def read(self) -> Batch:
        if not self._is_behind:
            time.sleep(_ASK_EVERY_S)
        found = self._ask(self._read_to_ns - (0 if self._is_behind else _LOOK_BACK_NS))
        if self._is_new and not found:
            raise Unavailable("influx_empty", "{name} has no points from the race's days yet.", name=self._database)
        self._is_new = False
        # A series that fills its page has more, so the others wait for it there.
        full_at = [series["values"][-1][0] for series in found if len(series["values"]) >= _PAGE]
        moments = _merge_by_time(found, min(full_at, default=self._until_ns))
        fresh = {at_ns: row for at_ns, row in moments.items() if len(row) > self._fields_given.get(at_ns, 0)}

        self._is_behind = bool(full_at)
        trusted_ns = list(moments)[:-_STRAYS]
        self._read_to_ns = min(full_at) if full_at else max([self._read_to_ns, *trusted_ns])
        given = self._fields_given | {at_ns: len(row) for at_ns, row in fresh.items()}
        self._fields_given = {at: count for at, count in given.items() if at > self._read_to_ns - _LOOK_BACK_NS}
        rows = [row | {"time": at_ns / _NS} for at_ns, row in fresh.items()]
        return Batch(rows, str(self._read_to_ns) if rows else None)

    def close(self) -> None:
        self._client.close()

    def _ask(self, after_ns: int) -> list[Series]:
        tags = "*" if self._address.tags is None else ", ".join(map(_quote, self._address.tags))
        query = (
            f"SELECT *::field FROM {self._measurements} WHERE time > {after_ns} AND time <= {self._until_ns} "
            f"{'GROUP BY ' + tags if tags else ''} LIMIT {_PAGE}"
        )
        try:
            reply = self._client.get("/query", params={"db": self._database, "q": query, "epoch": "ns"})
        except httpx.HTTPError as error:
            # Only its kind: the text may quote a header.
            raise Unavailable("influx_away", "Cannot reach InfluxDB ({reason}).", reason=type(error).__name__) from None
        if reply.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            text = "InfluxDB refused us. Set {variable} to a token, or give influx://USER@HOST with it."
            raise Unavailable("influx_refused", text, variable=self._address.password_variable)
        return _parse_reply(reply)


def _open_client(address: Address) -> httpx.Client:
    is_token = address.password and not address.user
    return httpx.Client(
        base_url=httpx.URL(scheme="https" if address.secure else "http", host=address.host, port=address.port),
        auth=(address.user, address.password) if address.user else None,
        headers={b"Authorization": f"Token {address.password}".encode()} if is_token else None,
        timeout=httpx.Timeout(_ANSWER_S, connect=CONNECT_S),
        trust_env=False,  # The campus's proxy is not in the chase car.
    )


def _parse_reply(reply: httpx.Response) -> list[Series]:
    try:
        answer = reply.json()
        result = answer["results"][0] if reply.is_success else answer
        problem = result.get("error") or result.get("message")
        if problem:
            raise Unavailable("influx_error", "InfluxDB says: {reason}.", reason=str(problem)[:200])
        return [series for series in result.get("series", ()) if series["values"]]
    except (ValueError, LookupError, TypeError, AttributeError):
        text = "The server does not answer as InfluxDB does (HTTP {status})."
        raise Unavailable("not_influx", text, status=reply.status_code) from None


def _merge_by_time(found: list[Series], last_ns: int) -> dict[int, Row]:
    """Merge the series into one row for each moment up to `last_ns`, in order of time."""
    moments = defaultdict[int, Row](dict)
    for series in found:
        tags = [value for _, value in sorted(series.get("tags", {}).items()) if value]
        headings = [".".join([series["name"], *tags, field]) for field in series["columns"][1:]]
        for at_ns, *values in series["values"]:
            if at_ns <= last_ns:
                fields = zip(headings, values, strict=False)
                moments[at_ns] |= {heading: value for heading, value in fields if value is not None}
    return dict(sorted(moments.items()))


def _quote(name: str) -> str:
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'
