"""Map matching: finding where a road passes a place. It may do so more than once."""

from dataclasses import dataclass

import numpy as np
from pyproj import Geod

from strategy.units import KM, Array

WGS84 = Geod(ellps="WGS84")

_LONGEST_PIECE_M = 5 * KM  # A piece this short is straight on any map.
_DEGREE_M = 111.2 * KM  # only to compare pieces: the answer is measured on WGS84


@dataclass(frozen=True)
class Pass:
    """A closest approach: how far along the road, how far off it, and how far apart the road's points are there."""

    along_m: float
    away_m: float
    spacing_m: float


class Passes:
    """A road cut into short straight pieces, on which many places can be found quickly."""

    def __init__(self, distance_m: Array, latitude: Array, longitude: Array) -> None:
        self._distance_m = distance_m
        self._along_m = np.union1d(distance_m, np.arange(0, distance_m[-1], _LONGEST_PIECE_M))
        self._latitude = np.interp(self._along_m, distance_m, latitude)
        self._longitude = np.interp(self._along_m, distance_m, np.unwrap(longitude, period=360))
        self._north_steps = np.diff(self._latitude)
        self._east_steps = np.diff(self._longitude)

    def find(self, latitude: float, longitude: float, apart_m: float = KM) -> list[Pass]:
        """Return the closest approach to a place, then any other that is within `apart_m` of being as close.

        Two approaches count as separate passes if the road goes further away than that between them.
        """
        # Project the place onto every piece, on a flat map with the place at its origin.
        narrowing = np.cos(np.radians(latitude))
        north = self._latitude[:-1] - latitude
        east = self._longitude[:-1] - longitude
        east = (east - 360 * np.round(east / 360)) * narrowing
        north_step = self._north_steps
        east_step = self._east_steps * narrowing
        squared_step = np.maximum(north_step**2 + east_step**2, 1e-20)
        share = np.clip(-(north * north_step + east * east_step) / squared_step, 0, 1)
        away_m = np.sqrt((north + share * north_step) ** 2 + (east + share * east_step) ** 2) * _DEGREE_M
        # Each unbroken run of pieces within reach is one pass.
        reach_m = away_m.min() + apart_m
        near = np.flatnonzero(away_m <= reach_m)
        begins_outside = np.hypot(north[near], east[near]) * _DEGREE_M > reach_m
        visits = np.split(near, np.flatnonzero(begins_outside[1:]) + 1)
        pieces = [int(visit[np.argmin(away_m[visit])]) for visit in visits]
        found = [self._measure_pass(piece, float(share[piece]), latitude, longitude) for piece in pieces]
        return sorted(found, key=lambda one: round(one.away_m))

    def _measure_pass(self, piece: int, share: float, latitude: float, longitude: float) -> Pass:
        start_m, end_m = self._along_m[piece : piece + 2]
        north = self._latitude[piece] + share * self._north_steps[piece]
        east = self._longitude[piece] + share * self._east_steps[piece]
        point = int(np.searchsorted(self._distance_m, start_m, side="right")) - 1
        return Pass(
            along_m=float(start_m + share * (end_m - start_m)),
            away_m=float(WGS84.inv(east, north, longitude, latitude)[2]),
            spacing_m=float(self._distance_m[point + 1] - self._distance_m[point]),
        )
