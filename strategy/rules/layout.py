"""A race with loops or trailering, laid out as one road once its loops and its rides are chosen."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from strategy.route.road import Road
from strategy.route.splice import splice_loops
from strategy.rules.stops import Loop, Stop
from strategy.rules.zones import POSTED, Zone
from strategy.units import Array, Mask

Choice = tuple[str, ...]  # the name of each loop that is driven, once for each time, in order
_LOADING_GAP_M = 2.0  # Two stops cannot share a place, so a car that loads at a stop does so this far into its ride.


class Place(NamedTuple):
    """A place in the race. Unlike a distance driven, it does not move when the loops before it change."""

    route_m: float  # along the base route. On a loop, this is the place of the loop's stop.
    stop_id: str | None = None  # On a loop, this is the stop that the loop belongs to.
    looped_m: float = 0.0  # how far the car has driven on that stop's loops


class Ride(NamedTuple):
    """A ride on the trailer. The car is loaded at `from_route_m` on the base route, after any stop and loops there."""

    from_route_m: float
    stop_id: str | None  # where it is carried to. None is a finish line that is no stop.


@dataclass(frozen=True, eq=False)
class BaseRoute:
    """The race without its loops.

    Its `stops` include the finish, if that has hours or loops. On a track, `finish_m` is 0 and `road` is one lap.
    """

    road: Road
    finish_m: float
    stops: tuple[Stop, ...]
    zones: tuple[Zone, ...]
    camps: tuple[tuple[str, float], ...]
    load_s: float = 0.0  # the time to load and unload the trailer

    @property
    def is_track(self) -> bool:
        return self.finish_m == 0

    @cached_property
    def loops(self) -> dict[str, Loop]:
        return {loop.name: loop for stop in self.stops for loop in stop.loops}

    def end_of(self, ride: Ride) -> float:
        """Return the place on the base route where `ride` ends."""
        return next((stop.distance_m for stop in self.stops if stop.id == ride.stop_id), self.finish_m)


@dataclass(frozen=True)
class Lap:
    """One time round a loop, between two distances driven."""

    loop: Loop
    start_m: float
    end_m: float


@dataclass(frozen=True)
class Carry:
    """The road that one ride covers, between two distances driven. It ends at the stop called `to_name`."""

    ride: Ride
    start_m: float
    end_m: float
    to_name: str


@dataclass(frozen=True, eq=False)
class Site:
    """A stop of the base route, with the laps that are driven from it between `arrive_m` and `leave_m`."""

    stop: Stop
    arrive_m: float
    laps: tuple[Lap, ...]
    ride: Ride | None = None  # the ride that brings the car here, or that carries it past

    @property
    def leave_m(self) -> float:
        return self.laps[-1].end_m if self.laps else self.arrive_m

    def count(self, loop: Loop) -> int:
        """Return how many laps of `loop` are driven from here."""
        return sum(lap.loop is loop for lap in self.laps)

    def first_hold_s(self, loop: Loop) -> float:
        """Return what the first lap from here costs beyond any other lap.

        At the end of a stage, only a car that goes on to a loop serves the stop, and the last lap has no hold after it.
        """
        return self.stop.duration_s - loop.after_s if self.stop.ends_a_stage else 0.0


@dataclass(frozen=True, eq=False)
class Layout:
    """The base route with a choice of loops and rides. Its distances include the loops, and the road on the trailer."""

    base: BaseRoute
    sites: tuple[Site, ...]
    rides: tuple[Ride, ...] = ()  # in order along the road

    @classmethod
    def of(cls, base: BaseRoute, choice: Choice, rides: tuple[Ride, ...] = ()) -> "Layout":
        """Lay out a choice. The loops of a stop that the car reaches or passes on its trailer are left out."""
        sites = []
        looped_m = 0.0
        for stop in base.stops:
            laps: list[Lap] = []
            at_m = arrive_m = round(stop.distance_m + looped_m, 3)
            ride = next((one for one in rides if one.from_route_m < stop.distance_m <= base.end_of(one)), None)
            offered = () if ride else stop.loops
            for loop in (base.loops[name] for name in choice if base.loops[name] in offered):
                laps.append(Lap(loop, at_m, round(at_m + loop.road.length_m, 3)))
                at_m = laps[-1].end_m
            looped_m += at_m - arrive_m
            sites.append(Site(stop, arrive_m, tuple(laps), ride))
        return cls(base, tuple(sites), rides)

    @cached_property
    def laps(self) -> list[Lap]:
        return [lap for site in self.sites for lap in site.laps]

    @cached_property
    def carries(self) -> list[Carry]:
        names = {stop.id: stop.name for stop in self.base.stops}
        found = []
        for ride in self.rides:
            left_m = (site.leave_m for site in self.sites if site.stop.distance_m == ride.from_route_m)
            start_m = next(left_m, round(self.first_at(ride.from_route_m), 3))
            end_m = next((site.arrive_m for site in self.sites if site.stop.id == ride.stop_id), self.finish_m)
            found.append(Carry(ride, start_m, end_m, names.get(ride.stop_id or "", "the finish")))
        return found

    def is_carried(self, driven_m: Array) -> Mask:
        """Return whether the car is on its trailer at each distance."""
        found = np.zeros(np.shape(driven_m), dtype=bool)
        for carry in self.carries:
            found |= (carry.start_m < driven_m) & (driven_m < carry.end_m)
        return found

    def list_rides_begun(self, driven_m: float) -> list[Ride]:
        return [carry.ride for carry in self.carries if carry.start_m < driven_m]

    def carried_m(self, from_m: float, to_m: float) -> float:
        """Return how much of the road between two distances the car covers on its trailer."""
        return sum((max(min(carry.end_m, to_m) - max(carry.start_m, from_m), 0.0) for carry in self.carries), 0.0)

    @property
    def choice(self) -> Choice:
        return tuple(lap.loop.name for lap in self.laps)

    @property
    def finish_m(self) -> float:
        return round(self.base.finish_m + sum(site.leave_m - site.arrive_m for site in self.sites), 3)

    @cached_property
    def joints_m(self) -> Array:
        """The distances driven at the start, on reaching and on leaving each stop, and at the finish."""
        return np.array([0.0, *(at_m for site in self.sites for at_m in (site.arrive_m, site.leave_m)), self.finish_m])

    def on_the_route(self, driven_m: Array) -> Array:
        """Turn distances driven into distances along the base route. A car on a loop is at the loop's stop."""
        return np.interp(driven_m, self.joints_m, self._route_joints_m)

    @cached_property
    def _route_joints_m(self) -> Array:
        return np.array([0.0, *np.repeat([stop.distance_m for stop in self.base.stops], 2), self.base.finish_m])

    def place_at(self, driven_m: float) -> Place:
        """Turn a distance driven into a place."""
        for site in self.sites:
            if site.arrive_m < driven_m <= site.leave_m:
                return Place(site.stop.distance_m, site.stop.id, driven_m - site.arrive_m)
        return Place(float(self.on_the_route(np.array(driven_m))))

    def distance_to(self, place: Place) -> float:
        """Turn a place into the distance driven. A place on a loop that is not driven becomes the end of the loops."""
        for site in self.sites:
            if site.stop.id == place.stop_id:
                return min(site.arrive_m + place.looped_m, site.leave_m)
        return self.first_at(place.route_m)

    def first_at(self, route_m: float) -> float:
        """Return the distance driven when the car first reaches a place on the base route."""
        return route_m + sum(site.leave_m - site.arrive_m for site in self.sites if site.stop.distance_m < route_m)

    def road(self) -> Road:
        """Return the base route's road with each lap spliced in."""
        inserts = [(site.stop.distance_m, lap.loop.road) for site in self.sites for lap in site.laps]
        return splice_loops(self.base.road, self.base.finish_m, inserts)

    def zones(self) -> tuple[Zone, ...]:
        """Return the speed zones by distance driven.

        A posted limit that covers the whole race covers its loops too. On a track, a zone within the lap is repeated in
        every lap. Any other zone applies only to the base route.
        """
        found = [Zone(lap.start_m, lap.end_m, lap.loop.speed, "town") for lap in self.laps if lap.loop.speed < math.inf]
        for zone in self.base.zones:
            if self.base.is_track and zone.to_m < self.base.road.length_m + 1:
                found += [
                    replace(zone, from_m=lap.start_m + zone.from_m, to_m=lap.start_m + zone.to_m) for lap in self.laps
                ]
            elif zone.from_m == 0 and zone.to_m >= self.base.finish_m and (zone.kind == POSTED or self.base.is_track):
                found.append(replace(zone, to_m=math.inf))
            else:
                found += self._split_at_stops(zone)
        return tuple(found)

    def _split_at_stops(self, zone: Zone) -> list[Zone]:
        """Cut a zone of the base route at each stop, so that it leaves out the loops."""
        parts = zip(self.joints_m[::2], self._route_joints_m[::2], self._route_joints_m[1::2], strict=True)
        return [
            replace(zone, from_m=driven_m + max(zone.from_m - from_m, 0), to_m=driven_m + min(zone.to_m, to_m) - from_m)
            for driven_m, from_m, to_m in parts
            if zone.from_m < to_m and zone.to_m > from_m
        ]

    def stops(self) -> tuple[Stop, ...]:
        """Return each stop, the halts after its laps, and those to load the trailer. The finish is not among them."""
        found = [stop for site in self.sites for stop in self._list_halts(site)]
        taken_m = {stop.distance_m for stop in found}
        for number, carry in enumerate(self.carries, 1):
            at_m = carry.start_m + _LOADING_GAP_M if carry.start_m in taken_m else carry.start_m
            name = f"Trailer to {carry.to_name}"
            found.append(Stop(f"load-{number}", name, at_m, self.base.load_s, may_tilt=False, kind="load"))
        found.sort(key=lambda stop: stop.distance_m)
        return tuple(stop for stop in found if stop.distance_m < self.finish_m)

    @property
    def finish_closes_s(self) -> float:
        if not self.sites or self.sites[-1].stop.kind != "finish":
            return math.inf
        last = self.sites[-1]
        return last.stop.loops_close_s if last.laps else last.stop.closes_s

    def _list_halts(self, site: Site) -> list[Stop]:
        """Split a site's stop into one before its laps, and one after each lap that needs a halt."""
        stop = replace(site.stop, distance_m=site.arrive_m)
        if site.ride:
            unloading = replace(stop, duration_s=0.0, extra_s=0.0, penalty_s=0.0, hold_s=0.0, ends_a_ride=True)
            return [without_loops(replace(unloading, loops=()))] if site.ride.stop_id == stop.id else []
        if not site.laps:
            return [] if self.base.is_track else [without_loops(stop)]
        # Whatever keeps the car from leaving, or from going further that day, waits for the last lap.
        first = replace(stop, release_s=-math.inf, night=0, ends_a_stage=False, sealed_until_s=-math.inf)
        first = replace(first, duration_s=stop.duration_s + site.laps[0].loop.before_s)
        if first.is_optional and first.closes_s < stop.loops_close_s:  # A car that drives past may drive no loops.
            first = replace(first, due_s=first.closes_s)
        found = [] if self.base.is_track else [first]
        for number, lap in enumerate(site.laps, 1):
            name = f"{stop.name}, after loop {number}"
            halt = Stop(f"{stop.id}/lap-{number}", name, lap.end_m, lap.loop.after_s, kind="loop")
            if lap is not site.laps[-1]:
                halt = replace(halt, duration_s=halt.duration_s + site.laps[number].loop.before_s)
                found += [halt] if halt.duration_s else []
            elif stop.ends_a_stage:
                last = replace(halt, id=stop.id, name=stop.name, kind="stage") if self.base.is_track else halt
                last = replace(last, night=stop.night, ends_a_stage=True, sealed_until_s=stop.sealed_until_s)
                found.append(replace(last, duration_s=0.0, due_s=stop.loops_close_s))
            else:
                found.append(replace(halt, release_s=stop.release_s, due_s=stop.loops_close_s))
        return found


def without_loops(stop: Stop) -> Stop:
    """Return `stop` as it applies to a car that drives no loop from it.

    At the end of a stage, the hold and the opening time matter only to a car that goes on to a loop.
    """
    return replace(stop, duration_s=0.0, penalty_s=0.0, opens_s=-math.inf) if stop.ends_a_stage else stop
