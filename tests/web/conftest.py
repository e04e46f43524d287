import contextlib
import json
import threading
from types import SimpleNamespace

import httpx
import pytest

from strategy import Live
from strategy.web.guard import Access
from strategy.web.server import listen, page_url, serving
from strategy.web.worker import LiveWorker


@contextlib.contextmanager
def served(case, folder, source=None, token=None):
    """The page on loopback, with its worker running."""
    with listen("127.0.0.1", 0) as listener, Live(case, folder) as live:
        worker, url = LiveWorker(live, source), page_url(listener)
        thread = threading.Thread(target=worker.run)
        with (
            serving(worker, Access.on("127.0.0.1", token), listener),
            httpx.Client(base_url=url, trust_env=False, timeout=60) as client,
        ):
            thread.start()
            try:
                yield SimpleNamespace(worker=worker, url=url, client=client, live=live)
            finally:
                worker.stop()
                thread.join()


def status_when(client, holds=lambda status: True, most=200):
    with client.stream("GET", "events") as stream:
        statuses = (json.loads(line.removeprefix("data: ")) for line in stream.iter_lines() if line)
        for _, status in zip(range(most), statuses, strict=False):
            if holds(status):
                return status
    pytest.fail(f"It never came to that: {status}")


def tile(status, title):
    return next(tile for tile in status["board"]["tiles"] if tile["title"] == title)


def alerts(status):
    return " ".join(alert["text"] for alert in status["board"]["alerts"])
