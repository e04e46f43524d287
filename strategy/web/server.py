"""The page on a port, served from a thread of its own."""

import contextlib
import os
import socket
import threading
from collections.abc import Iterator

import uvicorn

from strategy.errors import InputError
from strategy.web.app import Page
from strategy.web.drive_page import DrivePage
from strategy.web.drive_worker import DriveWorker
from strategy.web.guard import Access
from strategy.web.worker import LiveWorker

_HEADERS = [
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    ("referrer-policy", "same-origin"),
]
_MOST_CONNECTIONS = 200
_CLOSING_S = 1


def listen(host: str, port: int) -> socket.socket:
    """Open the page's socket. Port 0 is any that is free."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError) as error:
        number = getattr(error, "errno", None) or 0  # A name that cannot be looked up has a negative one.
        reason = os.strerror(number) if number > 0 else getattr(error, "strerror", None) or error
        text = "Cannot serve on port {port} of {host}: {reason}. Is the page already up? Check `host` and `port`."
        raise InputError("cannot_serve", text, port=port, host=host, reason=reason) from None


def page_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


@contextlib.contextmanager
def serving(worker: LiveWorker | DriveWorker, access: Access, listener: socket.socket) -> Iterator[None]:
    """Serve the page while the block runs, then stop the server and the worker."""
    page = DrivePage(worker, access) if isinstance(worker, DriveWorker) else Page(worker, access)
    config = uvicorn.Config(
        page.app(),
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        headers=_HEADERS,
        proxy_headers=False,
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=_CLOSING_S,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="page", daemon=True)
    thread.start()
    try:
        yield
    finally:
        worker.stop()
        server.should_exit = True
        thread.join(2 * _CLOSING_S)
