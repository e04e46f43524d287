"""The yield of a curved or shaded array from the sun's beam, by the sun's elevation and its bearing from the nose."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from strategy.car.measured import Measured, Points, as_keys, check_paired, mirror_angles, sort_and_average
from strategy.car.sun_file import read_sun_file
from strategy.files.spec import KeyProblem, NonNegative
from strategy.grids import bilinear
from strategy.units import Array

_WIDEST_GAP_DEG = 120.0  # between bearings
_MOST_OF_OVERHEAD = 1.3  # A low sun may give a curved array far more than a flat one, but not more than a high sun.
_LEAST_BEST = 0.4  # A table that never reaches this has the cells' efficiency in it.
_LOW_SUN_DEG = 10.0


class SunTable(Measured):
    """The `[car.array.yield_by_sun]` table.

    `beam_yield` has a row for each elevation and a column for each bearing, which is clockwise from the nose.
    It is `relative_to` either a flat array in the same sun, or this array with the same beam overhead.
    """

    KEY = "car.array.yield_by_sun"
    POINTS = ("elevation_deg", "bearing_deg", "beam_yield")
    REQUIRED_CHOICES: ClassVar = {
        "relative_to": '"flat" if 1 is what a flat array gives in the same sun, '
        'or "overhead" if 1 is what this array gives with the sun overhead'
    }

    elevation_deg: tuple[Annotated[float, Field(strict=True, ge=-90, le=90)], ...] = ()
    bearing_deg: tuple[Annotated[float, Field(strict=True, ge=-360, le=360)], ...] = ()
    beam_yield: tuple[tuple[NonNegative, ...], ...] = ()
    relative_to: Literal["flat", "overhead"]

    def share(self, elevation_deg: Array, bearing_deg: Array) -> Array:
        """Return the yield by bilinear interpolation. The bearings wrap round at 360 degrees."""
        bearings = np.append(self.bearing_deg, self.bearing_deg[0] + 360)
        grid = np.array([(*row, row[0]) for row in self.beam_yield])
        wrapped_deg = (bearing_deg - bearings[0]) % 360 + bearings[0]
        return bilinear(grid, np.array(self.elevation_deg), bearings, elevation_deg, wrapped_deg)

    def mean_share(self, elevation_deg: Array) -> Array:
        """Return the yield averaged over all bearings."""
        means = self.share(np.array(self.elevation_deg)[:, None], np.arange(360.0)).mean(axis=1)
        return np.asarray(np.interp(elevation_deg, self.elevation_deg, means))

    def best_share(self, elevation_deg: Array) -> Array:
        """Return the yield at the best bearing."""
        return np.asarray(np.interp(elevation_deg, self.elevation_deg, np.max(self.beam_yield, axis=1)))

    def _read(self, path: Path) -> Points:
        elevation_deg, bearing_deg, grid = read_sun_file(path, self, self.KEY, self._notes)
        return as_keys(elevation_deg=elevation_deg, bearing_deg=bearing_deg, beam_yield=grid)

    def _check_points(self) -> Points:
        check_paired("elevation_deg", self.elevation_deg, "beam_yield", self.beam_yield)
        for row, yields in enumerate(self.beam_yield):
            check_paired("bearing_deg", self.bearing_deg, f"beam_yield.{row}", yields, fewest=1)
        elevation_deg, grid = sort_and_average("elevation_deg", np.array(self.elevation_deg), np.array(self.beam_yield))
        grid = grid[elevation_deg >= 0]
        elevation_deg = elevation_deg[elevation_deg >= 0]
        if len(elevation_deg) < 2 or not _LOW_SUN_DEG < elevation_deg[-1] <= 90:
            text = "needs a low sun and a high one, in degrees from 0 to 90. Check them."
            raise KeyProblem("elevation_deg", "elevations_too_few", text)
        bearing_deg, by_bearing = mirror_angles("bearing_deg", np.array(self.bearing_deg), grid.T)
        gaps_deg = np.diff(bearing_deg, append=bearing_deg[0] + 360)
        if len(bearing_deg) > 1 and gaps_deg.max() > _WIDEST_GAP_DEG:
            text = (
                "has nothing for {gap_deg:g} degrees after {after_deg:g}. "
                "Go from the nose, 0, to the tail, 180, on one side at the least."
            )
            after_deg = bearing_deg[gaps_deg.argmax()]
            raise KeyProblem("bearing_deg", "bearings_have_gap", text, gap_deg=gaps_deg.max(), after_deg=after_deg)
        grid = by_bearing.T
        self._check_yields(elevation_deg, grid)
        # By its definition, an "overhead" table is 0 at the horizon and 1 overhead.
        if self.relative_to == "overhead" and elevation_deg[0] > 0:
            elevation_deg = np.append(0.0, elevation_deg)
            grid = np.vstack([np.zeros(len(bearing_deg)), grid])
        if self.relative_to == "overhead" and elevation_deg[-1] < 90:
            elevation_deg = np.append(elevation_deg, 90.0)
            grid = np.vstack([grid, np.ones(len(bearing_deg))])
        return as_keys(elevation_deg=elevation_deg, bearing_deg=bearing_deg, beam_yield=grid)

    def _check_yields(self, elevation_deg: Array, grid: Array) -> None:
        flat_yield = np.sin(np.radians(elevation_deg))[:, None]
        is_flat = self.relative_to == "flat"
        of_overhead = grid * flat_yield if is_flat else grid
        for row, column in np.argwhere(of_overhead > _MOST_OF_OVERHEAD):
            text = (
                "is {value:g} at an elevation of {at_deg:g}, more than any array gives. "
                "Give fractions, not percentages or watts."
            )
            raise KeyProblem("beam_yield", "yield_too_high", text, value=grid[row, column], at_deg=elevation_deg[row])
        if not is_flat and grid[-1].mean() <= grid[0].mean():
            text = (
                "does not grow as the sun rises. Give elevations, not zenith angles; "
                'or if 1 is a flat array in the same sun, set relative_to = "flat".'
            )
            raise KeyProblem("beam_yield", "yield_falls_as_sun_rises", text)
        best = (grid[-1] if is_flat else grid[-1] / flat_yield[-1]).max()
        if best < _LEAST_BEST:
            text = "is at best {best:.0%} of a flat array's in its highest sun. Leave the cells' efficiency out of it."
            raise KeyProblem("beam_yield", "yield_too_low", text, best=best)
