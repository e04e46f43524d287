"""The dynamic programme's grid: the course in a few long sections, each crossed in a whole number of clock ticks."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from strategy.grids import subdivide
from strategy.race.course import Course, nearest_edge
from strategy.race.plan import Dip
from strategy.rules.stops import Stop
from strategy.units import KMH, Array, Indices

_FEWEST_SECTIONS = 16
_CRUISE = 80 * KMH  # At this speed, one tick more in a section is one step of speed less.
_RUNGS = 24  # speeds at which a section's time is worked out; the options lie between them
_CLOSEST_OPTIONS = 0.8  # of the speed step. At low speeds a tick changes the speed little, so only some are tried.


@dataclass(frozen=True)
class Grid:
    """How many sections a whole race is cut into, and the gap between neighbouring speeds as a fraction.

    `margin` is energy, as a share of the pack, that the search keeps above the floor to allow for its own error.
    With a `dip`, the search may go under the floor at a price.
    """

    sections: int
    speed_step: float
    margin: float = 0.0
    dip: Dip | None = None


DEFAULT_GRID = Grid(sections=50, speed_step=0.06)
FINE_GRID = Grid(sections=250, speed_step=0.02)


@dataclass(frozen=True, eq=False)
class Section:
    """A stretch of road, and any `stop` at its start. Speed option `k` takes `ticks[k]` more than the quickest.

    `cruise` is the speed held where limits allow, and `speed` its root mean square over the distance.
    Two `slopes` stand for its hills: one standard deviation on each side of the mean.
    """

    start_m: float
    end_m: float
    stop: Stop | None
    ticks: Indices
    seconds: Array
    cruise: Array
    speed: Array
    slopes: Array
    crr_factor: float
    east: float
    north: float
    posture: int


class Sections:
    """A course cut into sections on one grid, with the length of a tick."""

    def __init__(self, course: Course, grid: Grid) -> None:
        case = course.case
        edges = course.cell_edges
        self.course = course
        self.grid = grid
        # What is left of a race needs no finer a grid than all of it did, until it is only a few sections long.
        section_m = min(case.finish_m / grid.sections, (edges[-1] - edges[0]) / _FEWEST_SECTIONS)
        self.section_m = max(section_m, float(np.diff(edges).mean()))
        self.tick_s = self.section_m / _CRUISE * grid.speed_step
        stops = {stop.distance_m: stop for stop in case.stops}
        cuts = np.unique(nearest_edge(edges, subdivide(np.unique([edges[0], *stops, edges[-1]]), self.section_m)))
        self.all = [self._section(slice(first, last), stops.get(float(edges[first]))) for first, last in pairwise(cuts)]

    def _section(self, cells: slice, stop: Stop | None) -> Section:
        course = self.course
        edges = course.cell_edges[cells.start : cells.stop + 1]
        lengths = edges[1:] - edges[:-1]
        share = lengths / (edges[-1] - edges[0])
        slowest, fastest = (bound[cells] for bound in course.cell_speeds)
        rungs = fastest.max() * (slowest.min() / fastest.max()) ** (np.arange(_RUNGS) / (_RUNGS - 1))
        held = np.minimum(np.maximum(rungs[:, None], slowest), fastest)
        rung_s = (1 / held) @ lengths / course.case.moving_share

        ticks = np.arange(int((rung_s[-1] - rung_s[0]) / self.tick_s) + 1)
        band = np.log1p(ticks * self.tick_s / rung_s[0]) // (_CLOSEST_OPTIONS * self.grid.speed_step)
        tried = np.ones(len(ticks), dtype=bool)
        tried[1:-1] = band[1:-1] > band[:-2]
        seconds = rung_s[0] + ticks[tried] * self.tick_s

        slope = course.slope[cells] @ share
        hills = np.sqrt((course.slope[cells] - slope) ** 2 @ share)
        return Section(
            start_m=float(edges[0]),
            end_m=float(edges[-1]),
            stop=stop,
            ticks=ticks[tried],
            seconds=seconds,
            cruise=1 / np.interp(seconds, rung_s, 1 / rungs),
            speed=1 / np.interp(seconds, rung_s, 1 / np.sqrt(held**2 @ share)),
            slopes=np.array([slope - hills, slope + hills]),
            crr_factor=float(course.crr_factor[cells] @ share),
            east=float(course.east[cells] @ share),
            north=float(course.north[cells] @ share),
            posture=int(course.posture[cells.start]),
        )
