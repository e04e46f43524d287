"""Frames from a CAN adapter, through python-can. Nothing here ever sends a frame."""

import contextlib
import time
from typing import TYPE_CHECKING, Any

from strategy.errors import InputError, Unavailable
from strategy.files.spec import suggest_name
from strategy.telemetry.can.frames import Frame, convert_message, require_libraries
from strategy.telemetry.feeds.address import Device
from strategy.telemetry.feeds.feed import WAIT_S

if TYPE_CHECKING:
    import can

_MOST_ERRORS_ALONE = 20


class Adapter:
    """The adapter of a source such as `can://pcan/PCAN_USBBUS1?bitrate=500000`. It is opened again after a fault."""

    def __init__(self, device: Device) -> None:
        require_libraries()
        import can

        self._interface, _, channel = device.path.partition("/")
        if self._interface not in can.VALID_INTERFACES or not channel:
            text = (
                "Write the source as can://INTERFACE/CHANNEL, such as can://socketcan/can0.{hint} There are: {known}."
            )
            known = sorted(can.VALID_INTERFACES)
            hint = "" if self._interface in known else suggest_name(self._interface, known)
            raise InputError("can_source_malformed", text, hint=hint, known=known)
        self._name = device.path
        self._options: dict[str, Any] = {"channel": int(channel) if channel.isdecimal() else channel}
        self._options |= {"bitrate": device.rate} if device.rate else {}
        self._options |= _list_listen_only_options(self._interface)
        self._bus: can.BusABC | None = None
        self._errors_alone = 0

    def receive(self) -> list[Frame]:
        try:
            messages = self._receive_messages()
        except Exception as error:  # Each maker's driver fails in its own way, even by NameError if it is missing.
            self.close()
            text = "Cannot read the CAN adapter {name}: {reason}. Check its cable and its driver."
            reason = str(error).strip().rstrip(".")[:200] or type(error).__name__
            raise Unavailable("can_adapter_away", text, name=self._name, reason=reason) from None
        frames = [frame for frame in map(convert_message, messages) if frame]
        errors = sum(message.is_error_frame for message in messages)
        self._errors_alone = 0 if frames else self._errors_alone + errors
        if errors and self._errors_alone > _MOST_ERRORS_ALONE:
            text = "The CAN adapter hears only error frames. Check the bitrate, the wiring and the terminators."
            raise Unavailable("can_only_errors", text)
        return frames

    def close(self) -> None:
        if self._bus:
            with contextlib.suppress(Exception):  # An adapter that was unplugged cannot be shut down.
                self._bus.shutdown()
        self._bus = None

    def _receive_messages(self) -> "list[can.Message]":
        import can

        if self._bus is None:
            self._bus = can.Bus(interface=self._interface, **self._options)
        messages = []
        deadline = time.monotonic() + WAIT_S
        while (left_s := deadline - time.monotonic()) > 0:
            try:
                message = self._bus.recv(left_s)
            except (ValueError, IndexError):
                continue  # A serial adapter's line was garbled.
            if message is not None:
                messages.append(message)
        return messages


def _list_listen_only_options(interface: str) -> dict[str, Any]:
    """Return the options with which an adapter does not even acknowledge frames, if python-can has such a mode."""
    import can

    options: dict[str, dict[str, Any]] = {
        "cantact": {"monitor": True},
        "kvaser": {"driver_mode": False},
        "nixnet": {"listen_only": True},
        "pcan": {"state": can.BusState.PASSIVE},
        "seeedstudio": {"operation_mode": "silent"},
        "slcan": {"listen_only": True},
        "systec": {"state": can.BusState.PASSIVE},
        "vector": {"listen_only": True},
    }
    return options.get(interface, {})
