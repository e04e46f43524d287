"""What the strategist can tell the loop. Each note takes effect at the race's clock when it is told, and can be undone.

Times are ISO 8601 or like "day 2 10:40". `read_note` makes a note from JSON's plain values, by its `kind`.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field

from strategy.case.plan_table import MAX_LOOPS
from strategy.errors import InputError
from strategy.files.spec import Fraction, NonNegative, Spec, validate
from strategy.files.times import Moment
from strategy.units import KM, Measure

Minutes = Annotated[float, Field(strict=True, gt=0, le=1440)]


class SunShare(Spec):
    """The sun is `share` of the forecast's `until` a time, or else until tonight."""

    kind: Literal["sun"] = "sun"
    share: Annotated[float, Field(strict=True, ge=0, le=2)]
    until: Moment | None = None

    def __str__(self) -> str:
        return f"The sun is {self.share:.0%} of forecast until {self.until or 'tonight'}"


class Delay(Spec):
    """The car stands for `minutes` of racing from now, or from the morning's start. Driving off ends it."""

    kind: Literal["delay"] = "delay"
    minutes: Minutes

    def __str__(self) -> str:
        return f"A delay of {self.minutes:g} min"


class Penalty(Spec):
    """`minutes` more to serve at the next stop, or the one that the car is at. After the last stop it is a delay."""

    kind: Literal["penalty"] = "penalty"
    minutes: Minutes

    def __str__(self) -> str:
        return f"A penalty of {self.minutes:g} min"


class DeadString(Spec):
    """The array has just lost `share` of its power, for good."""

    kind: Literal["dead_string"] = "dead_string"
    share: Annotated[float, Field(strict=True, gt=0, le=0.95)]

    def __str__(self) -> str:
        return f"The array has lost {self.share:.0%}"


class CorrectSoc(Spec):
    """The pack is at `soc`. From now on its voltage is read to agree."""

    kind: Literal["soc"] = "soc"
    soc: Fraction

    def __str__(self) -> str:
        return f"The pack is at {self.soc:.0%}"


class CorrectKm(Spec):
    kind: Literal["km"] = "km"
    km: NonNegative

    def __str__(self) -> str:
        return f"The car is at km {self.km:g}"


class ByHand(Spec):
    """The whole position, as `replan` takes it. It needs no telemetry, since its `time` moves the clock on."""

    kind: Literal["position"] = "position"
    km: NonNegative
    soc: Fraction
    time: Moment | None = None
    minutes_left: NonNegative | None = None
    overrun_min: NonNegative | None = None
    loops: str | None = None

    def __str__(self) -> str:
        return f"The car is at km {self.km:g} with {self.soc:.0%}"


class Camp(Spec):
    """The day that is being driven, or else the next, ends at `km`."""

    kind: Literal["camp"] = "camp"
    km: NonNegative

    def __str__(self) -> str:
        return f"Camp at km {self.km:g}"


class LoopsDriven(Spec):
    """The car has driven `loop` `count` times, with any that it is on. The distance that it has driven stands."""

    kind: Literal["loops"] = "loops"
    loop: str
    count: Annotated[int, Field(ge=0, le=MAX_LOOPS)]

    def __str__(self) -> str:
        return f"Loops at {self.loop}: {self.count}"


class NewForecast(Spec):
    """Any weather file. The journal keeps a copy, so the file may then be overwritten or removed."""

    kind: Literal["forecast"] = "forecast"
    path: str

    def __str__(self) -> str:
        return f"A new forecast, {Path(self.path).name}"


Note = SunShare | Delay | Penalty | DeadString | CorrectSoc | CorrectKm | ByHand | Camp | LoopsDriven | NewForecast
_KINDS: dict[str, type[Note]] = {kind.model_fields["kind"].default: kind for kind in get_args(Note)}


@dataclass(frozen=True)
class Told:
    """A note in the journal."""

    id: int
    time_s: float
    note: Note


def describe_note(note: Note, measure: Measure) -> str:
    """As `str` has it, but with its place in the case's units."""
    if isinstance(note, CorrectKm | ByHand | Camp):
        return str(note).replace(f"km {note.km:g}", measure.exactly_at(note.km * KM))
    return str(note)


def read_note(data: Any) -> Note:
    """From a mapping such as `{"kind": "delay", "minutes": 20}`. Raises `InputError`."""
    kind = data.get("kind") if isinstance(data, dict) else None
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"note: kind: should be one of {', '.join(_KINDS)}.")
    return validate(_KINDS[kind], data, lambda _: "note")
