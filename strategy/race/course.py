"""A case cut up for computing: segments that each have one speed, made of cells that each have one slope."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from strategy.car.car import Car
from strategy.car.pack import Pack
from strategy.case.case import Case
from strategy.case.load import check_race_is_on
from strategy.grids import bracket, subdivide
from strategy.race.ambient import Ambient, Heading, Posture
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.rules.zones import POSTED, find_zone_speeds
from strategy.units import KM, KMH, Array, Indices, Mask
from strategy.weather.field import Field

LONGEST_CELL_M = 2 * KM
_SNAP = 0.1  # of a segment: how far its end moves to fall on a route point
RESERVE_PRICE = 1000.0  # s for a whole pack of shortfall over each km: a tenth of the pack is worth 10 min over 6 km


@dataclass(frozen=True, eq=False)
class Caution:
    """The margin of SoC that a hedge keeps above the floor, as a table by `time_s` and by `distance_m`."""

    time_s: Array = field(default_factory=lambda: np.zeros(1))
    distance_m: Array = field(default_factory=lambda: np.zeros(1))
    margin: Array = field(default_factory=lambda: np.zeros(1))
    to_the_finish: bool = False

    def margin_at(self, time_s: Array, distance_m: Array) -> Array:
        """Look up the margin. On the last day it goes by distance, so that a quicker car cannot outrun it."""
        if self.to_the_finish:
            return np.interp(distance_m + 0 * time_s, self.distance_m, self.margin)
        return np.interp(time_s, self.time_s, self.margin, right=0.0)


@dataclass(frozen=True, eq=False)
class Reserve:
    """The `soc` that a team would like to keep above the floor at each `distance_m`, in case of surprises.

    It is a soft constraint, unlike a hedge's margin. Using a whole pack of it costs `price` seconds for each km.
    """

    distance_m: Array = field(default_factory=lambda: np.zeros(1))
    soc: Array = field(default_factory=lambda: np.zeros(1))
    price: float = 0.0

    @classmethod
    def of(cls, case: Case) -> "Reserve":
        """Return the reserve that `plan.reserve` asks for."""
        points = sorted((point.km * KM, point.soc) for point in case.spec.plan.reserve)
        return cls(np.array(points)[:, 0], np.array(points)[:, 1], RESERVE_PRICE) if points else cls()

    def at(self, distance_m: Array) -> Array:
        return np.interp(distance_m, self.distance_m, self.soc)


@dataclass(frozen=True, eq=False)
class Course:
    """The road that is left, cut into segments and cells, with the car and the weather on it."""

    case: Case
    car: Car
    pack: Pack
    ambient: Ambient
    segment_edges: Array
    cell_edges: Array
    slope: Array  # This array, and those below it, have one value for each cell.
    crr_factor: Array
    east: Array  # The heading is a unit vector, east and north.
    north: Array
    top_speed: Array
    min_speed: Array  # by the race's rules
    posture: Indices  # of a car that moves there: it drives, or it is carried
    caution: Caution = field(default_factory=Caution)
    reserve: Reserve = field(default_factory=Reserve)

    @classmethod
    def of(cls, case: Case, plan_edges: Array | None = None, ambient: Ambient | None = None) -> "Course":
        """Cut up `case`. With `plan_edges` the segments are a given plan's, also cut at stops and limit signs."""
        check_race_is_on(case)
        # Segments are counted from the last stop, so that every plan of a race cuts the road in the same places.
        ends = np.array([case.start.distance_m, case.finish_m])
        breaks = _find_breaks(case, case.start.distance_m)
        segments = with_edges(with_edges(ends, breaks), _cut_segments(case, _find_breaks(case, case.last_stop_m)))
        cells = subdivide(with_edges(segments, case.road.distance_m), LONGEST_CELL_M)
        if plan_edges is not None:
            cells = with_edges(cells, plan_edges)
            segments = cells[np.unique(nearest_edge(cells, with_edges(breaks, plan_edges)))]
        middle = (cells[:-1] + cells[1:]) / 2
        piece, _ = bracket(case.road.distance_m, middle)
        east, north = case.road.heading_of(piece)
        least, most = find_speed_range(case, middle)
        top_speed = np.minimum(most, case.car.max_speed_kmh * KMH)
        min_speed = np.minimum(least, np.minimum(top_speed, case.car.chopper_top_speed))
        posture = np.full(len(middle), Posture.DRIVING.value)
        trailering = case.spec.race.trailering
        if trailering:
            is_carried = case.is_carried(middle)
            posture[is_carried] = Posture.CARRIED if trailering.may_charge else Posture.CARRIED_OFF
            # Every speed is slowed by the unplanned stops, but the trailer's is an average already.
            top_speed[is_carried] = min_speed[is_carried] = trailering.kmh * KMH / case.moving_share
        return cls(
            case=case,
            car=case.car,
            pack=Pack(case.car.battery, case.car.chopper),
            ambient=(ambient or Ambient(case.weather, case.car.array)).along(case),
            segment_edges=segments,
            cell_edges=cells,
            slope=case.road.slope[piece],
            crr_factor=case.crr_factor_of(piece),
            east=east,
            north=north,
            top_speed=top_speed,
            min_speed=min_speed,
            posture=posture,
            reserve=Reserve.of(case),
        )

    def with_case(self, case: Case) -> "Course":
        """Return the course of the same car and weather, under other rules or over another part of the road."""
        same_road = (case.start.distance_m, case.finish_m) == (self.case.start.distance_m, self.case.finish_m)
        if same_road and case.layout is self.case.layout:
            return replace(self, case=case)
        return replace(Course.of(case, ambient=self.ambient), caution=self.caution, reserve=self.reserve)

    def cut_at(self, plan_edges: Array) -> "Course":
        return replace(Course.of(self.case, plan_edges, self.ambient), caution=self.caution, reserve=self.reserve)

    def in_weather(self, weather: Field) -> "Course":
        ambient = Ambient(weather, self.car.array).along(self.case)
        return replace(self, case=replace(self.case, weather=weather), ambient=ambient)

    @cached_property
    def first_cells(self) -> Indices:
        """The index of each segment's first cell."""
        return nearest_edge(self.cell_edges, self.segment_edges[:-1])

    @cached_property
    def is_carried(self) -> Mask:
        """Whether the car crosses each cell on its trailer, which has one speed."""
        return self.posture >= Posture.CARRIED

    @cached_property
    def cell_speeds(self) -> tuple[Array, Array]:
        """The slowest and fastest speed that a plan may choose in each cell."""
        fastest = np.where(self.is_carried, self.top_speed, np.minimum(self.top_speed, self.car.chopper_top_speed))
        return np.clip(self.case.spec.plan.min_speed_kmh * KMH, self.min_speed, fastest), fastest

    @cached_property
    def segment_speeds(self) -> tuple[Array, Array]:
        """The slowest and fastest speed that a plan may choose in each segment."""
        slowest, fastest = (np.minimum.reduceat(speed, self.first_cells) for speed in self.cell_speeds)
        return slowest, fastest

    def heading(self, cell: Indices | int) -> Heading:
        return self.east[cell], self.north[cell]

    def cell_at(self, distance_m: float) -> int:
        return min(int(np.searchsorted(self.cell_edges, distance_m, side="right")), len(self.slope)) - 1


