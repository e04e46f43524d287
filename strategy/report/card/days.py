"""The text of the pace card, which has a page for each day."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from strategy.optimize.card.correction import OFF_BY, Correction, DayCorrections
from strategy.race.card import Stretch, card_measure, find_day_ends
from strategy.race.course import Course, posted_limit
from strategy.race.replay import Replay
from strategy.race.summary import GoNoGo, LoopCount
from strategy.report.card.halts import Row
from strategy.report.card.notes import say_day_notes, tabulate_day_choices
from strategy.report.card.rows import build_day_rows
from strategy.report.common.sections import Section
from strategy.report.common.words import format_clock
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import MINUTE, Measure

_NO_CORRECTION = "\N{EN DASH}"
_MOST_DOUBLED = 2 * OFF_BY  # A correction is a linear estimate, so the driver may double it but no more.


@dataclass(frozen=True)
class Sign:
    """One part of a slow zone: a speed limit, or the card's speed in the gap between two limits.

    A limit that `is_posted` is on a road sign. Any other is the speed that traffic or road works are expected to allow.
    """

    speed: int
    is_limit: bool
    until: str
    is_posted: bool


@dataclass(frozen=True)
class Line:
    """A `Row` as it is printed. Only a `drive` line has a `speed`, which is legal all the way to the next line."""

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
    """One page of the card."""

    number: int
    date: str
    lines: list[Line]
    notes: list[str]
    choices: list[Section]  # go/no-go tables

    @property
    def corrects_low(self) -> bool:
        return any(line.if_behind not in ("", _NO_CORRECTION) for line in self.lines)

    @property
    def corrects_high(self) -> bool:
        return any(line.if_ahead not in ("", _NO_CORRECTION) for line in self.lines)

    @property
    def height(self) -> int:
        """About how many lines of text the page needs. Each sign has a line."""
        return sum(max(1, len(line.signs)) for line in self.lines) + 2 * self.note_count

    @property
    def note_count(self) -> int:
        """How many notes would take as much room as the notes and the tables under the rows."""
        return len(self.notes) + sum(2 + len(table.rows) // 4 for table in self.choices)


def build_days(card: Replay, loops: Sequence[LoopCount] = (), tables: Sequence[GoNoGo] = ()) -> list[Day]:
    """Word every page of a card. `loops` are the plan's, with their last calls, and `tables` say when to start one."""
    case = card.course.case
    measure = card_measure(case)
    days = []
    for start in card.of_kind("start"):
        corrections = DayCorrections(card, start.day, measure.speed)
        lines = [_build_line(card, row, corrections, measure) for row in build_day_rows(card, start.day, measure)]
        date = case.calendar.local(start.time_s)
        notes = say_day_notes(card, start.day, loops)
        choices = tabulate_day_choices(card, start.day, tables)
        days.append(Day(start.day, f"{date:%A} {date.day} {date:%B}", lines, notes, choices))
    return days


def say_origin(card: Replay, made: datetime) -> str:
    """Say when the card was made and from what state, so that it can be told from an older one."""
    case = card.course.case
    start = case.start
    state = f"{card_measure(case).exactly_at(start.distance_m)} on {case.calendar.say(start.time_s)}"
    origin = f"Made {_format_date(made.astimezone(case.calendar.zone))} race time, from {state} with {start.soc:.0%}."
    issued_s = case.source.forecast.stations[0].issued_s if case.source.forecast else None
    return f"{origin} Forecast of {_format_date(case.calendar.local(issued_s))}." if issued_s else origin


def say_how_to_correct(day: Day, measure: Measure) -> str:
    if not day.corrects_low and not day.corrects_high:
        return (
            f"Compare the SoC as you pass a row. Today has no time to spare for slowing: if it is {OFF_BY:.0%} low, "
            "ask for a new plan. If it is high, keep the charge."
        )
    off = "low or high" if day.corrects_high else "low"
    advice = (
        f"Compare the SoC as you pass a row. If it is {OFF_BY:.0%} {off}, change the "
        f"bold speeds by the {measure.speed_word} shown as far as the {measure.place_word} shown, and the day ends on "
        f"the card's SoC. For {_MOST_DOUBLED:.0%}, double the change. "
        "For more, or if low at a dash, ask for a new plan."
    )
    return advice if day.corrects_high else f"{advice} If it is high, keep the charge."


