"""The address of a feed on the network."""

import os
from dataclasses import dataclass
from urllib.parse import parse_qsl, unquote, urlsplit

from strategy.errors import InputError

_USUAL_PORTS = {"udp": None, "mqtt": 1883, "mqtts": 8883, "influx": 8086, "influxs": 8086}


@dataclass(frozen=True)
class Address:
    """Where a feed is. `kind` is udp, mqtt or influx, and `secure` means TLS. It holds no password."""

    kind: str
    secure: bool
    host: str
    port: int
    user: str
    path: str
    tags: tuple[str, ...] | None

    @property
    def password(self) -> str:
        return os.environ.get(self.password_variable, "").strip()

    @property
    def password_variable(self) -> str:
        return _password_variable(self.kind)


def parse_address(text: str) -> Address:
    """Parse a source such as `mqtt://host/topic`. No error repeats the text, which may hold a password."""
    scheme = text.partition("://")[0].lower()
    if scheme not in _USUAL_PORTS:
        schemes = [f"{known}://" for known in _USUAL_PORTS]
        raise InputError("feed_scheme_unknown", "The source must be a file, or begin with {schemes}.", schemes=schemes)
    kind = scheme.removesuffix("s")
    if ":" in text.partition("://")[2].rpartition("@")[0]:
        problem = "Leave the password out of the source, and set {variable} to it instead."
        raise InputError("feed_has_password", problem, variable=_password_variable(kind))
    try:
        # A `#` is one of MQTT's wildcards.
        parts = urlsplit(text, allow_fragments=False)
        port = parts.port or _USUAL_PORTS[scheme]
        (parts.hostname or "").encode("idna")
    except ValueError:
        port = None
    if port is None:
        problem = "Write the source as {scheme}://HOST:PORT, with a port from 1 to 65535."
        raise InputError("feed_address_malformed", problem, scheme=scheme)
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    tags = options.pop("tags", None) if kind == "influx" else None
    if options:
        problem = "Only influx:// takes an option, tags. A password goes in {variable}."
        raise InputError("feed_option_unknown", problem, variable=_password_variable(kind))
    return Address(
        kind=kind,
        secure=scheme != kind,
        host=parts.hostname or "127.0.0.1",
        port=port,
        user=unquote(parts.username or ""),
        path=unquote(parts.path.removeprefix("/")),
        tags=None if tags is None else tuple(filter(None, tags.split(","))),
    )


def _password_variable(kind: str) -> str:
    return f"STRATEGY_{kind.upper()}_PASSWORD"
