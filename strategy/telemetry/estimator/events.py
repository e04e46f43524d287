"""An event is a conclusion about the race, kept with its evidence so that the strategist can check and correct it."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["stop", "overrun", "camp", "loops", "trailer", "position", "silence", "finish"]
Finding = Literal[
    # A stop
    "near",  # The car stands near it, but has another reason to: the close of day, or a flat pack.
    "here",  # The car is serving it.
    "left",  # The car halted and drove on. The stop is still ahead, unless no better halt comes.
    "served",
    "assumed",  # It was passed unseen: in a silence, or by a jump of the position.
    "passed",  # The car did not halt for it.
    "closed",
    "carried",  # The car came to it or past it on the trailer.
    # A stop or the finish
    "denied",  # The strategist says that this was not it.
    # What any other conclusion rests on
    "motion",
    "odometer",
    "GPS",
    "guess",
    "note",
]


@dataclass
class Event:
    """One conclusion. It began at `time_s`, with the car at `place_m` and that known to a standard deviation `doubt_m`.

    | kind     | subject     | seconds        | metres                     | `other`                                   |
    |----------|-------------|----------------|----------------------------|-------------------------------------------|
    | stop     | its id      | served         | halt's offset from it      | seconds that may have been served unseen  |
    | overrun  | the day     | past the close |                            | seconds past the close at its first halt  |
    | camp     | the day     |                | driven in the night        |                                           |
    | loops    | stop's id   |                | GPS's lead on the estimate |                                           |
    | trailer  | its time    | on the trailer | carried                    | metres on no power, if it is only a guess |
    | position | its time    | GPS disagreed  | the jump                   |                                           |
    | silence  | its time    | its length     | taken as driven            | metres that the car could have driven     |
    | finish   |             |                | driven beyond it           |                                           |
    """

    kind: Kind
    subject: str
    finding: Finding
    time_s: float
    place_m: float
    doubt_m: float = 0.0
    seconds: float = 0.0
    metres: float = 0.0
    other: float = 0.0
    short_s: float = 0.0  # the time that was still to serve when the car left a stop
    shift_m: float = 0.0  # how far the estimated distance was moved to agree with a stop
    is_unsure: bool = False  # The evidence is thin, so the strategist is asked.
    is_told: bool = False  # The strategist has settled it, and no evidence changes it.

    @property
    def id(self) -> str:
        return make_event_id(self.kind, self.subject)

    def settle(self) -> None:
        """Take the strategist's word for this conclusion."""
        self.is_unsure = False
        self.is_told = True


def make_event_id(kind: Kind, subject: object = "") -> str:
    return f"{kind} {subject}".strip()
