"""How much earlier or later than in an iterate the car may be at each stop."""

import math
from collections.abc import Container
from dataclasses import dataclass

from strategy.optimize.model.pieces import Pieces
from strategy.optimize.model.trust_region import TrustRegion
from strategy.rules.timeline import Visit


@dataclass(frozen=True)
class Hours:
    """The car may be `spare_s` later at `node` before a stop closes, or earlier before it would leave too soon.

    A closing time in the night moves with that night's `since` node. `stand` is a new stand at a stop of no length.
    """

    node: int
    spare_s: float
    since: int | None = None
    stand: int | None = None


class StopHours:
    """`passings` are checkpoints that the iterate finds closed. `stands` are the pieces at which the car may stand."""

    def __init__(self, pieces: Pieces, trust: TrustRegion, stands: Container[int]) -> None:
        self._trial, self._trust, self._stands = pieces.iterate, trust, stands
        self._spells, self._node = pieces.iterate.timetable.spells, pieces.spell_node
        visits = pieces.iterate.timetable.visits
        passed = [visit for visit in visits if visit.stop and visit.stop.is_passed_at(visit.arrival_s)]
        self.passings = [self._passing(visit) for visit in passed]
        self.closings = [hours for visit in visits if (hours := self._closing(visit))]
        self.openings = {visit.distance_m: hours for visit in visits if (hours := self._opening(visit))}

    def _closing(self, visit: Visit) -> Hours | None:
        if visit.stop is None or not math.isfinite(closes_s := visit.stop.latest_s):
            return None
        arrival_day = self._trial.course.case.calendar.day_of(visit.arrival_s)
        if visit.stop.night == arrival_day:  # That day goes on until the car is there.
            return Hours(self._node[visit.first], closes_s - visit.arrival_s)
        since = None
        for index, spell in enumerate(self._spells):
            if spell.kind == "night" and spell.start_s + 1 < closes_s < spell.end_s:
                since = self._node[index + (visit.arrival_s > closes_s)]
        return Hours(self._node[visit.first], self._trial.timetable.racing_seconds(visit.arrival_s, closes_s), since)

    def _opening(self, visit: Visit) -> Hours | None:
        """The car can leave no sooner than a stop's time after it opens, nor before it releases cars."""
        stop, timetable = visit.stop, self._trial.timetable
        if stop is None or max(stop.opens_s, stop.release_s) == -math.inf or visit.after == len(self._spells):
            return None
        if stop.night or stop.is_passed_at(visit.arrival_s):
            return None  # Any waiting is then part of the evening.
        spells = self._spells[visit.first : visit.after]
        leaves_s = spells[-1].end_s if spells else visit.arrival_s
        served_s = sum(spell.seconds for spell in spells if spell.kind in ("stop", "held"))
        long_ago_s = self._trial.course.case.start.time_s - self._trust.late_s
        since_open_s, since_release_s = (
            timetable.racing_seconds(max(moment_s, long_ago_s), leaves_s) for moment_s in (stop.opens_s, stop.release_s)
        )
        node = self._node[visit.after]
        spare_s = max(min(since_open_s - served_s, since_release_s), 0.0)
        return Hours(node, spare_s, stand=node if visit.first == visit.after and node in self._stands else None)

    def _passing(self, visit: Visit) -> Hours:
        assert visit.stop is not None
        return Hours(
            self._node[visit.first], self._trial.timetable.racing_seconds(visit.stop.closes_s, visit.arrival_s)
        )
