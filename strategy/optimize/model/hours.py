"""The stops' time windows, as bounds on how much earlier or later than in the iterate the car may be."""

import math
from collections.abc import Container
from dataclasses import dataclass

from strategy.optimize.model.pieces import Pieces
from strategy.optimize.model.trust_region import CLOCK_MARGIN_S
from strategy.rules.timeline import Spell
from strategy.rules.windows import TimeWindow, find_time_windows


@dataclass(frozen=True)
class Hours:
    """One bound: at `node`, the car may be `spare_s` later for a closing, or `spare_s` earlier for an opening."""

    node: int
    spare_s: float
    since: int | None = None  # A closing time in the night moves with this node, where that night begins or ends.
    stand: int | None = None  # A stop of no length has no wait to lengthen, so this new stand does the waiting.


class StopHours:
    """Lists the bounds of one iterate. `stands` are the pieces at which the car may stand.

    `passings` keep the car late for the checkpoints that the iterate finds closed, since it does not stop at those.
    `last_starts` make it set off before the close on a day with an overrun, since a parked car may not take one.
    """

    def __init__(self, pieces: Pieces, stands: Container[int]) -> None:
        self._timetable = pieces.iterate.timetable
        self._node = pieces.spell_node
        self._stands = stands
        windows = find_time_windows(self._timetable)
        self.passings = [self._bound_passing(window) for window in windows if window.visit.is_passed]
        self.closings = [self._bound_closing(window) for window in windows if math.isfinite(window.margin_s)]
        self.last_starts = [
            Hours(self._node[index], max(self._spare_before_close_s(spell) - CLOCK_MARGIN_S, 0.0))
            for index, spell in enumerate(self._timetable.spells)
            if spell.kind == "drive" and index > 0 and self._runs_over(spell)
        ]
        self.openings = {
            window.visit.distance_m: self._bound_opening(window) for window in windows if self._may_wait(window)
        }

    def _runs_over(self, spell: Spell) -> bool:
        return spell.end_s > self._timetable.rulebook.closes(spell.day) + CLOCK_MARGIN_S

    def _spare_before_close_s(self, spell: Spell) -> float:
        return self._timetable.rulebook.closes(spell.day) - spell.start_s

    def _may_wait(self, window: TimeWindow) -> bool:
        """Return whether the hours could hold an earlier car. Before a night, any wait is part of the evening."""
        ends_the_race = window.visit.after == len(self._timetable.spells)
        is_served = not (window.stop.night or window.visit.is_passed or ends_the_race)
        return is_served and math.isfinite(window.early_margin_s)

    def _bound_closing(self, window: TimeWindow) -> Hours:
        visit = window.visit
        closes_s = window.stop.latest_s
        since = None
        if window.stop.night != self._timetable.rulebook.calendar.day_of(visit.arrival_s):
            for index, spell in enumerate(self._timetable.spells):
                if spell.kind == "night" and spell.start_s + 1 < closes_s < spell.end_s:
                    since = self._node[index + 1 if visit.arrival_s > closes_s else index]
        return Hours(self._node[visit.first], window.margin_s, since)

    def _bound_opening(self, window: TimeWindow) -> Hours:
        visit = window.visit
        node = self._node[visit.after]
        has_no_length = visit.first == visit.after
        return Hours(node, window.early_margin_s, stand=node if has_no_length and node in self._stands else None)

    def _bound_passing(self, window: TimeWindow) -> Hours:
        """Keep a margin after the closing time, since a car that is a moment too early must serve the whole stop."""
        visit = window.visit
        late_s = self._timetable.racing_seconds(window.stop.closes_s, visit.arrival_s)
        return Hours(self._node[visit.first], max(late_s - CLOCK_MARGIN_S, 0.0))
