"""What the strategist can tell the loop. Each note takes effect at the race's clock when it is told, and can be undone.

Give a note's fields by keyword, and pass it to `Live.tell`. Shares and SoC are fractions, and places are in km from the
start line. Times are ISO 8601 or like "day 2 10:40". A value out of range raises a `ValueError`.

>>> print(SunShare(share=0.4, until="day 2 14:00"))
The sun is 40% of forecast until day 2 14:00
>>> read_note({"kind": "delay", "minutes": 20}) == Delay(minutes=20)
True
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field

from strategy.case.plan_table import MAX_LOOPS
from strategy.errors import InputError
from strategy.files.spec import Fraction, NonNegative, Spec, validate
from strategy.files.times import Moment
from strategy.telemetry.checks.faults import Sensor
from strategy.units import KM, Measure

Minutes = Annotated[float, Field(strict=True, gt=0, le=1440)]


class SunShare(Spec):
    """The sun gives `share` of the forecast's light, from 0 to 2, `until` a time or else until midnight."""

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
    """The car must serve `minutes` more at this stop or the next. After the last stop, a penalty is a delay."""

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
    """The car is at `km`, counting any loops. The stops behind that place count as served."""

    kind: Literal["km"] = "km"
    km: NonNegative

    def __str__(self) -> str:
        return describe_note(self)


class ByHand(Spec):
    """The car is at `km` with `soc`. This needs no telemetry, since its `time` moves the race's clock on.

    As in `replan`, `minutes_left` is what remains of the stop that the car is at, `overrun_min` is how long it drove
    past the last close, and `loops` are those that `km` counts, such as "Hub=2". By default they are as advised.
    """

    kind: Literal["position"] = "position"
    km: NonNegative
    soc: Fraction
    time: Moment | None = None
    minutes_left: NonNegative | None = None
    overrun_min: NonNegative | None = None
    loops: str | None = None

    def __str__(self) -> str:
        return describe_note(self)


class Camp(Spec):
    """The day that is being driven, or else the next, ends at `km`."""

    kind: Literal["camp"] = "camp"
    km: NonNegative

    def __str__(self) -> str:
        return describe_note(self)


class LoopsDriven(Spec):
    """The car has driven the loop named `loop` `count` times, including the one it is on. Its km does not change."""

    kind: Literal["loops"] = "loops"
    loop: str
    count: Annotated[int, Field(ge=0, le=MAX_LOOPS)]

    def __str__(self) -> str:
        return f"Loops at {self.loop}: {self.count}"


class CorrectClock(Spec):
    """The logger's clock is wrong: add `minutes` to its times, or give the true `time` of the last row.

    This corrects the rows `since` the last jump or long silence in their times, or all of them from the start.
    `run` is filled in when the note is told: it numbers the stretch of rows that began with that jump.
    """

    kind: Literal["clock"] = "clock"
    minutes: Annotated[float, Field(strict=True, ge=-1e8, le=1e8)] | None = None
    time: Moment | None = None
    since: Literal["jump", "start"] = "jump"
    run: Annotated[int, Field(ge=0)] | None = None

    def __str__(self) -> str:
        rows = "from the start" if self.since == "start" else "since their last jump"
        if self.minutes is None:
            return f"The last row is from {self.time}"
        if not self.minutes:
            return f"The logger's times are right {rows}"
        return f"The logger's times are moved by {self.minutes:+.10g} min {rows}"


class CorrectSensor(Spec):
    """The true value of a `sensor` is its reading times `gain`, plus `offset`. A `gain` of -1 mends a reversed sign.

    `use` is "checked" as usual, "always" to overrule the checks, or "never". The note holds from the time `since`,
    which is by default the start of the sensor's present fault, until the next note for that sensor.
    `offset` is in km/h, km, V, A, W, W/m2 or m/s. GPS takes neither a gain nor an offset.
    """

    kind: Literal["sensor"] = "sensor"
    sensor: Sensor
    gain: Annotated[float, Field(strict=True, ge=-1e6, le=1e6)] = 1.0
    offset: Annotated[float, Field(strict=True, ge=-1e6, le=1e6)] = 0.0
    use: Literal["checked", "always", "never"] = "checked"
    since: Moment | None = None

    def __str__(self) -> str:
        changes = [f"multiplied by {self.gain:.4g}"] if self.gain != 1 else []
        changes += [f"moved by {self.offset:+.4g}"] if self.offset else []
        changes += {"checked": [], "always": ["always believed"], "never": ["not used"]}[self.use]
        return f"The {self.sensor} reading is {' and '.join(changes) or 'checked as usual'}"


class NewForecast(Spec):
    """The weather file at `path` is the new forecast. The journal keeps a copy, so the file may then be removed."""

    kind: Literal["forecast"] = "forecast"
    path: str

    def __str__(self) -> str:
        return f"A new forecast, {Path(self.path).name}"


Note = (
    SunShare
    | Delay
    | Penalty
    | DeadString
    | CorrectSoc
    | CorrectKm
    | ByHand
    | Camp
    | LoopsDriven
    | NewForecast
    | CorrectClock
    | CorrectSensor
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
    if not isinstance(note, CorrectKm | ByHand | Camp):
        return str(note)
    place = measure.exactly_at(note.km * KM) if measure else f"km {note.km:g}"
    if isinstance(note, ByHand):
        return f"The car is at {place} with {note.soc:.0%}"
    return f"Camp at {place}" if isinstance(note, Camp) else f"The car is at {place}"


def read_note(data: Any) -> Note:
    """Make a note from a dict of its `kind` and fields. Raise `InputError` if they are not valid."""
    kind = data.get("kind") if isinstance(data, dict) else None
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError("unknown_note_kind", "note: kind: should be one of {kinds}.", kinds=list(_KINDS))
    return validate(_KINDS[kind], data, lambda _: "note")
