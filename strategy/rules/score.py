"""How a race ranks its cars: a `Scoring` turns the `Ledger` of one car's race into a `Score`.

Everything that compares two results, such as a what-if or a batch, compares their scores. To add a way of ranking,
write a class with the members of `Scoring`, and return it from `Case.scoring`.
"""

from dataclasses import dataclass, field
from typing import Any, Protocol

from strategy.units import HOUR, KM, MINUTE, Measure, format_duration

# A score is rounded, so that floating-point noise does not decide between two results.
_HOUR_DECIMALS = 4  # about a third of a second
_PROGRESS_DECIMALS = 2  # ten metres, where progress is in km


@dataclass(frozen=True, kw_only=True)
class Ledger:
    """The facts that the officials record about one car. They cover the whole race, from the start line.

    The officials do not see the pack. A car that met its SoC floor, or another limit of its own, has already paid for
    that in time or in distance, so its ledger is like any other.
    """

    has_completed_route: bool  # It drove the whole base route, and was in time at every stop.
    has_reached_finish: bool = False  # the same, but perhaps with some of the way on its trailer
    timed_s: float  # the race clock at the end, less the waits after stages and the time on the trailer
    counted_m: float  # the distance driven, less loops that do not count and less distance penalties
    trailered_m: float = 0.0  # the distance on the trailer, which is not in `counted_m`
    unserved_s: float = 0.0  # time penalties that are still owed
    laps: float = 0.0  # on a track: `counted_m` in laps
    stops_in_race: int = 0  # control stops and checkpoints
    stops_completed: int = 0  # those of them that the car reached in time
    last_arrival_s: float = 0.0  # the race clock when it reached the last of those, or the latest that this can be
    last_stop: str | None = None  # that stop's name, if the time of arrival is known
    missed_stop: str | None = None  # the name of the stop that had closed, which ended the car's race
    was_too_slow: bool = False  # It drove under the race's minimum speed. The rules fix no penalty for that.


@dataclass(frozen=True, order=True)
class Score:
    """A car's official result. Of two scores from one race, the greater ranks better.

    `order` is three numbers, compared from left to right:

    1. 1 if the car completed the route, and 0 if it did not.
    2. Its progress, in whatever the race counts: control stops, km or laps.
    3. Its time in hours, made negative so that less time is greater.
    """

    order: tuple[float, ...]
    text: str = field(compare=False)

    @classmethod
    def from_json(cls, stored: dict[str, Any] | None) -> "Score | None":
        """Rebuild a score from a summary's `score`, which may be missing."""
        return None if stored is None else cls(tuple(map(float, stored["order"])), str(stored["text"]))

    @property
    def is_complete(self) -> bool:
        return bool(self.order[0])

    @property
    def hours(self) -> float:
        return -self.order[2]


class Scoring(Protocol):
    """One way to rank a race. `is_by_distance` says whether distance, not time, ranks cars that complete the route."""

    name: str
    is_by_distance: bool

    def score(self, ledger: Ledger, measure: Measure) -> Score:
        """Score one car's race. The score's text is in the units of `measure`."""


class ElapsedTime:
    """The quickest finisher wins. Cars that do not finish come after all that do, and rank by how far they got."""

    name = "elapsed_time"
    is_by_distance = False

    def score(self, ledger: Ledger, measure: Measure) -> Score:
        if ledger.has_completed_route:
            return _build_score(ledger, 0, ledger.timed_s, f"Finishes in {format_duration(ledger.timed_s / HOUR)}")
        text = f"Gets to {measure.at(ledger.counted_m, 1)}, but {_say_why_incomplete(ledger)}"
        return _build_score(ledger, ledger.counted_m / KM, ledger.timed_s, text)


class ControlStops(ElapsedTime):
    """The quickest finisher wins. The others rank by control stops completed, then by their arrival at the last one.

    Distance does not count. This is the World Solar Challenge's rule (clauses 4.2.9 and 4.2.10 of 2027).
    """

    name = "control_stops"

    def score(self, ledger: Ledger, measure: Measure) -> Score:
        if ledger.has_completed_route:
            return super().score(ledger, measure)
        text = f"Completes {ledger.stops_completed} of {ledger.stops_in_race} control stops"
        if ledger.last_stop:
            text += f", reaching {ledger.last_stop} after {format_duration(ledger.last_arrival_s / HOUR)} of racing"
        text += f", but {_say_why_incomplete(ledger)}"
        return _build_score(ledger, ledger.stops_completed, ledger.last_arrival_s, text)


class Distance:
    """Cars that complete the base route come first. In each group the most distance wins, and then the least time.

    This is the rule of the American Solar Challenge (clause 12.3 of 2026) and of the Sasol Solar Challenge.
    """

    name = "distance"
    is_by_distance = True

    def score(self, ledger: Ledger, measure: Measure) -> Score:
        counted = measure.length(ledger.counted_m, 1)
        if ledger.has_completed_route:
            text = f"Completes the route and counts {counted}, in {format_duration(ledger.timed_s / HOUR)}"
            ending = ""
        elif ledger.trailered_m:
            text = f"Counts {counted} and trailers {measure.length(ledger.trailered_m, 1)}"
            if not ledger.has_reached_finish:
                text += f", and {_say_why_incomplete(ledger)}"
            ending = ", so it ranks below every car that drives the whole route"
        else:
            text = f"Counts {counted}, but {_say_why_incomplete(ledger)}"
            ending = ", so it ranks below every car that finishes"
        return _build_score(ledger, ledger.counted_m / KM, ledger.timed_s, text, ending)


class Laps:
    """On a track the most laps win, less any penalties. Time breaks a tie."""

    name = "laps"
    is_by_distance = True

    def score(self, ledger: Ledger, measure: Measure) -> Score:
        laps = round(ledger.laps, _PROGRESS_DECIMALS)
        text = f"Counts {laps:g} {'lap' if laps == 1 else 'laps'} ({measure.length(ledger.counted_m, 1)})"
        return _build_score(ledger, laps, ledger.timed_s, text)


_ALL: list[Scoring] = [ElapsedTime(), ControlStops(), Distance(), Laps()]
SCORINGS = {scoring.name: scoring for scoring in _ALL}


def _build_score(ledger: Ledger, progress: float, time_s: float, text: str, ending: str = "") -> Score:
    """Round the three numbers and end the sentence. Penalties that were not served are added to `time_s` here."""
    hours = (time_s + ledger.unserved_s) / HOUR
    order = (
        int(ledger.has_completed_route),
        round(float(progress), _PROGRESS_DECIMALS),
        0.0 - round(float(hours), _HOUR_DECIMALS),  # A plain minus sign would write no time as -0.0.
    )
    if ledger.unserved_s >= MINUTE / 2:
        text += f", plus {ledger.unserved_s / MINUTE:.0f} min of penalties not served"
    if ledger.was_too_slow:
        text += ", before any penalty for driving under the minimum speed"
    return Score(order, f"{text}{ending}.")


def _say_why_incomplete(ledger: Ledger) -> str:
    if ledger.missed_stop:
        return f"misses {ledger.missed_stop}"
    return "goes part of the way by trailer" if ledger.has_reached_finish else "does not finish"
