"""What all measured tables share. Their points are written in the case or read from a file, and then checked."""

from collections.abc import Sized
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from strategy.files.spec import KeyProblem, Spec
from strategy.files.table import Table, TableOptions
from strategy.messages import Message, add_context
from strategy.units import Array

_PERCENT_SIGNS = ("%", "\uff05", "percent", "pct")
_REPEATS_WITHIN = 0.1  # of the table's largest value. Repeats that differ by more are probably typing errors.
_MOST_RADIANS = 6.3

Points = dict[str, Any]


class Noted(Spec):
    """A table that works out some of its own keys during validation. Its `notes` tell the user what was done."""

    _notes: list[str] = PrivateAttr(default_factory=list)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes)

    def _overwrite(self, keys: dict[str, Any]) -> None:
        """Set keys of this frozen table. Only a validator may call this."""
        self.__dict__.update(keys)


class Measured(Noted, TableOptions):
    """A table of measured points. Those of a `file` replace its name, so the case's hash and a saved car hold them."""

    KEY: ClassVar[str]
    POINTS: ClassVar[tuple[str, ...]]
    REQUIRED_CHOICES: ClassVar[dict[str, str]] = {}  # keys with no safe default, and how to choose each

    file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _require_choices(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.keys() <= cls.model_fields.keys():
            for name, choices in cls.REQUIRED_CHOICES.items():
                if name not in keys:
                    raise KeyProblem(name, "choice_missing", "is missing. Write {choices}.", choices=choices)
        return keys

    @model_validator(mode="after")
    def _load(self) -> Self:
        if self.file is None:
            self._overwrite(self._check_points())
            return self
        path = Path(self.file)
        if any(getattr(self, name) for name in self.POINTS):
            text = "{key}: {file} is used, and the points written in the case are not."
            self._notes.append(Message("file_replaces_points", text, key=self.KEY, file=path.name))
        self._overwrite(dict.fromkeys(self.POINTS, ()) | self._read(path))
        try:
            self._overwrite(self._check_points())
        except KeyProblem as error:
            raise KeyProblem("file", add_context(error, "{path}: {problem}", path=path)) from None
        self._overwrite({"file": None} | TableOptions().model_dump())
        return self

    def _read(self, path: Path) -> Points:
        raise NotImplementedError

    def _check_points(self) -> Points:
        """Return the points in order. Raise `KeyProblem` for any that cannot be true."""
        raise NotImplementedError


def check_paired(name: str, points: Sized, values_name: str, values: Sized, fewest: int = 2) -> None:
    """Check that there are enough points, and that there is one value for each."""
    if len(points) < fewest:
        text = "needs {fewest} points at the least, but has {points}. Add more, or give a file."
        raise KeyProblem(name, "too_few_points", text, fewest=fewest, points=len(points))
    if len(values) != len(points):
        text = "has {values} values for the {points} of {name}. Give one for each."
        raise KeyProblem(values_name, "values_unpaired", text, values=len(values), points=len(points), name=name)


def sort_and_average(name: str, at: Array, values: Array) -> tuple[Array, Array]:
    """Sort points by `at`, and average those that were measured twice. `values` has a value or a row for each."""
    order = np.argsort(at, kind="stable")
    values = values[order]
    distinct, firsts = np.unique(at[order], return_index=True)
    spread = np.maximum.reduceat(values, firsts) - np.minimum.reduceat(values, firsts)
    disagree = np.argwhere(spread > _REPEATS_WITHIN * np.abs(values).max())
    if len(disagree):
        text = "has {point:g} more than once, with values that disagree. Keep one."
        raise KeyProblem(name, "repeats_disagree", text, point=distinct[disagree[0, 0]])
    return distinct, np.array([group.mean(axis=0) for group in np.split(values, firsts[1:])])


def mirror_angles(name: str, angle_deg: Array, values: Array) -> tuple[Array, Array]:
    """Sort points by angle, from -180 to 180. Angles that were measured on one side only are copied to the other."""
    largest = np.abs(angle_deg).max()
    if 0 < largest < _MOST_RADIANS:
        text = "reaches only {largest:g}, which looks like radians. Give degrees."
        raise KeyProblem(name, "angles_in_radians", text, largest=largest)
    wrapped = np.where(np.abs(angle_deg) > 180, (angle_deg + 180) % 360 - 180, angle_deg)
    angle_deg, values = sort_and_average(name, wrapped, values)
    unmatched = (-angle_deg < min(angle_deg[0], 0)) | (-angle_deg > max(angle_deg[-1], 0))
    return sort_and_average(
        name, np.append(angle_deg, -angle_deg[unmatched]), np.concatenate([values, values[unmatched]])
    )


def as_keys(**arrays: Array) -> dict[str, tuple[object, ...]]:
    """Turn arrays into the tuples that a validated table holds. A grid becomes a tuple of rows."""
    return {
        name: tuple(map(tuple, values.tolist())) if values.ndim == 2 else tuple(values.tolist())
        for name, values in arrays.items()
    }


def read_fractions(table: Table, name: str, most: float) -> Array:
    """Read a column as fractions. It is in percent if its cells, its heading or the table's `units` say so."""
    table.require(name)
    found = table.found[name]
    said = " ".join([found.heading, *table.options.units.values(), *found.cells]).lower()
    bare = {
        other: replace(column, cells=[cell.strip().rstrip("%\uff05") for cell in column.cells])
        for other, column in table.found.items()
    }
    scale = 100 if any(sign in said for sign in _PERCENT_SIGNS) else 1
    return replace(table, found=bare).numbers(name, 0, most * scale) / scale
