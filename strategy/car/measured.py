"""The base of a measured table, which is written out in the case or kept in a file."""

from collections.abc import Sized
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from strategy.files.spec import KeyProblem, Spec
from strategy.files.table import TableOptions
from strategy.units import Array

_REPEATS_WITHIN = 0.1  # of the table's largest value: a point that was measured twice, rather than a slip of the hand
_MOST_RADIANS = 6.3

Points = dict[str, Any]


class Noted(Spec):
    """A table that finishes itself as it is validated. `notes` tell the user what was done."""

    _notes: list[str] = PrivateAttr(default_factory=list)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes)

    def _overwrite(self, keys: dict[str, Any]) -> None:
        """For a validator alone: the table is frozen to everyone else."""
        self.__dict__.update(keys)


class Measured(Noted, TableOptions):
    """A `file`'s points take the place of its name, so that a case's hash and a saved car both hold them."""

    KEY: ClassVar[str]
    POINTS: ClassVar[tuple[str, ...]]
    REQUIRED_CHOICES: ClassVar[dict[str, str]] = {}  # keys with no safe default, and how to choose each

    file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _require_choices(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.keys() <= cls.model_fields.keys():
            for name in (name for name in cls.REQUIRED_CHOICES if name not in keys):
                raise KeyProblem(name, f"is missing. Write {cls.REQUIRED_CHOICES[name]}.")
        return keys

    @model_validator(mode="after")
    def _load(self) -> Self:
        if self.file is None:
            self._overwrite(self._check_points())
            return self
        path = Path(self.file)
        if any(getattr(self, name) for name in self.POINTS):
            self._notes.append(f"{self.KEY}: {path.name} is used, and the points written in the case are not.")
        self._overwrite(dict.fromkeys(self.POINTS, ()) | self._read(path))
        try:
            self._overwrite(self._check_points())
        except KeyProblem as error:
            raise KeyProblem("file", f"{path}: {error}") from None
        self._overwrite({"file": None} | TableOptions().model_dump())
        return self

    def _read(self, path: Path) -> Points:
        raise NotImplementedError

    def _check_points(self) -> Points:
        """The points in order. Raises `KeyProblem` for any that cannot be true."""
        raise NotImplementedError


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
