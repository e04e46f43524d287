"""A feed of JSON packets by UDP."""

import socket
import time

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import Unavailable
from strategy.telemetry.feeds.address import Address
from strategy.telemetry.feeds.feed import WAIT_S, Batch
from strategy.telemetry.feeds.packets import not_json_error, parse_packet, stamp_time

_LARGEST_PACKET = 65_535


class Udp:
    """Listens on a port. A packet that is sent while we are away is lost, so there is no bookmark."""

    def __init__(self, address: Address, spec: TelemetrySpec) -> None:
        self._address = address
        self._spec = spec
        self._socket: socket.socket | None = None
        self._has_given_rows = False

    def read(self) -> Batch:
        try:
            packets = self._receive()
        except OSError as error:
            self.close()
            text = "Cannot listen on port {port}: {reason}."
            raise Unavailable("cannot_listen", text, port=self._address.port, reason=error.strerror or error) from None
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
        if self._socket:
            self._socket.close()
        self._socket = None

    def _receive(self) -> list[bytes]:
        if self._socket is None:
            family = socket.AF_INET6 if ":" in self._address.host else socket.AF_INET
            self._socket = socket.socket(family, socket.SOCK_DGRAM)
            self._socket.bind((self._address.host, self._address.port))
        packets = []
        deadline = time.monotonic() + WAIT_S
        while (left_s := deadline - time.monotonic()) > 0:
            self._socket.settimeout(left_s)
            try:
                packets.append(self._socket.recv(_LARGEST_PACKET))
            except TimeoutError:
                break
        return packets