def _format_date(moment: datetime) -> str:
    return f"{moment.day} {moment:%b %Y %H:%M}"


def _build_line(card: Replay, row: Row, corrections: DayCorrections, measure: Measure) -> Line:
    case = card.course.case
    speed = if_behind = if_ahead = ""
    what = row.words
    if row.kind == "drive":
        (part,) = row.parts
        speed = str(measure.whole_speed(part.speed))
        what = f"to {_name_end(card, part, measure)}"
        if part.limited:
            what += ", at the limit" if _is_posted(card, part) else ", in traffic"
        what += _say_lap_time(card, part)
    if row.kind in ("drive", "check", "loop"):
        if_behind = _say_correction(corrections.if_behind(row.distance_m), measure)
        if not case.scoring.is_by_distance:  # There, spare charge is better kept for another loop.
            if_ahead = _say_correction(corrections.if_ahead(row.distance_m), measure)
    signs = [
        Sign(measure.whole_speed(part.speed), part.limited, measure.place(part.to_m), _is_posted(card, part))
        for part in row.parts
    ]
    return Line(
        kind=row.kind,
        place=measure.place(row.distance_m),
        speed=speed,
        what=what,
        signs=signs if row.kind == "zone" else [],
        time=format_clock(case.calendar.local(row.time_s)),
        soc=f"{row.soc:.0%}",
        if_behind=if_behind,
        if_ahead=if_ahead,
    )


def _is_posted(card: Replay, part: Stretch) -> bool:
    """Tell whether it is a road sign that sets a stretch's speed."""
    (limit,) = posted_limit(card.course.case, np.array([part.from_m + SAME_PLACE_M]))
    return part.limited and bool(np.isclose(limit, part.speed))


def _name_end(card: Replay, part: Stretch, measure: Measure) -> str:
    case = card.course.case
    _, end = find_day_ends(card, part.day)
    if case.is_on_a_track or abs(end.distance_m - part.to_m) > SAME_PLACE_M:
        return measure.exactly_at(part.to_m)
    if end.kind == "finish":
        return measure.exactly_at(part.to_m) if case.ends_short else "the finish"
    return "the stage's end" if part.day in case.stage_days else "camp"


def _say_lap_time(card: Replay, part: Stretch) -> str:
    """On a track, say the time of a clear lap. The times in the rows also allow for unplanned stops."""
    return f": {format_lap_time(card.course, part.speed)} a lap" if card.course.case.is_on_a_track else ""


def format_lap_time(course: Course, speed: float) -> str:
    """Write the time of a clear lap of a track at `speed`, within any limits on it, such as `4:26`."""
    layout = course.case.layout
    assert layout is not None
    metres = np.diff(np.maximum(course.cell_edges, layout.laps[-1].start_m))  # of each cell, in the last lap
    mean_pace = (metres / np.minimum(speed, course.top_speed)).sum() / metres.sum()  # s/m
    minutes, seconds = divmod(round(float(mean_pace) * layout.base.road.length_m), 60)
    return f"{minutes}:{seconds:02d}"


def _say_correction(correction: Correction | None, measure: Measure) -> str:
    if correction is None:
        return _NO_CORRECTION
    if correction.stand_s:
        return f"stand {correction.stand_s / MINUTE:.0f} min"
    if not correction.change:
        return "hold"
    change = f"{round(correction.change / measure.speed):+}".replace("-", "\N{MINUS SIGN}")
    return f"{change} to {measure.place_word} {measure.rough_place(correction.until_m, up=correction.change < 0)}"
