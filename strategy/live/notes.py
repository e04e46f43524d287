"""What the strategist can tell the loop. Each note takes effect at the race's clock when it is told, and can be undone.

Give a note's fields by keyword, and pass it to `Live.tell`. Shares and SoC are fractions, and places are in km from the
start line. Times are ISO 8601, or like "day 2 10:40" or "10:40". A value out of range raises a `ValueError`.

>>> print(SunShare(share=0.4, until="day 2 14:00"))
The sun is 40% of forecast until day 2 14:00
>>> read_note({"kind": "delay", "minutes": 20}) == Delay(minutes=20)
True
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, StrictBool

from strategy.case.plan_table import MAX_LOOPS
from strategy.errors import InputError
from strategy.files.spec import Fraction, NonNegative, Spec, validate
from strategy.files.times import Moment
from strategy.rules.race_table import MAX_DAYS, AmendmentSpec
from strategy.telemetry.checks.faults import Sensor
from strategy.units import KM, METRIC, Measure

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


class PackChange(Spec):
    """The pack's cells have changed. With no fields, it says that they are as they were last told.

    `bypassed` is how many series groups are now dead or bypassed, in all. After modules are `swapped`, the SoC is read
    afresh from the voltage. `capacity` is the pack's Ah as a share of the case's, if cells in parallel have changed.
    """

    kind: Literal["pack"] = "pack"
    bypassed: Annotated[int, Field(ge=0, le=1000)] | None = None
    swapped: StrictBool = False
    capacity: Annotated[float, Field(strict=True, ge=0.1, le=2)] | None = None

    def __str__(self) -> str:
        changes = []
        if self.bypassed is not None:
            changes.append(f"{self.bypassed or 'no'} series group{'' if self.bypassed == 1 else 's'} out")
        if self.swapped:
            changes.append("swapped modules")
        if self.capacity is not None:
            changes.append(f"{self.capacity:.0%} of its capacity")
        return f"The pack has {' and '.join(changes) or 'not changed'}"


class CorrectSoc(Spec):
    """The pack is at `soc`, or has `ah` left, or rests at `volts`. From now on its voltage is read to agree."""

    kind: Literal["soc"] = "soc"
    soc: Fraction | None = None
    ah: NonNegative | None = None
    volts: NonNegative | None = None

    def __str__(self) -> str:
        return f"The pack is at {_say_charge(self)}"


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
    `ah` (left in the pack) or `volts` (at rest) may be given in place of `soc`.
    """

    kind: Literal["position"] = "position"
    km: NonNegative
    soc: Fraction | None = None
    time: Moment | None = None
    minutes_left: NonNegative | None = None
    overrun_min: NonNegative | None = None
    loops: str | None = None
    ah: NonNegative | None = None
    volts: NonNegative | None = None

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


class AtStop(Spec):
    """The car is at `stop`, given by its name or id. Without `minutes_left`, its time counts from when it halted."""

    kind: Literal["at_stop"] = "at_stop"
    stop: str
    minutes_left: Annotated[float, Field(strict=True, ge=0, le=1440)] | None = None

    def __str__(self) -> str:
        left = "" if self.minutes_left is None else f", with {self.minutes_left:g} min left"
        return f"The car is at {self.stop}{left}"


class StopServed(Spec):
    """The car has served `stop`, given by its name or id. With `served=False`, its halt was not that stop."""

    kind: Literal["stop_served"] = "stop_served"
    stop: str
    served: StrictBool = True

    def __str__(self) -> str:
        return f"{self.stop} has {'' if self.served else 'not '}been served"


class Overrun(Spec):
    """The car drove `minutes` past the close of `day`, by default the last that closed. An early stop is negative."""

    kind: Literal["overrun"] = "overrun"
    minutes: Annotated[float, Field(strict=True, ge=-1440, le=1440)]
    day: Annotated[int, Field(ge=1, le=MAX_DAYS)] | None = None

    def __str__(self) -> str:
        overrun = f"An overrun of {self.minutes:g} min" if self.minutes else "No overrun"
        return f"{overrun} on day {self.day}" if self.day else overrun


