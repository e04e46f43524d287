"""One request to Open-Meteo: where it goes, its key, and what a failure means."""

import json
import os
import time
from dataclasses import dataclass, field
from urllib.parse import quote_plus

import httpx

from strategy.errors import InputError, Unavailable
from strategy.files.text import MAX_FILE_BYTES
from strategy.units import MINUTE

KEY_VARIABLE = "OPEN_METEO_API_KEY"
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class TransientFailure(Exception):
    """A failure that may not happen again."""

    def __init__(self, reason: str, wait_s: float = 0.0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


@dataclass(frozen=True)
class Service:
    """`url` never holds the key, so it may be printed."""

    url: str
    key: str = field(default="", repr=False)

    @classmethod
    def at(cls, base_url: str | None, ensemble: bool) -> "Service":
        """With a key and no other address, the paid hosts. A key goes only to Open-Meteo, or to this computer."""
        key, endpoint = os.environ.get(KEY_VARIABLE, "").strip(), "ensemble" if ensemble else "forecast"
        own = f"https://{'customer-' if key else ''}{'ensemble-' if ensemble else ''}api.open-meteo.com"
        base = _parse_address(base_url or own)
        theirs = base.scheme == "https" and base.host.endswith(".open-meteo.com")
        if theirs and base.host.startswith("customer-") and not key:
            raise InputError(f"{base.host} needs a key. Put it in the environment variable {KEY_VARIABLE}.")
        return cls(f"{str(base).rstrip('/')}/v1/{endpoint}", key if theirs or base.host in _LOOPBACK else "")

    def get(self, query: dict[str, str], timeout_s: float) -> bytes:
        body, until_s = bytearray(), time.monotonic() + timeout_s
        query = query | {"apikey": self.key} if self.key else query
        try:
            with httpx.stream("GET", self.url, params=query, timeout=timeout_s) as response:
                for chunk in response.iter_bytes():
                    body += chunk
                    # The client's own time-out starts again with every byte.
                    if time.monotonic() > until_s or len(body) > MAX_FILE_BYTES:
                        raise TransientFailure("The reply did not end in time")
        except httpx.InvalidURL:
            raise _bad_address() from None
        except httpx.HTTPError as error:
            raise TransientFailure(self.without_key(f"No whole reply came ({type(error).__name__}: {error})")) from None
        if response.status_code != httpx.codes.OK:
            raise self._classify_failure(response, bytes(body))
        return bytes(body)

    def without_key(self, text: str) -> str:
        """An error page may repeat the request."""
        return text.replace(self.key, "***").replace(quote_plus(self.key), "***") if self.key else text

    def _classify_failure(self, response: httpx.Response, body: bytes) -> Exception:
        reason = f"Open-Meteo says {response.status_code}: {self.without_key(_read_reason(body))[:300]}"
        limited = response.status_code == httpx.codes.TOO_MANY_REQUESTS
        for_long = any(span in reason.lower() for span in ("hourly", "daily", "monthly"))
        if response.is_server_error or (limited and not for_long):
            asked = response.headers.get("Retry-After", "")
            usual_s = MINUTE if "minute" in reason.lower() else 0.0
            return TransientFailure(reason, min(float(asked), 2 * MINUTE) if asked.isdecimal() else usual_s)
        meaning = " The race is too far off, or long past." if "out of allowed range" in reason else ""
        return Unavailable(f"{self.url}: {reason.rstrip('.')}.{meaning} No saved forecast was changed.")


def _parse_address(base_url: str) -> httpx.URL:
    """No message repeats the address, in case it holds a key."""
    if "apikey" in base_url.lower() or any(mark in base_url for mark in "?&#@"):
        raise InputError(
            "The base URL holds a key, a password or a query. Give only the server's address, "
            f"and put a key in the environment variable {KEY_VARIABLE}."
        )
    try:
        address = httpx.URL(base_url)
    except httpx.InvalidURL:
        raise _bad_address() from None
    if address.scheme not in ("http", "https") or not address.host:
        raise _bad_address()
    return address


def _bad_address() -> InputError:
    return InputError("The base URL is not a web address. Write it like https://api.open-meteo.com.")


def _read_reason(body: bytes) -> str:
    try:
        return str(json.loads(body)["reason"])
    except (ValueError, KeyError, TypeError):
        return " ".join(body[:100_000].decode(errors="replace").split())
