"""The course in a few long stages, each crossed in a whole number of clock ticks: the global search's grid."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from strategy.case.case import Stop
from strategy.race.ambient import Posture
from strategy.race.course import Course, headwind, nearest_edge
from strategy.race.physics import Air, Flows, flows
from strategy.race.steps import PARKED_STEP_S, parked
from strategy.units import KMH, Array, Indices
from strategy.weather.field import subdivide

_FEWEST_STAGES = 12
_CRUISE = 80 * KMH
_NIGHT_SOCS = np.linspace(-0.05, 1, 22)
_STEPS_AT_ONCE = 4


@dataclass(frozen=True)
class Grid:
    """How many stages the road is cut into, and the gap between neighbouring speeds as a fraction of cruising speed."""

    stages: int
    speed_step: float


@dataclass(frozen=True, eq=False)
class Stage:
    """A stretch of road or a stop. Option `k` takes `seconds[k]`, which is `ticks[k]` more than the quickest.

    `cruise` is the speed held where limits allow, and `speed` its root mean square over the distance.
    """

    start_m: float
    end_m: float
    ticks: Indices
    seconds: Array
    cruise: Array
    speed: Array
    slope: float = 0.0
    east: float = 0.0
    north: float = 0.0
    stop: Stop | None = None

    @property
    def middle_m(self) -> float:
        return (self.start_m + self.end_m) / 2

    def air(self, course: Course, clock_s: Array) -> Air:
        posture = Posture.DRIVING if self.stop is None else Posture.TILTED if self.stop.may_tilt else Posture.FLAT
        time_s = course.case.calendar.wall_time(clock_s)
        sun_w, east, north, density = course.ambient.sample(posture, np.array([self.middle_m]), time_s)
        return Air(sun_w, headwind(east, north, self.east, self.north), density)

    def flows(self, course: Course, options: Indices, air: Air) -> Flows:
        return flows(course, self.speed[options], np.array(self.slope), air)


def standing(stop: Stop, seconds: float) -> Stage:
    at, zero = stop.distance_m, np.zeros(1)
    return Stage(at, at, np.zeros(1, dtype=int), np.array([seconds]), zero, zero, stop=stop)


class Stages:
    def __init__(self, course: Course, grid: Grid) -> None:
        case, edges = course.case, course.cell_edges
        self.course, self._speed_range = course, course.speed_range()
        stage_m = max((edges[-1] - edges[0]) / grid.stages, float(np.diff(edges).mean()))
        # What is left of a race needs no finer a grid than all of it did, until it is only a few stages long.
        stage_m = max(stage_m, min(case.finish_m / grid.stages, (edges[-1] - edges[0]) / _FEWEST_STAGES))
        self.stage_m, self.tick_s = stage_m, stage_m / _CRUISE * grid.speed_step
        self._speed_step = grid.speed_step
        stops = {stop.distance_m: stop for stop in case.stops}
        cuts = np.unique(nearest_edge(edges, subdivide(np.unique([edges[0], *stops, edges[-1]]), stage_m)))
        self.all: list[Stage] = []
        for first, last in pairwise(cuts):
            if stop := stops.get(float(edges[first])):
                self.all.append(standing(stop, stop.duration_s))
            self.all.append(self._road(slice(first, last)))
        self._nights: dict[int, tuple[Array, Array]] = {}

    def _road(self, cells: slice) -> Stage:
        course = self.course
        edges = course.cell_edges[cells.start : cells.stop + 1]
        share, (low, top) = np.diff(edges) / (edges[-1] - edges[0]), (bound[cells] for bound in self._speed_range)
        free = low < top
        ladder = np.geomspace(top[free].max(), low[free].min(), 100) if free.any() else np.full(2, top.max())
        held = np.clip(ladder[:, None], low, top)
        seconds = (edges[-1] - edges[0]) * (share / held).sum(axis=1)
        ticks = np.arange(round((seconds[-1] - seconds[0]) / self.tick_s) + 1)
        # A tick is a much smaller change of speed when slow, so there only some are tried.
        rung = np.log1p(ticks * self.tick_s / seconds[0]) // (0.6 * self._speed_step)
        ticks = np.union1d(ticks[np.unique(rung, return_index=True)[1]], ticks[-1:])
        taken = seconds[0] + ticks * self.tick_s
        speed = np.interp(taken, seconds, np.sqrt(held**2 @ share))
        road = (float(values[cells] @ share) for values in (course.slope, course.east, course.north))
        return Stage(edges[0], edges[-1], ticks, taken, np.interp(taken, seconds, ladder), speed, *road)  # type: ignore[arg-type]

    def night(self, day: int, index: int, soc: Array) -> tuple[Array, Array]:
        """For a camp in stage `index`: the lowest SoC of the night, and the SoC next morning."""
        if day not in self._nights:
            self._nights[day] = self._night_table(day)
        lowest, morning = self._nights[day]
        return np.interp(soc, _NIGHT_SOCS, lowest[index]), np.interp(soc, _NIGHT_SOCS, morning[index])

    @cached_property
    def _middles(self) -> Array:
        return np.array([stage.middle_m for stage in self.all])[:, None]

    def _night_table(self, day: int) -> tuple[Array, Array]:
        course, case = self.course, self.course.case
        steps = parked(course, 0.0, case.closes(day), case.opens(day + 1), tilted=True)
        sun_w, *_, density = course.ambient.sample(steps.posture, self._middles, steps.time_s.mean(axis=0))
        still = np.zeros(1)
        pack_j = (
            flows(course, still, still, Air(sun_w, still, density), steps.posture != Posture.IMPOUNDED).pack_w
            * steps.seconds
        )
        groups = np.arange(0, len(steps), _STEPS_AT_ONCE)
        soc: Array = np.tile(_NIGHT_SOCS, (len(self.all), 1))
        lowest = soc
        for energy_j, seconds in zip(
            np.add.reduceat(pack_j, groups, axis=1).T, np.add.reduceat(steps.seconds, groups), strict=True
        ):
            soc = charge(course, soc, energy_j[:, None] / seconds, np.array(seconds))
            lowest = np.minimum(lowest, soc)
        return lowest, soc


def charge(course: Course, soc: Array, pack_w: Array, seconds: Array) -> Array:
    """The SoC after a steady power, in one step of the midpoint rule."""
    pack = course.pack
    halfway = soc - pack_w * seconds / (2 * pack.capacity_c * pack.ocv(soc))
    current = pack.open_current(pack_w, pack.ocv(halfway), pack.resistance(soc))
    return np.minimum(soc + pack.soc_rate(current) * seconds, pack.ceiling(soc, np.maximum(seconds, PARKED_STEP_S)))
