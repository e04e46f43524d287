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
    """Points along the road. On the piece from each to the next, the slope, heading and speed limit are constant.

    `limit` is in m/s, and is infinite where none is posted. `places` are names with their distance in m.
    `crr_factor` scales the car's rolling resistance on each piece, and None means 1 all the way.
    `known_heading_rad` lets a road that is spliced from others keep their headings.
    `height_range_m` is from before the smoothing. `notes` and `columns` say how the file was read.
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
        """Each piece's rise over its length, which is the sine of its angle."""
        return np.diff(self.elevation_m) / np.diff(self.distance_m)

    @cached_property
    def heading_rad(self) -> Array:
        """Each piece's heading, clockwise from north."""
        if self.known_heading_rad is not None:
            return self.known_heading_rad
        azimuth, _, _ = WGS84.inv(self.longitude[:-1], self.latitude[:-1], self.longitude[1:], self.latitude[1:])
        return np.asarray(np.radians(azimuth))

    def heading_of(self, piece: Indices) -> tuple[Array, Array]:
        """Return the east and north components of the unit vector along each of those pieces."""
        return np.sin(self.heading_rad[piece]), np.cos(self.heading_rad[piece])

    def crr_factor_of(self, piece: Indices) -> Array:
        return np.ones(np.shape(piece)) if self.crr_factor is None else self.crr_factor[piece]

    def locate(self, distance_m: Array) -> tuple[Array, Array, Array]:
        """Return the latitude, longitude and elevation at each distance."""
        return (
            np.interp(distance_m, self.distance_m, self.latitude),
            np.interp(distance_m, self.distance_m, np.unwrap(self.longitude, period=360)),
            np.interp(distance_m, self.distance_m, self.elevation_m),
        )

    def piece_at(self, distance_m: Array) -> Indices:
        """Return the index of the piece that holds each distance. The last piece runs on past the end."""
        return np.clip(np.searchsorted(self.distance_m, distance_m, side="right") - 1, 0, len(self.distance_m) - 2)

    def resample(self, distance_m: Array) -> "Road":
        """Return the same road with its points at other distances. Each takes the limit and surface there."""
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
        """Return how far along the road it comes closest to a place, and how far off it is then, both in m."""
        closest = self.passes.find(latitude, longitude)[0]
        return closest.along_m, closest.away_m
