"""A loopback stand-in that replies as Open-Meteo is documented to, and fails on cue."""

import json
import threading
from contextlib import contextmanager, suppress
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

from tests import skies

API_DAYS = {"/v1/forecast": 16, "/v1/ensemble": 36}
MODEL_HOURS = {"icon_global": 180, "ecmwf_ifs025_ensemble": 360, "a_new_ensemble": 240}


@cache
def _reply(latitude, longitude, first, last, members):
    ends = skies.hours(first, (pd.Timestamp(last) - pd.Timestamp(first)).days + 1)
    return skies.open_meteo(float(latitude), float(longitude), members=members, ends=ends, wind_unit="m/s")


def _padded(reply, until):
    """With nulls where the model does not reach."""
    times = reply["hourly"]["time"]
    came = sum(time <= f"{until:%Y-%m-%dT%H:%M}" for time in times)
    nulls = {name: values[:came] + [None] * (len(times) - came) for name, values in reply["hourly"].items()}
    return reply | {"hourly": nulls | {"time": times}}


def sun_share(year):
    """Each past year has its own sun, by which a test can tell them apart."""
    return 1 - year % 10 / 20


def _in_its_year(reply, query):
    """The archive is 5 days late, and its ECMWF model begins in 2017."""
    year = int(query["start_date"][:4])
    ghi = [round(value * sun_share(year), 1) for value in reply["hourly"]["shortwave_radiation"]]
    reply = reply | {"hourly": reply["hourly"] | {"shortwave_radiation": ghi}}
    has_nothing = query.get("models") == "ecmwf_ifs" and year < 2017
    return _padded(reply, pd.Timestamp("1900") if has_nothing else pd.Timestamp.now("UTC") - pd.Timedelta(days=5))


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        self.server.asked.append(query | {"path": address.path})
        places = zip(query["latitude"].split(","), query["longitude"].split(","), strict=True)
        members = 3 if "ensemble" in address.path else 1
        replies = [_reply(*place, query["start_date"], query["end_date"], members) for place in places]
        status, length, fault = 200, None, self.server.faults.pop(0) if self.server.faults else None
        if address.path == "/v1/archive":
            replies = [_in_its_year(one, query) for one in replies]
            fault = fault or self._refusal(query, pd.Timestamp.now("UTC"), members)
        elif today := self.server.today:
            replies = [
                _padded(one, today + pd.Timedelta(hours=MODEL_HOURS.get(query.get("models"), 999))) for one in replies
            ]
            fault = fault or self._refusal(query, today + pd.Timedelta(days=API_DAYS[address.path] - 1), members)
        body = json.dumps(replies if len(replies) > 1 else replies[0]).encode()
        if isinstance(fault, tuple):
            status, body = fault[0], json.dumps({"error": True, "reason": fault[1]}).encode()
        elif fault == "streaming":
            body = body[:500] + b"Unexpected error while streaming data: timeout"
        elif fault == "dropped":
            length, body = len(body), body[:500]
        elif fault == "short":
            body = json.dumps(replies[1:]).encode()
        elif fault == "empty":
            body = body.replace(b"shortwave_radiation", b"other")
        elif fault == "slow":
            threading.Event().wait(1.5)
        with suppress(OSError):
            self.send_response(status)
            self.send_header("Content-Length", str(length or len(body)))
            self.end_headers()
            self.wfile.write(body)

    def _refusal(self, query, last, members):
        """Dates beyond the API's range are refused, and every other request is weighed against the hour's calls."""
        if query["end_date"] > f"{last:%Y-%m-%d}":
            return 400, f"Parameter 'end_date' is out of allowed range from 2020-01-01 to {last:%Y-%m-%d}"
        series = len(query["hourly"].split(",")) * members
        days = (pd.Timestamp(query["end_date"]) - pd.Timestamp(query["start_date"])).days + 1
        self.server.calls += len(query["latitude"].split(",")) * max(1, series / 10, series / 10 * days / 14)
        return (429, "Hourly API request limit exceeded.") if self.server.calls > 5000 else None

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
    server.asked, server.faults, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
    server.today, server.calls = None, 0  # With a `today` it keeps to the service's dates and limits.
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()
