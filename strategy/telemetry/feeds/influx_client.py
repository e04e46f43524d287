"""Asking InfluxDB for points, by the InfluxQL `/query` that versions 1, 2 and 3 all serve."""

import json
from collections.abc import Iterable
from typing import Any

import httpx

from strategy.errors import Unavailable
from strategy.telemetry.feeds.address import Address
from strategy.telemetry.feeds.feed import CONNECT_S
from strategy.telemetry.feeds.tls import create_tls_context, raise_if_untrusted

Series = dict[str, Any]  # as the reply has it: name, tags, columns and values

_ANSWER_S = 30.0


class Truncated(Unavailable):
    """The server left out the end of its reply, as its `max-row-limit` tells it to."""


class InfluxClient:
    """A connection to one database."""

    def __init__(self, address: Address, database: str) -> None:
        self._address = address
        self._database = database
        is_token = address.password and not address.user
        self._http = httpx.Client(
            base_url=httpx.URL(scheme="https" if address.secure else "http", host=address.host, port=address.port),
            auth=(address.user, address.password) if address.user else None,
            headers={b"Authorization": f"Token {address.password}".encode()} if is_token else None,
            timeout=httpx.Timeout(_ANSWER_S, connect=CONNECT_S),
            verify=create_tls_context() if address.secure else True,
            trust_env=False,  # The campus's proxy is not in the chase car.
        )

    def list_measurements(self) -> list[str]:
        found = self._ask("SHOW MEASUREMENTS")
        if not found:
            self.select(["any"], 0, 1, 1)  # Only a SELECT says that the database is not there.
        # Version 3 may put another column before the name.
        return [values[series["columns"].index("name")] for series in found for values in series["values"]]

    def select(self, measurements: Iterable[str], after_ns: int, until_ns: int, most: int) -> list[Series]:
        """Return the first `most` points of each series between two times."""
        names = ", ".join(map(_quote, measurements))
        tags = "*" if self._address.tags is None else ", ".join(map(_quote, self._address.tags))
        return self._ask(
            f"SELECT *::field FROM {names} WHERE time > {after_ns} AND time <= {until_ns} "
            f"{'GROUP BY ' + tags if tags else ''} LIMIT {most}"
        )

    def close(self) -> None:
        self._http.close()

    def _ask(self, query: str) -> list[Series]:
        # A reply in chunks is not cut short by the server's limit on rows.
        parameters = {"db": self._database, "q": query, "epoch": "ns", "chunked": "true"}
        try:
            reply = self._http.get("/query", params=parameters)
        except httpx.HTTPError as error:
            raise_if_untrusted(error)
            # Only its kind: the text may quote a header.
            raise Unavailable("influx_away", "Cannot reach InfluxDB ({reason}).", reason=type(error).__name__) from None
        if reply.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            text = "InfluxDB refused us. Set {variable} to a token, or give influx://USER@HOST with it."
            raise Unavailable("influx_refused", text, variable=self._address.password_variable)
        try:
            return _join_chunks(_parse_chunks(reply))
        except (ValueError, LookupError, TypeError, AttributeError):
            text = "The server does not answer as InfluxDB does (HTTP {status})."
            raise Unavailable("not_influx", text, status=reply.status_code) from None


def _parse_chunks(reply: httpx.Response) -> list[dict[str, Any]]:
    """Return the result in each of a reply's JSON documents. Raise `Unavailable` if one is an error."""
    answers: list[dict[str, Any]]
    if not reply.is_success and reply.headers.get("content-type", "").startswith("text/plain"):
        answers = [{"error": reply.text.strip() or reply.reason_phrase}]
    else:
        answers = [json.loads(line) for line in reply.text.split("\n") if line.strip()]
    results = [answer["results"][0] if "results" in answer else answer for answer in answers]
    for result in results:
        problem = result.get("error") or result.get("message")
        if problem:
            raise Unavailable("influx_error", "InfluxDB says: {reason}.", reason=str(problem)[:200])
    if not reply.is_success or not all("results" in answer for answer in answers):
        raise ValueError
    return results


def _join_chunks(results: list[dict[str, Any]]) -> list[Series]:
    """Join the parts of each series. A part that is marked `partial` must be followed by another."""
    found: list[Series] = []
    is_open = False
    for series in (series for result in results for series in result.get("series", ())):
        if is_open and (series["name"], series.get("tags")) == (found[-1]["name"], found[-1].get("tags")):
            found[-1]["values"] += series["values"]
        elif series.get("values"):
            found.append(series)
        is_open = bool(found and series.get("partial"))
    if is_open or (results and results[-1].get("partial")):
        text = "InfluxDB cuts its replies short. Raise its max-row-limit, or name fewer measurements."
        raise Truncated("influx_truncated", text)
    return found


def _quote(name: str) -> str:
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'