class Finished(Spec):
    """The car crossed the finish line at `time`, by default when it halted. With `finished=False`, it has not yet."""

    kind: Literal["finished"] = "finished"
    finished: StrictBool = True
    time: Moment | None = None

    def __str__(self) -> str:
        if not self.finished:
            return "The car has not finished"
        return f"The car finished on {self.time}" if self.time else "The car has finished"


class OnTrailer(Spec):
    """The car is on its trailer, on the way `to` a stop or else to the end of this leg. Driving off ends the ride."""

    kind: Literal["on_trailer"] = "on_trailer"
    to: str | None = None

    def __str__(self) -> str:
        return f"The car is on its trailer, to {self.to}" if self.to else "The car is on its trailer"


class OffTrailer(Spec):
    """The car has been unloaded at `km`, by default where GPS has it. The road up to there counts as trailered."""

    kind: Literal["off_trailer"] = "off_trailer"
    km: NonNegative | None = None

    def __str__(self) -> str:
        return describe_note(self)


class Trailered(Spec):
    """Set the total `km` on the trailer so far. The car is off the trailer, and its position does not change."""

    kind: Literal["trailered"] = "trailered"
    km: NonNegative

    def __str__(self) -> str:
        return describe_note(self)


class Amend(AmendmentSpec):
    """The organiser has changed one thing, from `time` on, which is by default now. The keys are `race.amendments`'.

    Give a `stop` with its new `km` or `closes`, or `cancelled`; or `drive_hours`, for one `day` or all; or `finish_km`.
    """

    kind: Literal["amendment"] = "amendment"
    time: Moment = ""

    def __str__(self) -> str:
        return describe_note(self)


class Confirm(Spec):
    """The conclusion with the id `event` in `View.events` is right. `about` is its text, for the list of notes."""

    kind: Literal["confirm"] = "confirm"
    event: str
    about: str = ""

    def __str__(self) -> str:
        return f"Confirmed: {self.about or self.event}"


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

    def say_place(km: float) -> str:
        return measure.exactly_at(km * KM) if measure else f"km {km:g}"

    match note:
        case CorrectKm():
            return f"The car is at {say_place(note.km)}"
        case ByHand():
            return f"The car is at {say_place(note.km)} with {_say_charge(note)}"
        case Camp():
            return f"Camp at {say_place(note.km)}"
        case OffTrailer():
            return "The car is off its trailer" + ("" if note.km is None else f", at {say_place(note.km)}")
        case Trailered():
            return f"Trailered so far: {(measure or METRIC).length(note.km * KM, 1)}"
        case Amend(finish_km=float(km)):
            return f"The finish is moved to {say_place(km)}"
        case Amend(drive_hours=(opens, closes)):
            days = f"Day {note.day}'s" if note.day else "Each day's"
            return f"{days} hours are {opens:%H:%M} to {closes:%H:%M}"
        case Amend():
            changes = ["is cancelled"] if note.cancelled else []
            changes += [] if note.km is None else [f"is moved to {say_place(note.km)}"]
            changes += [f"closes on {note.closes}"] if note.closes else []
            return f"{note.stop} {' and '.join(changes)}"
    return str(note)


def _say_charge(note: CorrectSoc | ByHand) -> str:
    if note.ah is not None:
        return f"{note.ah:g} Ah"
    return f"{note.soc or 0:.0%}" if note.volts is None else f"{note.volts:g} V"


def read_note(data: Any) -> Note:
    """Make a note from a dict of its `kind` and fields. Raise `InputError` if they are not valid."""
    kind = data.get("kind") if isinstance(data, dict) else None
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError("unknown_note_kind", "note: kind: should be one of {kinds}.", kinds=list(_KINDS))
    return validate(_KINDS[kind], data, lambda _: "note")
