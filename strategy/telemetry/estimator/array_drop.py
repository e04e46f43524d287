"""Notices that the array's power has dropped at a stroke, and is steady again. That is how a dead string looks.

The filter puts such a drop down to cloud, which may be right. So the strategist is asked, and the band covers both.
"""

from dataclasses import dataclass, field, replace

from strategy.units import HOUR

_STEADY = 0.03  # Two steps whose levels differ by less than this share are at one level,
_STEADY_IN_A_DROP = 0.2  # or by less than this share of the drop.
_LEAST_DROP = 0.07
_STEPS = 5  # two before the drop, the one that holds it, and two after
_RECENT_S = 1.5 * HOUR
_ASKED_FOR_S = 4 * HOUR  # By then a cloud has passed, or the filter has begun to learn the loss.


@dataclass(frozen=True)
class Level:
    """One step's array power as a `share` of the case's flat array's, with the filter's `array` and `sky`.

    A car that `is_parked` may have its array tilted, so its level is no measure for a car that drives.
    """

    time_s: float
    share: float
    array: float
    sky: float
    is_parked: bool = False


@dataclass(frozen=True)
class Drop:
    """The array has lost the share `lost` of its power since `before`."""

    before: Level
    lost: float
    is_seen_parked: bool = False

    @property
    def array(self) -> float:
        """What the state `array` would be, if the loss were the array's own."""
        return self.before.array * (1 - self.lost)


@dataclass
class ArrayWatch:
    """The last few levels, and a drop that has been neither explained nor made good."""

    levels: list[Level] = field(default_factory=list)
    drop: Drop | None = None

    def add(self, level: Level) -> None:
        recent = [one for one in self.levels if one.time_s > level.time_s - _RECENT_S]
        self.levels = [one for one in (*recent, level) if level.is_parked or not one.is_parked]
        drop = self.find_drop(level.time_s)
        if drop and drop.is_seen_parked and not level.is_parked:
            drop = self._measure_on_the_road(drop, level)
        may_be_tilted = drop and level.is_parked and not drop.is_seen_parked
        has_recovered = drop and not may_be_tilted and level.share > drop.before.share * (1 - drop.lost / 2)
        self.drop = None if has_recovered else drop
        if self.drop or len(self.levels) < _STEPS:
            return
        first, before, _, after, last = self.levels[-_STEPS:]
        tolerance = max(_STEADY * before.share, _STEADY_IN_A_DROP * (before.share - last.share))
        is_steady = abs(first.share - before.share) < tolerance and abs(after.share - last.share) < tolerance
        if is_steady and last.share < before.share * (1 - _LEAST_DROP):
            self.drop = Drop(before, 1 - last.share / before.share, last.is_parked)

    def _measure_on_the_road(self, drop: Drop, level: Level) -> Drop | None:
        """Measure a drop that was seen at a halt again, between the driving before the halt and `level` after it."""
        before = next((one for one in reversed(self.levels) if one.time_s <= drop.before.time_s), None)
        if before is None or level.share >= before.share * (1 - _LEAST_DROP):
            return None
        return Drop(replace(before, time_s=drop.before.time_s), 1 - level.share / before.share)

    def find_drop(self, time_s: float) -> Drop | None:
        return self.drop if self.drop and time_s < self.drop.before.time_s + _ASKED_FOR_S else None
