"""The road as the physics sees it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from strategy.files.inference import ChosenColumn
from strategy.route.passes import WGS84 as WGS84
from strategy.route.passes import Passes
from strategy.units import Array, Indices


@dataclass(frozen=True, eq=False)
class Road:
    """Points along the road. From each to the next, the slope, the heading and its speed limit hold.

    `limit` is in m/s, and infinite where none is posted. `places` are names with their distance in m.
    `crr_factor` scales the car's rolling resistance from each point to the next; None is 1 all the way.
    `known_heading_rad` is for a road made of others' stretches, which keep their headings; None means measure them.
    `height_range_m` is from before the smoothing, and `notes` and `columns` say how it was read.
    """

    distance_m: Array
    latitude: Array
    longitude: Array
    elevation_m: Array
    limit: Array
    places: tuple[tuple[str, float], ...]
    points_read: int
    height_range_m: tuple[float, float]
    notes: tuple[str, ...] = ()
    columns: tuple[ChosenColumn, ...] = ()
    crr_factor: Array | None = None
    known_heading_rad: Array | None = None

    @property
    def length_m(self) -> float:
        return float(self.distance_m[-1])

    @property
    def climb_m(self) -> float:
        return float(np.maximum(np.diff(self.elevation_m), 0).sum())

    @cached_property
    def slope(self) -> Array:
        """Rise over distance: the sine of the angle."""
        return np.diff(self.elevation_m) / np.diff(self.distance_m)

    @cached_property
    def heading_rad(self) -> Array:
        """Clockwise from north."""
        if self.known_heading_rad is not None:
            return self.known_heading_rad
        azimuth, _, _ = WGS84.inv(self.longitude[:-1], self.latitude[:-1], self.longitude[1:], self.latitude[1:])
        return np.asarray(np.radians(azimuth))

    def heading_of(self, piece: Indices) -> tuple[Array, Array]:
        """East and north: a unit vector from each of those points to the next."""
        return np.sin(self.heading_rad[piece]), np.cos(self.heading_rad[piece])

    def crr_factor_of(self, piece: Indices) -> Array:
        return np.ones(np.shape(piece)) if self.crr_factor is None else self.crr_factor[piece]

    def locate(self, distance_m: Array) -> tuple[Array, Array, Array]:
        """Latitude, longitude and elevation."""
        return (
            np.interp(distance_m, self.distance_m, self.latitude),
            np.interp(distance_m, self.distance_m, np.unwrap(self.longitude, period=360)),
            np.interp(distance_m, self.distance_m, self.elevation_m),
        )

    def piece_at(self, distance_m: Array) -> Indices:
        """The stretch that begins at or before each distance. The last one runs on to the end."""
        return np.clip(np.searchsorted(self.distance_m, distance_m, side="right") - 1, 0, len(self.distance_m) - 2)

    def resample(self, distance_m: Array) -> "Road":
        """The same road with its points at other distances, each with the limit and surface that hold from there."""
        latitude, longitude, elevation_m = self.locate(distance_m)
        before = np.searchsorted(self.distance_m, distance_m, side="right") - 1
        return replace(
            self,
            distance_m=distance_m,
            latitude=latitude,
            longitude=longitude,
            elevation_m=elevation_m,
            limit=self.limit[before],
            crr_factor=None if self.crr_factor is None else self.crr_factor[before],
            known_heading_rad=None,
        )

    @cached_property
    def passes(self) -> Passes:
        return Passes(self.distance_m, self.latitude, self.longitude)

    def nearest(self, latitude: float, longitude: float) -> tuple[float, float]:
        """The distance along the road of its closest approach to a place, and how far off that is, in m."""
        closest = self.passes.find(latitude, longitude)[0]
        return closest.along_m, closest.away_m
