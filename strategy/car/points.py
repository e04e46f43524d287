"""Measured points, put in order."""

from collections.abc import Sized

import numpy as np

from strategy.files.spec import KeyProblem
from strategy.units import Array

_REPEATS_WITHIN = 0.1  # of the table's largest value: a point that was measured twice, rather than a slip of the hand
_MOST_RADIANS = 6.3


def check_paired(name: str, points: Sized, values_name: str, values: Sized, fewest: int = 2) -> None:
    if len(points) < fewest:
        raise KeyProblem(name, f"needs {fewest} points at the least, but has {len(points)}. Add more, or give a file.")
    if len(values) != len(points):
        raise KeyProblem(values_name, f"has {len(values)} values for the {len(points)} of {name}. Give one for each.")


def sort_and_average(name: str, at: Array, values: Array) -> tuple[Array, Array]:
    """`values` has a value or a row for each of `at`. Points that were measured twice are averaged."""
    order = np.argsort(at, kind="stable")
    at, values = at[order], values[order]
    distinct, firsts = np.unique(at, return_index=True)
    highest, lowest = np.maximum.reduceat(values, firsts), np.minimum.reduceat(values, firsts)
    disagree = np.argwhere(highest - lowest > _REPEATS_WITHIN * np.abs(values).max())
    if len(disagree):
        raise KeyProblem(name, f"has {distinct[disagree[0, 0]]:g} more than once, with values that disagree. Keep one.")
    return distinct, np.array([group.mean(axis=0) for group in np.split(values, firsts[1:])])


def mirror_angles(name: str, angle_deg: Array, values: Array) -> tuple[Array, Array]:
    """In order from -180 to 180. Where one side of the car was measured further round, the other mirrors it."""
    if 0 < np.abs(angle_deg).max() < _MOST_RADIANS:
        raise KeyProblem(name, f"reaches only {np.abs(angle_deg).max():g}, which looks like radians. Give degrees.")
    wrapped = np.where(np.abs(angle_deg) > 180, (angle_deg + 180) % 360 - 180, angle_deg)
    angle_deg, values = sort_and_average(name, wrapped, values)
    unmatched = (-angle_deg < min(angle_deg[0], 0)) | (-angle_deg > max(angle_deg[-1], 0))
    return sort_and_average(
        name, np.append(angle_deg, -angle_deg[unmatched]), np.concatenate([values, values[unmatched]])
    )


def as_keys(**arrays: Array) -> dict[str, tuple[object, ...]]:
    """As a validated table holds them: tuples, and a tuple of rows for a grid."""
    return {
        name: tuple(map(tuple, values.tolist())) if values.ndim == 2 else tuple(values.tolist())
        for name, values in arrays.items()
    }
