"""Notices that the array's power has dropped at a stroke, and is steady again. That is how a dead string looks.

The filter puts such a drop down to cloud, which may be right. So the strategist is asked, and the band covers both.
"""

from dataclasses import dataclass, field

from strategy.units import HOUR

_STEADY = 0.03  # Two steps whose levels differ by less than this share are at one level.
_LEAST_DROP = 0.07
_STEPS = 5  # two before the drop, the one that holds it, and two after
_RECENT_S = HOUR
_ASKED_FOR_S = 4 * HOUR  # By then a cloud has passed, or the filter has begun to learn the loss.


@dataclass(frozen=True)
class Level:
    """One step's array power as a `share` of the case's in the forecast sun, with the filter's `array` and `sky`."""

    time_s: float
    share: float
    array: float
    sky: float


@dataclass(frozen=True)
class Drop:
    """The array has lost the share `lost` of its power since `before`."""

    before: Level
    lost: float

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
        self.levels = [*recent, level][-_STEPS:]
        drop = self.find_drop(level.time_s)
        has_recovered = drop and level.share > drop.before.share * (1 - drop.lost / 2)
        self.drop = None if has_recovered else drop
        if self.drop or len(self.levels) < _STEPS:
            return
        first, before, _, after, last = self.levels
        is_steady = all(abs(a.share - b.share) < _STEADY * before.share for a, b in ((first, before), (after, last)))
        if is_steady and last.share < before.share * (1 - _LEAST_DROP):
            self.drop = Drop(before, 1 - last.share / before.share)

    def find_drop(self, time_s: float) -> Drop | None:
        return self.drop if self.drop and time_s < self.drop.before.time_s + _ASKED_FOR_S else None
