"""One request to Open-Meteo: its address, its API key, and what each kind of failure means."""

import json
import os
import time
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import quote_plus

import httpx

from strategy.errors import InputError, Unavailable
from strategy.files.text import MAX_FILE_BYTES
from strategy.units import MINUTE

KEY_VARIABLE = "OPEN_METEO_API_KEY"
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_HOSTS = {"forecast": "api", "ensemble": "ensemble-api", "archive": "archive-api"}

Endpoint = Literal["forecast", "ensemble", "archive"]


class TransientFailure(Exception):
    """A failure that is worth a retry, after at least `wait_s`. Its reason is plain text, so a key can be masked."""

    def __init__(self, reason: str, wait_s: float = 0.0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


@dataclass(frozen=True)
class Service:
    """An endpoint and its API key. `url` never holds the key, so it may be printed."""

    url: str
    key: str = field(default="", repr=False)

    @classmethod
    def at(cls, base_url: str | None, endpoint: Endpoint) -> "Service":
        """Choose the endpoint, which is a paid host if there is a key. A key goes only to Open-Meteo or loopback."""
        key = os.environ.get(KEY_VARIABLE, "").strip()
        default_url = f"https://{'customer-' if key else ''}{_HOSTS[endpoint]}.open-meteo.com"
        base = _parse_address(base_url or default_url)
        is_open_meteo = base.scheme == "https" and base.host.endswith(".open-meteo.com")
        if is_open_meteo and base.host.startswith("customer-") and not key:
            text = "{host} needs a key. Put it in the environment variable {variable}."
            raise InputError("api_key_missing", text, host=base.host, variable=KEY_VARIABLE)
        may_have_key = is_open_meteo or base.host in _LOOPBACK
        return cls(f"{str(base).rstrip('/')}/v1/{endpoint}", key if may_have_key else "")

    def get(self, query: dict[str, str], timeout_s: float) -> bytes:
        body = bytearray()
        until_s = time.monotonic() + timeout_s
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
        """Mask the key in a text, since an error page may repeat the request."""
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
        if response.status_code == httpx.codes.FORBIDDEN and self.key:
            meaning = (
                " Your key's plan does not seem to include this API. The free service has it, for non-commercial use: "
                f"to use that, unset {KEY_VARIABLE}."
            )
        text = "{url}: {reason}.{meaning} No saved forecast was changed."
        return Unavailable("fetch_refused", text, url=self.url, reason=reason.rstrip("."), meaning=meaning)


def _parse_address(base_url: str) -> httpx.URL:
    """Check the base URL. No message repeats it, in case it holds a key."""
    if "apikey" in base_url.lower() or any(mark in base_url for mark in "?&#@"):
        text = (
            "The base URL holds a key, a password or a query. Give only the server's address, "
            "and put a key in the environment variable {variable}."
        )
        raise InputError("base_url_holds_secret", text, variable=KEY_VARIABLE)
    try:
        address = httpx.URL(base_url)
    except httpx.InvalidURL:
        raise _bad_address() from None
    if address.scheme not in ("http", "https") or not address.host:
        raise _bad_address()
    return address


def _bad_address() -> InputError:
    text = "The base URL is not a web address. Write it like https://api.open-meteo.com."
    return InputError("base_url_invalid", text)


def _read_reason(body: bytes) -> str:
    try:
        return str(json.loads(body)["reason"])
    except (ValueError, KeyError, TypeError):
        return " ".join(body[:100_000].decode(errors="replace").split())
