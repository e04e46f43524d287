"""An offer is a correction that the strategist can make with one click."""

from dataclasses import dataclass

from strategy.live.notes import Note


@dataclass(frozen=True)
class Offer:
    """A button's `label`, and the `note` that it gives to `Live.tell`."""

    label: str
    note: Note
