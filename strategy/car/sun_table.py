"""What a curved or shaded array makes of the sun's beam, by the sun's height and its bearing from the nose."""

from typing import Literal

import numpy as np

from strategy.files.spec import Number, Spec
from strategy.units import Array, Indices


class SunTable(Spec):
    """`beam_yield` has a row an elevation and a column a bearing, which is clockwise from the nose."""

    elevation_deg: tuple[Number, ...]
    bearing_deg: tuple[Number, ...]
    beam_yield: tuple[tuple[Number, ...], ...]
    relative_to: Literal["flat", "overhead"]

    def share(self, elevation_deg: Array, bearing_deg: Array) -> Array:
        """Linear between the table's points, and all the way round."""
        bearings = np.append(self.bearing_deg, self.bearing_deg[0] + 360)
        grid = np.array([(*row, row[0]) for row in self.beam_yield])
        row, up = _between(np.array(self.elevation_deg), elevation_deg)
        column, across = _between(bearings, (bearing_deg - bearings[0]) % 360 + bearings[0])
        low, high = (grid[at, column] * (1 - across) + grid[at, column + 1] * across for at in (row, row + 1))
        return np.asarray(low + (high - low) * up)

    def mean_share(self, elevation_deg: Array) -> Array:
        """Over every bearing."""
        means = self.share(np.array(self.elevation_deg)[:, None], np.arange(360.0)).mean(axis=1)
        return np.asarray(np.interp(elevation_deg, self.elevation_deg, means))

    def best_share(self, elevation_deg: Array) -> Array:
        """At the best bearing."""
        return np.asarray(np.interp(elevation_deg, self.elevation_deg, np.max(self.beam_yield, axis=1)))


def _between(points: Array, at: Array) -> tuple[Indices, Array]:
    """The point before each, and the fraction of the way to the next."""
    index = np.interp(at, points, np.arange(len(points)))
    before = np.minimum(index.astype(np.intp), len(points) - 2)
    return before, index - before
