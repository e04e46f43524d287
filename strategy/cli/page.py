"""Serving the live page from the command line."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from strategy.cli.common import print_json

if TYPE_CHECKING:
    import socket

    from strategy.web.drive_worker import DriveWorker
    from strategy.web.worker import LiveWorker


@dataclass(frozen=True)
class PageOptions:
    """Where the live page is served, and how its address is announced."""

    host: str
    port: int
    is_opened: bool
    as_json: bool

    def listen(self) -> "socket.socket":
        from strategy.web.server import listen

        return listen(self.host, self.port)

    @contextmanager
    def serving(
        self, listener: "socket.socket", worker: "LiveWorker | DriveWorker", folder: Path, remark: str
    ) -> Iterator[None]:
        """Serve the page while the block runs. Its address is printed first, and then the `remark`."""
        import webbrowser

        from strategy.report.terminal import say
        from strategy.web.guard import Access
        from strategy.web.server import page_url, serving

        access = Access.on(self.host, os.environ.get("STRATEGY_TOKEN"))
        link = page_url(listener) + (f"#token={quote(access.token, safe='')}" if access.token else "")
        with serving(worker, access, listener):
            if self.as_json:
                print_json({"url": link, "folder": str(folder)})
            else:
                say(f"The page is at {link}", "bold")
                if access.token:
                    port = listener.getsockname()[1]
                    say(f"Keep that link to yourself. The convoy can read it at this laptop's address, port {port}.")
                say(remark)
            sys.stdout.flush()
            if self.is_opened:
                # A browser that runs in the terminal would never return.
                threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()
            yield
