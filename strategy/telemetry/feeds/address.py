"""The address of a feed: on the network, or at a device that is plugged in."""

import os
import re
from dataclasses import dataclass
from urllib.parse import parse_qsl, unquote, urlsplit

from strategy.errors import InputError
from strategy.messages import Message, add_context

_USUAL_PORTS = {"udp": None, "mqtt": 1883, "mqtts": 8883, "influx": 8086, "influxs": 8086, "prohelion": 4876}
_OPTIONS = {"influx": ("tags",), "prohelion": ("bus", "interface"), "udp": ("interface",), "mqtt": ()}
_RATE_OPTIONS = {"can": "bitrate", "serial": "baud"}


@dataclass(frozen=True)
class Address:
    """Where a feed is. `kind` is udp, mqtt, influx or prohelion, and `secure` means TLS. It holds no password."""

    kind: str
    secure: bool
    host: str
    port: int
    user: str
    path: str
    options: dict[str, str]

    @property
    def tags(self) -> tuple[str, ...] | None:
        """The only InfluxDB tags that go into headings, or None for all."""
        return tuple(filter(None, self.options["tags"].split(","))) if "tags" in self.options else None

    @property
    def password(self) -> str:
        return os.environ.get(self.password_variable, "").strip()

    @property
    def password_variable(self) -> str:
        return _password_variable(self.kind)


@dataclass(frozen=True)
class Device:
    """A device on this laptop. `kind` is can or serial, and `rate` is in bits a second."""

    kind: str
    path: str
    rate: int | None


def parse_device(text: str) -> Device | None:
    """Parse a source such as `serial://COM3?baud=9600`. Return None if it is another kind of source."""
    scheme, _, rest = text.partition("://")
    kind = scheme.lower()
    if kind not in _RATE_OPTIONS:
        return None
    path, _, option = rest.partition("?")
    rate = re.fullmatch(rf"{_RATE_OPTIONS[kind]}=([1-9]\d{{1,7}})", option)
    if option and not rate:
        problem = "{scheme}:// takes one option, in bits a second, such as ?{option}=250000."
        raise InputError("device_option_malformed", problem, scheme=kind, option=_RATE_OPTIONS[kind])
    return Device(kind, path, int(rate[1]) if rate else None)


def parse_address(text: str) -> Address:
    """Parse a source such as `mqtt://host/topic`. No error repeats the text, which may hold a password."""
    scheme = text.partition("://")[0].lower()
    if scheme not in _USUAL_PORTS:
        schemes = [f"{known}://" for known in (*_USUAL_PORTS, *_RATE_OPTIONS)]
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
    if options.keys() - _OPTIONS[kind]:
        problem = "The source has an unknown option. {scheme}:// takes {known}."
        message = Message("feed_option_unknown", problem, scheme=scheme, known=_OPTIONS[kind] or "none")
        if kind in ("mqtt", "influx"):
            message = add_context(
                message, "{problem} A password goes in {variable}.", variable=_password_variable(kind)
            )
        raise InputError(message)
    if kind == "prohelion" and not (parts.hostname and options.get("bus", "0").isdecimal()):
        problem = "Write the source as prohelion://239.255.60.60, which is the bridge's group. ?bus= takes a number."
        raise InputError("bridge_source_malformed", problem)
    return Address(
        kind=kind,
        secure=scheme != kind,
        host=parts.hostname or "127.0.0.1",
        port=port,
        user=unquote(parts.username or ""),
        path=unquote(parts.path.removeprefix("/")),
        options=options,
    )


def _password_variable(kind: str) -> str:
    return f"STRATEGY_{kind.upper()}_PASSWORD"
