"""Frames from Prohelion's CAN-Ethernet bridge, by UDP.

The bridge puts whatever it hears on its group onto the car's bus, so nothing here ever sends a packet.
"""

import struct

from strategy.errors import Unavailable
from strategy.telemetry.can.frames import Frame, mark_id
from strategy.telemetry.feeds.address import Address
from strategy.telemetry.feeds.udp import UdpPort

_HEADER_BYTES = 16  # the protocol with the bus's number, and then the sender
_FRAME = struct.Struct(">IBB8s")  # id, flags, length, data
# Each version of the protocol: its mark, and the bits that follow it for the bus's number.
_VERSIONS = ((0x5472697469756, 4), (0x547269FDD6, 16))
_EXTENDED = 0x01
_NO_READINGS = 0x80 | 0x40 | 0x02  # a heartbeat, settings, or a request


class Bridge:
    """Listens to one of a bridge's buses, or to all of them."""

    def __init__(self, address: Address) -> None:
        self._port = UdpPort(address)
        self._bus = address.options.get("bus")
        self._has_heard_bridge = False

    def receive(self) -> list[Frame]:
        packets = [(packet, _read_bus_number(packet)) for packet in self._port.receive()]
        self._has_heard_bridge |= any(bus is not None for _, bus in packets)
        if packets and not self._has_heard_bridge:
            raise Unavailable("not_a_bridge", "Packets are coming, but they are not from a Prohelion bridge.")
        wanted = (packet for packet, bus in packets if bus is not None and self._bus in (None, str(bus)))
        return [frame for packet in wanted for frame in _parse_frames(packet)]

    def close(self) -> None:
        self._port.close()


def _read_bus_number(packet: bytes) -> int | None:
    """Return the number of the bus that a packet is from, or None if it is not a bridge's packet."""
    word = int.from_bytes(packet[1:8])
    return next((word % 2**bits for mark, bits in _VERSIONS if word >> bits == mark), None)


def _parse_frames(packet: bytes) -> list[Frame]:
    body = packet[_HEADER_BYTES:]
    whole = body[: len(body) - len(body) % _FRAME.size]
    return [
        Frame(0.0, mark_id(number, bool(flags & _EXTENDED)), data[:length])
        for number, flags, length, data in _FRAME.iter_unpack(whole)
        if not flags & _NO_READINGS
    ]
