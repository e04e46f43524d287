"""The driver's pages, a day each, in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from strategy.optimize.card.correction import OFF_BY, Correction, DayCorrections
from strategy.race.card import Stretch, card_measure, day_ends, is_on_a_track
from strategy.race.replay import Replay
from strategy.race.summary import LoopCount
from strategy.report.card.halts import Row
from strategy.report.card.notes import say_day_notes
from strategy.report.card.rows import build_day_rows
from strategy.rules.rulebook import SAME_PLACE_M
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
    notes: list[str]

    @property
    def corrects_low(self) -> bool:
        return any(line.if_behind not in ("", _NO_CORRECTION) for line in self.lines)

    @property
    def corrects_high(self) -> bool:
        return any(line.if_ahead not in ("", _NO_CORRECTION) for line in self.lines)

    @property
    def height(self) -> int:
        """In lines of text, roughly: two signs fit on one."""
        return sum(max(1, math.ceil(len(line.signs) / 2)) for line in self.lines) + 2 * len(self.notes)


def build_days(card: Replay, counts: Sequence[LoopCount] = ()) -> list[Day]:
    """`counts` are the plan's loops."""
    case, measure, found = card.course.case, card_measure(card.course.case), []
    for start in card.of_kind("start"):
        corrections = DayCorrections(card, start.day, measure.speed)
        lines = [_build_line(card, row, corrections, measure) for row in build_day_rows(card, start.day, measure)]
        date = case.calendar.local(start.time_s)
        found.append(Day(start.day, f"{date:%A} {date.day} {date:%B}", lines, say_day_notes(card, start.day, counts)))
    return found


def say_origin(card: Replay, made: datetime) -> str:
    """What tells this card from the one before it."""
    case = card.course.case
    start, zone = case.start, case.calendar.zone
    state = f"{card_measure(case).exactly_at(start.distance_m)} on {case.calendar.say(start.time_s)}"
    words = f"Made {_format_date(made.astimezone(zone))} race time, from {state} with {start.soc:.0%}."
    if case.source.forecast and (issued_s := case.source.forecast.stations[0].issued_s):
        words += f" Forecast of {_format_date(case.calendar.local(issued_s))}."
    return words


def say_how_to_correct(day: Day, measure: Measure) -> str:
    if not day.corrects_low and not day.corrects_high:
        return (
            f"Compare the SoC as you pass a row. Today has no time to spare for slowing: if it is {OFF_BY:.0%} low, "
            "ask for a new plan. If it is high, keep the charge."
        )
    return (
        f"Compare the SoC as you pass a row. If it is {OFF_BY:.0%} low{' or high' * day.corrects_high}, change the "
        f"bold speeds by the {measure.speed_word} shown as far as the {measure.place_word} shown, and the day ends on "
        f"the card's SoC. For {_MOST_DOUBLED:.0%}, double the change. "
        "For more, or if low at a dash, ask for a new plan."
    ) + " If it is high, keep the charge." * (not day.corrects_high)


def _format_date(moment: datetime) -> str:
    return f"{moment.day} {moment:%b %Y %H:%M}"


def _build_line(card: Replay, row: Row, corrections: DayCorrections, measure: Measure) -> Line:
    speed, what, if_behind, if_ahead = "", row.words, "", ""
    if row.kind == "drive":
        (part,) = row.parts
        speed = str(measure.whole_speed(part.speed))
        what = f"to {_name_end(card, part, measure)}" + ", at the limit" * part.limited + _say_lap_time(card, part)
    if row.kind in ("drive", "check", "loop"):
        if_behind = _say_correction(corrections.if_behind(row.distance_m), measure)
        # With loops, charge that is spent on arriving early might have bought another.
        if_ahead = "" if card.course.case.layout else _say_correction(corrections.if_ahead(row.distance_m), measure)
    return Line(
        kind=row.kind,
        place=measure.place(row.distance_m),
        speed=speed,
        what=what,
        signs=[_build_sign(part, measure) for part in row.parts] if row.kind == "zone" else [],
        time=f"{card.course.case.calendar.local(row.time_s + 0.5):%H:%M}",
        soc=f"{row.soc:.0%}",
        if_behind=if_behind,
        if_ahead=if_ahead,
    )


def _name_end(card: Replay, part: Stretch, measure: Measure) -> str:
    case, end = card.course.case, day_ends(card, part.day)[1]
    if is_on_a_track(case) or abs(end.distance_m - part.to_m) > SAME_PLACE_M:
        return measure.exactly_at(part.to_m)
    return "the finish" if end.kind == "finish" else "the stage's end" if part.day in case.stage_days else "camp"


def _say_lap_time(card: Replay, part: Stretch) -> str:
    """A clear lap's. The times in the rows also allow for unplanned stops."""
    course, layout = card.course, card.course.case.layout
    if not (layout and layout.base.is_track):
        return ""
    metres = np.diff(np.maximum(course.cell_edges, layout.laps[-1].start_m))
    lap_s = float((metres / np.minimum(part.speed, course.top_speed)).sum()) * layout.base.road.length_m / metres.sum()
    return f": {round(lap_s) // 60}:{round(lap_s) % 60:02d} a lap"


def _build_sign(part: Stretch, measure: Measure) -> Sign:
    return Sign(measure.whole_speed(part.speed), part.limited, measure.place(part.to_m))


def _say_correction(correction: Correction | None, measure: Measure) -> str:
    if correction is None:
        return _NO_CORRECTION
    if correction.stand_s:
        return f"stand {correction.stand_s / MINUTE:.0f} min"
    if not correction.change:
        return "hold"
    change = f"{round(correction.change / measure.speed):+}".replace("-", "\N{MINUS SIGN}")
    return f"{change} to {measure.rough_place(correction.until_m, up=correction.change < 0)}"
