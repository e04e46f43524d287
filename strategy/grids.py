"""Linear interpolation on grids whose lines need not be evenly spaced. Beyond a grid's ends, the end values hold."""

import numpy as np

from strategy.units import Array, Indices


def subdivide(edges: Array, longest: float) -> Array:
    """Cut each gap between `edges` into the fewest equal parts that are no longer than `longest`."""
    parts = np.maximum(np.ceil(np.diff(edges) / longest - 1e-9), 1)
    counts = np.concatenate([[0], np.cumsum(parts)])
    return np.interp(np.arange(counts[-1] + 1), counts, edges)


def bracket(grid: Array, at: Array) -> tuple[Indices, Array]:
    """Return the index of the grid line before each point, and the fraction of the way to the next line."""
    index = np.interp(at, grid, np.arange(len(grid)))
    before = np.minimum(index.astype(np.intp), len(grid) - 2)
    return before, index - before


def resample(rows: Array, grid: Array, at: Array) -> Array:
    """Interpolate a table with one row for each line of `grid`, to give one row for each point of `at`."""
    if len(grid) == 1:
        return np.repeat(rows, len(at), axis=0)
    before, fraction = bracket(grid, at)
    return rows[before] + (rows[before + 1] - rows[before]) * fraction[:, None]


def resample_columns(columns: Array, grid: Array, at: Array) -> Array:
    """Interpolate as `resample` does, but along the second axis."""
    return resample(columns.T, grid, at).T


def bilinear(table: Array, row_grid: Array, column_grid: Array, row_at: Array, column_at: Array) -> Array:
    """Interpolate a two-dimensional table at the points (`row_at`, `column_at`)."""
    row, down = bracket(row_grid, row_at)
    column, across = bracket(column_grid, column_at)
    before = table[row, column] * (1 - across) + table[row, column + 1] * across
    after = table[row + 1, column] * (1 - across) + table[row + 1, column + 1] * across
    return before + (after - before) * down
