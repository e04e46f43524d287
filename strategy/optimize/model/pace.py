"""Holding runs of segments to one speed, as a pace card does."""

from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.model.program import family, linear
from strategy.optimize.model.variables import Variables
from strategy.optimize.trial import as_written, speed_range
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.units import KMH, Array, Indices

_AT_LIMIT = 0.002 * KMH


@dataclass(frozen=True, eq=False)
class Blocks:
    """`of_segment` numbers each segment's block. A block has one speed, which posted limits cap."""

    of_segment: Indices

    def speeds(self, course: Course, plan: Plan) -> Array:
        """Each block's speed: the slowest of its segments that no limit holds down."""
        firsts = np.flatnonzero(np.diff(self.of_segment, prepend=-1))
        free = np.where(plan.speed < speed_range(course)[1] - _AT_LIMIT, plan.speed, np.inf)
        slowest = np.minimum.reduceat(free, firsts)
        return np.where(np.isfinite(slowest), slowest, np.maximum.reduceat(plan.speed, firsts))

    def imposed(self, course: Course, plan: Plan) -> Plan:
        return replace(plan, speed=as_written(self.speeds(course, plan)[self.of_segment], speed_range(course)[1]))


def pace(race: Variables, blocks: Blocks) -> None:
    """Within a block the free segments change by the same fraction, and those at a lower limit stay on it."""
    chain, rows = race.chain, {}
    held = speed_range(chain.course)[1] < blocks.speeds(chain.course, race.trial.plan)[blocks.of_segment] - _AT_LIMIT
    leader: dict[int, int] = {}
    for segment, block in enumerate(blocks.of_segment.tolist()):
        terms = [(1.0, variable) for _, variable in race.slower[segment]]
        if not held[segment]:
            if (first := leader.setdefault(block, segment)) == segment:
                continue
            ratio = float(chain.segment_s[segment] / chain.segment_s[first])
            terms += [(-ratio, variable) for _, variable in race.slower[first]]
        if terms:
            rows[segment] = (linear(terms), 0.0)
    race.block.pace = family(rows)
