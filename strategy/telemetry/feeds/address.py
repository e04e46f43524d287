"""The address of a feed on the network."""

import os
from dataclasses import dataclass
from urllib.parse import parse_qsl, unquote, urlsplit

from strategy.errors import InputError

_USUAL_PORTS = {"udp": None, "mqtt": 1883, "mqtts": 8883, "influx": 8086, "influxs": 8086}


@dataclass(frozen=True)
class Address:
    """`kind` is udp, mqtt or influx, and `secure` is TLS. An address holds no password, so it may be shown."""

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
    """No refusal repeats the text, which may hold a password."""
    scheme = text.partition("://")[0].lower()
    if scheme not in _USUAL_PORTS:
        raise InputError(f"The source must be a file, or begin with {', '.join(f'{s}://' for s in _USUAL_PORTS)}.")
    kind = scheme.removesuffix("s")
    if ":" in text.partition("://")[2].rpartition("@")[0]:
        raise InputError(f"Leave the password out of the source, and set {_password_variable(kind)} to it instead.")
    try:
        # A `#` is one of MQTT's wildcards.
        parts = urlsplit(text, allow_fragments=False)
        port = parts.port or _USUAL_PORTS[scheme]
        (parts.hostname or "").encode("idna")
    except ValueError:
        port = None
    if port is None:
        raise InputError(f"Write the source as {scheme}://HOST:PORT, with a port from 1 to 65535.")
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    tags = options.pop("tags", None) if kind == "influx" else None
    if options:
        raise InputError(f"Only influx:// takes an option, tags. A password goes in {_password_variable(kind)}.")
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
