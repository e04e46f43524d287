"""The driver's pages, a day each, in words."""

import math
from dataclasses import dataclass
from datetime import datetime

from strategy.optimize.card.correction import OFF_BY, Correction, DayCorrections
from strategy.race.card import Stretch
from strategy.race.course import SAME_PLACE_M
from strategy.race.replay import Replay
from strategy.report.card_rows import Row, day_rows
from strategy.units import MINUTE, Measure

_NO_CORRECTION = "\N{EN DASH}"
_MOST_DOUBLED = 2 * OFF_BY  # A correction is right to first order, so it is not scaled further than this.


@dataclass(frozen=True)
class Sign:
    """A part of a slow zone: a limit, or the card's speed in the gap between two."""

    speed: int
    is_limit: bool
    until: str


@dataclass(frozen=True)
class Line:
    """Only a line whose `kind` is `drive` has a `speed`, and that is within the limit all the way to the next."""

    kind: str
    place: str
    speed: str
    what: str
    signs: list[Sign]
    time: str
    soc: str
    if_behind: str
    if_ahead: str


@dataclass(frozen=True)
class Day:
    number: int
    date: str
    lines: list[Line]

    @property
    def height(self) -> int:
        """In lines of text, roughly: two signs fit on one."""
        return sum(max(1, math.ceil(len(line.signs) / 2)) for line in self.lines)


def days(card: Replay, measure: Measure) -> list[Day]:
    found = []
    for start in card.of_kind("start"):
        corrections = DayCorrections(card, start.day, measure.speed)
        lines = [_line(card, row, corrections, measure) for row in day_rows(card, start.day, measure)]
        date = card.course.case.calendar.local(start.time_s)
        found.append(Day(start.day, f"{date:%A} {date.day} {date:%B}", lines))
    return found


def origin(card: Replay, made: datetime, measure: Measure) -> str:
    """What tells this card from the one before it."""
    case = card.course.case
    start, zone = case.start, case.calendar.zone
    state = f"{measure.distance_word} {measure.place(start.distance_m)} on {case.calendar.say(start.time_s)}"
    words = f"Made {_moment(made.astimezone(zone))} race time, from {state} with {start.soc:.0%}."
    if case.source.forecast and (issued_s := case.source.forecast.stations[0].issued_s):
        words += f" Forecast of {_moment(case.calendar.local(issued_s))}."
    return words


def how_to_correct(measure: Measure) -> str:
    return (
        f"Compare the SoC as you pass a row. If it is {OFF_BY:.0%} low or high, change the bold speeds by the "
        f"{measure.speed_word} shown as far as the {measure.distance_word} shown, and the day ends on the card's SoC. "
        f"For {_MOST_DOUBLED:.0%}, double the change. For more, or if low at a dash, ask for a new plan."
    )


def _moment(moment: datetime) -> str:
    return f"{moment.day} {moment:%b %Y %H:%M}"


def _line(card: Replay, row: Row, corrections: DayCorrections, measure: Measure) -> Line:
    speed, what, if_behind, if_ahead = "", row.words, "", ""
    if row.kind == "drive":
        (part,) = row.parts
        speed = str(measure.whole_speed(part.speed))
        what = f"to {_end_of(card, part, measure)}" + ", at the limit" * part.limited
    if row.kind in ("drive", "check"):
        if_behind = _correction(corrections.if_behind(row.distance_m), measure)
        if_ahead = _correction(corrections.if_ahead(row.distance_m), measure)
    return Line(
        kind=row.kind,
        place=measure.place(row.distance_m),
        speed=speed,
        what=what,
        signs=[_sign(part, measure) for part in row.parts] if row.kind == "zone" else [],
        time=f"{card.course.case.calendar.local(row.time_s + 0.5):%H:%M}",
        soc=f"{row.soc:.0%}",
        if_behind=if_behind,
        if_ahead=if_ahead,
    )


def _end_of(card: Replay, part: Stretch, measure: Measure) -> str:
    for end in card.of_kind("camp", "finish"):
        if abs(end.distance_m - part.to_m) <= SAME_PLACE_M:
            return "camp" if end.kind == "camp" else "the finish"
    return f"{measure.distance_word} {measure.place(part.to_m)}"


def _sign(part: Stretch, measure: Measure) -> Sign:
    return Sign(measure.whole_speed(part.speed), part.limited, measure.place(part.to_m))


def _correction(correction: Correction | None, measure: Measure) -> str:
    if correction is None:
        return _NO_CORRECTION
    if correction.stand_s:
        return f"stand {correction.stand_s / MINUTE:.0f} min"
    if not correction.change:
        return "hold"
    change = f"{round(correction.change / measure.speed):+}".replace("-", "\N{MINUS SIGN}")
    return f"{change} to {measure.rough_place(correction.until_m, up=correction.change < 0)}"
