"""A CAN frame, and the check that the libraries which read frames are installed."""

import importlib
import logging
from typing import TYPE_CHECKING, NamedTuple

from strategy.errors import InputError

if TYPE_CHECKING:
    import can

EXTENDED = 1 << 31  # As in a DBC file, this bit marks a 29-bit id. It is another frame than the same 11-bit id.


class Frame(NamedTuple):
    """A frame with data. Its `id` includes the bit `EXTENDED`."""

    time_s: float
    id: int
    data: bytes


def convert_message(message: "can.Message") -> Frame | None:
    """Convert one of python-can's messages. Return None for an error frame or a request, which hold no readings."""
    if message.is_error_frame or message.is_remote_frame:
        return None
    return Frame(message.timestamp, mark_id(message.arbitration_id, message.is_extended_id), bytes(message.data))


def mark_id(number: int, is_extended: bool) -> int:
    return number | EXTENDED if is_extended else number


def format_id(frame_id: int) -> str:
    return f"0x{frame_id ^ EXTENDED:08X}" if frame_id & EXTENDED else f"0x{frame_id:03X}"


def require_libraries() -> None:
    """Raise `InputError` unless python-can and cantools are installed."""
    for name in ("can", "cantools"):
        try:
            importlib.import_module(name)
        except ImportError:
            text = 'Reading CAN needs python-can and cantools. In a clone, run: pip install ".[can]"'
            raise InputError("needs_can", text) from None
        logger = logging.getLogger(name)
        if not logger.handlers:  # Or each damaged line would be printed. We count them instead.
            logger.addHandler(logging.NullHandler())
