"""Listening on a UDP port, and a feed of the JSON packets that come to it."""

import contextlib
import ipaddress
import socket
import time

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import Unavailable
from strategy.telemetry.feeds.address import Address
from strategy.telemetry.feeds.feed import WAIT_S, Batch
from strategy.telemetry.feeds.packets import not_json_error, parse_packet, stamp_time

_LARGEST_PACKET = 65_535
_GATHER_S = 0.02  # To wake for each packet of a busy bus would slow the threads that plan.
_BUFFER_BYTES = 4_000_000  # It holds what comes while a plan is being made.


class UdpPort:
    """A port that is only listened on. If the host is a multicast group, the group is joined."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._socket: socket.socket | None = None

    def receive(self) -> list[bytes]:
        """Return the packets of the next `WAIT_S`. Raise `Unavailable` if the port cannot be opened."""
        packets = []
        deadline = time.monotonic() + WAIT_S
        try:
            port = self._socket or self._open()
            while time.monotonic() < deadline:
                try:
                    packets.append(port.recv(_LARGEST_PACKET))
                except BlockingIOError:
                    time.sleep(_GATHER_S)
        except OSError as error:
            self.close()
            text = "Cannot listen on port {port}: {reason}."
            raise Unavailable("cannot_listen", text, port=self._address.port, reason=error.strerror or error) from None
        return packets

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _open(self) -> socket.socket:
        host = self._address.host
        port = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
        self._socket = port
        port.setblocking(False)
        with contextlib.suppress(OSError):
            port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        if not _is_group(host):
            port.bind((host, self._address.port))
            return port
        port.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # The team's other tools listen to the group too.
        if hasattr(socket, "SO_REUSEPORT"):
            port.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        port.bind(("", self._address.port))
        interface = self._address.options.get("interface", "0.0.0.0")
        port.setsockopt(
            socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(host) + socket.inet_aton(interface)
        )
        return port


class Udp:
    """A feed of JSON packets. A packet that is sent while we are away is lost, so there is no bookmark."""

    def __init__(self, address: Address, spec: TelemetrySpec) -> None:
        self._port = UdpPort(address)
        self._spec = spec
        self._has_given_rows = False

    def read(self) -> Batch:
        packets = self._port.receive()
        rows = [
            stamp_time(value, self._spec)
            for packet in packets
            for value in parse_packet(packet)
            if isinstance(value, dict)
        ]
        self._has_given_rows |= bool(rows)
        if packets and not self._has_given_rows:
            raise not_json_error()
        return Batch(rows)

    def close(self) -> None:
        self._port.close()


def _is_group(host: str) -> bool:
    try:
        return ipaddress.IPv4Address(host).is_multicast
    except ValueError:
        return False
