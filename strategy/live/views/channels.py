"""What each channel of the telemetry reads, and whether it is believed."""

from dataclasses import dataclass
from typing import Literal

from strategy.live.views.offer import Offer

Verdict = Literal["sound", "corrected", "in doubt", "set aside", "silent"]


@dataclass(frozen=True)
class ChannelLine:
    """One channel: the `column` that it is read from, and its latest `value` in `unit`, before any correction.

    `name` is "clock", or a sensor as the note `CorrectSensor` names it. `why` explains a `verdict` other than "sound".
    `offers` are the notes that would change the verdict.
    """

    name: str
    column: str
    unit: str
    value: str
    verdict: Verdict
    why: str
    offers: tuple[Offer, ...] = ()
