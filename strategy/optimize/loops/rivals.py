"""Every choice of loops that would go further than a given one, where there are few enough to list."""

import math
from collections.abc import Iterator

from strategy.case.loops import Counts, LoopBounds, list_loop_bounds
from strategy.race.course import Course
from strategy.race.laps import LapSampler, measure_loop_slack_s
from strategy.race.plan import Plan
from strategy.race.timetable import Timetable

_MOST_COMBINATIONS = 4000
_MOST_RIVALS = 80
_FURTHER_M = 1.0


class Rivals:
    """Each loop is bounded by what the clock would allow if it were the only one, flat out."""

    def __init__(self, fewest: Course, samples: LapSampler) -> None:
        case, top = fewest.case, float(fewest.top_speed.max())
        timetable = Timetable(fewest, Plan.steady(fewest, top))
        self._base_m, self._loops = case.finish_m, list_loop_bounds(case)
        # Flat out the car may be early enough to wait, and an overrun gives it longer, so one more is allowed for.
        room_s = [
            measure_loop_slack_s(timetable, case, one.site) if one.least < one.most else -math.inf
            for one in self._loops
        ]
        self._most = [
            min(
                one.least + int((max(room, 0) + case.calendar.max_overrun_s) // samples.seconds(one.loop, top)) + 1,
                one.most,
            )
            if math.isfinite(room)
            else one.least
            for one, room in zip(self._loops, room_s, strict=True)
        ]

    @property
    def are_few(self) -> bool:
        return (
            math.prod(most - one.least + 1 for one, most in zip(self._loops, self._most, strict=True))
            <= _MOST_COMBINATIONS
        )

    def beyond(self, distance_m: float, failed: list[Counts]) -> list[Counts]:
        """Those that would not with any one loop less, nearest first. None has as many of each as one that `failed`."""
        wanted_m = distance_m + _FURTHER_M - self._base_m
        found = []
        for more_m, counts in self._combinations(list(zip(self._loops, self._most, strict=True)), wanted_m):
            shortest_m = min(one.loop.road.length_m for one in self._loops if counts[one.loop.name] > one.least)
            has_failed = any(all(counts[name] >= count for name, count in other.items()) for other in failed)
            if more_m - shortest_m < wanted_m and not has_failed:
                found.append((more_m, counts))
        return [counts for _, counts in sorted(found, key=lambda pair: pair[0])] if len(found) <= _MOST_RIVALS else []

    def _combinations(
        self, loops: list[tuple[LoopBounds, int]], wanted_m: float
    ) -> Iterator[tuple[float, dict[str, int]]]:
        """Those that add at least `wanted_m`, with what they add. No count goes on rising once there is enough."""
        if not loops:
            if wanted_m <= 0:
                yield 0.0, {}
            return
        (one, most), *rest = loops
        for count in range(one.least, most + 1):
            own_m = (count - one.least) * one.loop.road.length_m
            for more_m, counts in self._combinations(rest, wanted_m - own_m):
                yield own_m + more_m, {one.loop.name: count, **counts}
            if own_m >= wanted_m:
                return