def headwind(east: Array, north: Array, heading_east: Array | float, heading_north: Array | float) -> Array:
    """Return the part of the air's velocity that blows against a heading, which is a unit vector."""
    return -(east * heading_east + north * heading_north)


def crosswind(east: Array, north: Array, heading_east: Array | float, heading_north: Array | float) -> Array:
    """Return the part of the air's velocity that blows from the right of a heading."""
    return north * heading_east - east * heading_north


def posted_limit(case: Case, distance_m: Array) -> Array:
    """Return the legal speed limit in m/s, which is the lower of the route's and the race's."""
    of_the_route = case.road.limit[bracket(case.road.distance_m, distance_m)[0]]
    return np.minimum(of_the_route, find_zone_speeds([zone for zone in case.zones if zone.kind == POSTED], distance_m))


def find_speed_range(case: Case, distance_m: Array) -> tuple[Array, Array]:
    """Return the race's minimum speed, which holds only on the open road, and the most that signs and traffic allow."""
    posted = posted_limit(case, distance_m)
    in_practice = find_zone_speeds([zone for zone in case.zones if zone.kind != POSTED], distance_m)
    least = np.zeros(len(distance_m))
    rule = case.spec.race.min_speed
    if rule:
        least[(posted >= rule.where_limit_kmh * KMH - 1e-6) & (in_practice > rule.kmh * KMH)] = rule.kmh * KMH
    return least, np.minimum(posted, in_practice)


def nearest_edge(edges: Array, distance_m: Array) -> Indices:
    before, fraction = bracket(edges, distance_m)
    return before + (fraction > 0.5)


def with_edges(edges: Array, more: Array) -> Array:
    """Return `edges` with those of `more` that lie between them. One that is within a metre of an edge is not new."""
    new = np.abs(edges[nearest_edge(edges, more)] - more) > SAME_PLACE_M
    return np.union1d(edges, more[new & (more > edges[0]) & (more < edges[-1])])


def _find_breaks(case: Case, from_m: float) -> Array:
    """Return the places where a segment must end: at stops, at the ends of laps, and where the speed range changes."""
    fixed = np.unique([from_m, *(stop.distance_m for stop in case.stops), case.finish_m])
    if case.layout:
        fixed = with_edges(fixed, np.array([lap.end_m for lap in case.layout.laps]))
    zones = [at_m for zone in case.zones for at_m in (zone.from_m, zone.to_m)]
    signs = np.union1d(case.road.distance_m, np.minimum(zones, case.road.length_m))
    allowed = np.array(find_speed_range(case, (signs[:-1] + signs[1:]) / 2))
    changes_m = signs[1:-1][(allowed[:, 1:] != allowed[:, :-1]).any(axis=0)]
    return with_edges(fixed, changes_m[~case.is_carried(changes_m)])


def _cut_segments(case: Case, breaks: Array) -> Array:
    """Cut the legs between `breaks` into even segments, and move each cut onto a route point if one is near."""
    longest_m = case.spec.plan.segment_km * KM
    points = case.road.distance_m
    even = np.setdiff1d(subdivide(breaks, longest_m), breaks)
    closest = points[nearest_edge(points, even)]
    edges = np.union1d(breaks, np.where(np.abs(closest - even) < _SNAP * longest_m, closest, np.round(even)))
    # A segment that snapping made too long goes back to the even cut.
    fallback = np.union1d(breaks, np.round(even))
    leg = np.searchsorted(breaks, edges, side="right")
    spoiled = leg[:-1][np.diff(edges) > longest_m + 1]
    return np.where(np.isin(leg, spoiled), fallback, edges)
