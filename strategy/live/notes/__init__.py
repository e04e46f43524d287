"""What the strategist can tell the loop. Each note takes effect at the race's clock when it is told, and can be undone.

Give a note's fields by keyword, and pass it to `Live.tell`. Shares and SoC are fractions, and places are in km from the
start line. Times are ISO 8601, or like "day 2 10:40" or "10:40". A value out of range raises a `ValueError`.

>>> print(SunShare(share=0.4, until="day 2 14:00"))
The sun is 40% of forecast until day 2 14:00
>>> read_note({"kind": "delay", "minutes": 20}) == Delay(minutes=20)
True
"""

from dataclasses import dataclass
from typing import Any, get_args

from strategy.errors import InputError
from strategy.files.spec import validate
from strategy.live.notes.energy import CorrectSoc, DeadString, NewForecast, PackChange, SunShare
from strategy.live.notes.events import (
    AtStop,
    Confirm,
    Delay,
    Finished,
    LoopsDriven,
    Minutes,
    OnTrailer,
    Overrun,
    Penalty,
    StopServed,
)
from strategy.live.notes.logger import CorrectClock, CorrectSensor
from strategy.live.notes.places import Amend, ByHand, Camp, CorrectKm, OffTrailer, PlaceNote, Trailered
from strategy.units import Measure

__all__ = [
    "Amend",
    "AtStop",
    "ByHand",
    "Camp",
    "Confirm",
    "CorrectClock",
    "CorrectKm",
    "CorrectSensor",
    "CorrectSoc",
    "DeadString",
    "Delay",
    "Finished",
    "LoopsDriven",
    "Minutes",
    "NewForecast",
    "Note",
    "OffTrailer",
    "OnTrailer",
    "Overrun",
    "PackChange",
    "Penalty",
    "StopServed",
    "SunShare",
    "Told",
    "Trailered",
    "describe_note",
    "in_words",
    "read_note",
]

Note = (
    SunShare
    | Delay
    | Penalty
    | DeadString
    | PackChange
    | CorrectSoc
    | CorrectKm
    | ByHand
    | Camp
    | LoopsDriven
    | NewForecast
    | CorrectClock
    | CorrectSensor
    | AtStop
    | StopServed
    | Overrun
    | Finished
    | OnTrailer
    | OffTrailer
    | Trailered
    | Amend
    | Confirm
)
_KINDS: dict[str, type[Note]] = {kind.model_fields["kind"].default: kind for kind in get_args(Note)}


@dataclass(frozen=True)
class Told:
    """A note in the journal."""

    id: int
    time_s: float
    note: Note


def describe_note(note: Note, measure: Measure | None = None) -> str:
    """Put a note into words. Its place is in the units of `measure`, or else in km as it was given."""
    return note.describe(measure) if isinstance(note, PlaceNote) else str(note)


in_words = describe_note  # its name in release 2


def read_note(data: Any) -> Note:
    """Make a note from a dict of its `kind` and fields. Raise `InputError` if they are not valid."""
    kind = data.get("kind") if isinstance(data, dict) else None
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError("unknown_note_kind", "note: kind: should be one of {kinds}.", kinds=list(_KINDS))
    return validate(_KINDS[kind], data, lambda _: "note")
