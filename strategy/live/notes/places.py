"""Notes that give a place or a distance. Each can be worded in the race's own units."""

from abc import abstractmethod
from typing import Literal

from strategy.files.spec import Fraction, NonNegative, Spec
from strategy.files.times import Moment
from strategy.live.notes.energy import say_charge
from strategy.rules.race_table import AmendmentSpec
from strategy.units import KM, METRIC, Measure


class PlaceNote(Spec):
    """A note whose words depend on the units."""

    @abstractmethod
    def describe(self, measure: Measure | None) -> str:
        """Put the note into words. Its place is in the units of `measure`, or else in km as it was given."""

    def __str__(self) -> str:
        return self.describe(None)


class CorrectKm(PlaceNote):
    """The car is at `km`, counting any loops. The stops behind that place count as served."""

    kind: Literal["km"] = "km"
    km: NonNegative

    def describe(self, measure: Measure | None) -> str:
        return f"The car is at {_say_place(self.km, measure)}"


class ByHand(PlaceNote):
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

    def describe(self, measure: Measure | None) -> str:
        return f"The car is at {_say_place(self.km, measure)} with {say_charge(self.soc, self.ah, self.volts)}"


class Camp(PlaceNote):
    """The day that is being driven, or else the next, ends at `km`."""

    kind: Literal["camp"] = "camp"
    km: NonNegative

    def describe(self, measure: Measure | None) -> str:
        return f"Camp at {_say_place(self.km, measure)}"


class OffTrailer(PlaceNote):
    """The car has been unloaded at `km`, by default where GPS has it. The road up to there counts as trailered."""

    kind: Literal["off_trailer"] = "off_trailer"
    km: NonNegative | None = None

    def describe(self, measure: Measure | None) -> str:
        return "The car is off its trailer" + ("" if self.km is None else f", at {_say_place(self.km, measure)}")


class Trailered(PlaceNote):
    """Set the total `km` on the trailer so far. The car is off the trailer, and its position does not change."""

    kind: Literal["trailered"] = "trailered"
    km: NonNegative

    def describe(self, measure: Measure | None) -> str:
        return f"Trailered so far: {(measure or METRIC).length(self.km * KM, 1)}"


class Amend(AmendmentSpec, PlaceNote):
    """The organiser has changed one thing, from `time` on, which is by default now. The keys are `race.amendments`'.

    Give a `stop` with its new `km` or `closes`, or `cancelled`; or `drive_hours`, for one `day` or all; or `finish_km`.
    """

    kind: Literal["amendment"] = "amendment"
    time: Moment = ""

    def describe(self, measure: Measure | None) -> str:
        if self.finish_km is not None:
            return f"The finish is moved to {_say_place(self.finish_km, measure)}"
        if self.drive_hours:
            opens, closes = self.drive_hours
            days = f"Day {self.day}'s" if self.day else "Each day's"
            return f"{days} hours are {opens:%H:%M} to {closes:%H:%M}"
        changes = ["is cancelled"] if self.cancelled else []
        changes += [] if self.km is None else [f"is moved to {_say_place(self.km, measure)}"]
        changes += [f"closes on {self.closes}"] if self.closes else []
        return f"{self.stop} {' and '.join(changes)}"


def _say_place(km: float, measure: Measure | None) -> str:
    return measure.exactly_at(km * KM) if measure else f"km {km:g}"
