"""How low the pack may go, and when."""

import math
from dataclasses import dataclass

import numpy as np

from strategy.case.case import Case
from strategy.race.plan import Dip
from strategy.race.steps import Steps
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import Array

NOTABLE_DEPTH = 0.0005  # An SoC that is less than this under the floor is shown as the floor itself.


@dataclass(frozen=True)
class Floor:
    """The lowest SoC that is allowed. It is `usual` until `reserve_opens_s`, and `reserve` from then on.

    Within its plan's `dip`, a car may drive down to the dip's SoC, and stand at any SoC.
    """

    usual: float
    reserve: float
    reserve_opens_s: float
    dip: Dip

    @classmethod
    def of(cls, case: Case, dip: Dip | None, finish_day: int) -> "Floor":
        """Make the floor for a plan. On the road, a car may always stay where it is, however low its pack gets."""
        no_dip = Dip(case.floor, case.start.distance_m if case.on_the_road else -math.inf)
        if dip is None or dip.until_m < no_dip.until_m:
            dip = no_dip
        return cls(case.floor, min(case.finish_soc, case.floor), case.opens(finish_day), dip)

    def level(self, time_s: Array) -> Array:
        """Return the floor in steps that begin at `time_s`, whatever the dip."""
        return np.where(time_s >= self.reserve_opens_s - 1e-3, self.reserve, self.usual)

    def while_driving(self, time_s: Array, end_m: Array) -> Array:
        """Return the lowest legal SoC in driving steps that begin at `time_s` and end at `end_m`."""
        level = self.level(time_s)
        return np.where(end_m <= self.dip.until_m + SAME_PLACE_M, np.minimum(level, self.dip.soc), level)

    def along(self, steps: Steps) -> Array:
        """Return the lowest legal SoC in each of `steps`."""
        end_m = steps.distance_m[1]
        stands_in_dip = (steps.wheel_speed == 0) & (end_m <= self.dip.until_m + SAME_PLACE_M)
        return np.where(stands_in_dip, -np.inf, self.while_driving(steps.time_s[0], end_m))
