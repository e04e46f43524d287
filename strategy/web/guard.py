"""Checks every request's host, origin, token and size before the page sees it."""

import ipaddress
import secrets
import socket
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import unquote, urlsplit

from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

MOST_BYTES = 10_000
MOST_FORECAST_BYTES = 30_000_000  # An ensemble of 50 for the whole route is about half of this.


@dataclass(frozen=True)
class Access:
    """The page is served on `host`. With a `token`, only those who give it may change anything."""

    host: str
    token: str | None

    @classmethod
    def on(cls, host: str, token: str | None = None) -> "Access":
        """Make the access for a host. If other machines can reach it and no token is given, invent one."""
        address = _parse_ip_address(host)
        is_loopback = address.is_loopback if address else host == "localhost"
        return cls(host, token or (None if is_loopback else secrets.token_urlsafe(9)))

    def may_change(self, request: Request) -> bool:
        given = unquote(request.headers.get("authorization", "").removeprefix("Bearer "))
        return self.token is None or secrets.compare_digest(given.encode(), self.token.encode())

    def is_our_name(self, host_header: str) -> bool:
        """Tell whether a request names this laptop. That stops another site from pointing its own name here."""
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
        except ValueError:
            return False
        laptop = socket.gethostname().lower()
        return bool(_parse_ip_address(name)) or name in ("localhost", self.host.lower(), laptop, f"{laptop}.local")


@dataclass(frozen=True)
class Guard:
    """Middleware that refuses a request, or passes it on to `app`."""

    app: ASGIApp
    access: Access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._find_refusal(Request(scope))
        await (refusal or self.app)(scope, receive, send)

    def _find_refusal(self, request: Request) -> PlainTextResponse | None:
        headers = request.headers
        host = headers.get("host", "")
        if not self.access.is_our_name(host):
            return PlainTextResponse("Open the page by the laptop's own name or address.", HTTPStatus.FORBIDDEN)
        is_foreign = headers.get("origin", f"http://{host}") != f"http://{host}"
        is_embedded = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        is_a_followed_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
        if is_foreign or (is_embedded and not is_a_followed_link):
            return PlainTextResponse("Requests from other sites are refused.", HTTPStatus.FORBIDDEN)
        if request.method not in ("GET", "HEAD") and not self.access.may_change(request):
            return PlainTextResponse("This page is read-only. Open the strategist's link.", HTTPStatus.UNAUTHORIZED)
        # The server reads no more than the stated length, so that is all there is to check.
        if "transfer-encoding" in headers:
            return PlainTextResponse("State the request's length.", HTTPStatus.LENGTH_REQUIRED)
        most = MOST_FORECAST_BYTES if request.url.path == "/forecast" else MOST_BYTES
        if int(headers.get("content-length", 0)) > most:
            return PlainTextResponse(f"That is over {most / 1e6:g} MB.", HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        return None


def _parse_ip_address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None
