"""A loopback stand-in that replies as Open-Meteo is documented to, and fails on cue."""

import json
import threading
from contextlib import contextmanager, suppress
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

from tests import skies


@cache
def _reply(latitude, longitude, first, last, members):
    ends = skies.hours(first, (pd.Timestamp(last) - pd.Timestamp(first)).days + 1)
    return skies.open_meteo(float(latitude), float(longitude), members=members, ends=ends, wind_unit="m/s")


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        self.server.asked.append(query | {"path": address.path})
        places = zip(query["latitude"].split(","), query["longitude"].split(","), strict=True)
        replies = [
            _reply(*place, query["start_date"], query["end_date"], 3 if "ensemble" in address.path else 1)
            for place in places
        ]
        body = json.dumps(replies if len(replies) > 1 else replies[0]).encode()
        status, length, fault = 200, None, self.server.faults.pop(0) if self.server.faults else None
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

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
    server.asked, server.faults, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()
