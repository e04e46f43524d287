"""The base of a measured table, which is written out in the case or kept in a file."""

from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import PrivateAttr, model_validator

from strategy.files.spec import KeyProblem, Spec
from strategy.files.table import TableOptions

Points = dict[str, Any]


class Noted(Spec):
    """A table that finishes itself as it is validated. `notes` tell the user what was done."""

    _notes: list[str] = PrivateAttr(default_factory=list)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes)

    def _finish(self, keys: dict[str, Any]) -> None:
        """For a validator alone: the table is frozen to everyone else."""
        self.__dict__.update(keys)


class Measured(Noted, TableOptions):
    """A `file`'s points take the place of its name, so that a case's hash and a saved car both hold them."""

    KEY: ClassVar[str]
    POINTS: ClassVar[tuple[str, ...]]
    MUST_SAY: ClassVar[dict[str, str]] = {}  # keys with no safe default, and how to choose each

    file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _says_what_it_holds(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.keys() <= cls.model_fields.keys():
            for name in (name for name in cls.MUST_SAY if name not in keys):
                raise KeyProblem(name, f"is missing. Write {cls.MUST_SAY[name]}.")
        return keys

    @model_validator(mode="after")
    def _load(self) -> Self:
        if self.file is None:
            self._finish(self._checked())
            return self
        path = Path(self.file)
        if any(getattr(self, name) for name in self.POINTS):
            self._notes.append(f"{self.KEY}: {path.name} is used, and the points written in the case are not.")
        self._finish(dict.fromkeys(self.POINTS, ()) | self._read(path))
        try:
            self._finish(self._checked())
        except KeyProblem as error:
            raise KeyProblem("file", f"{path}: {error}") from None
        self._finish({"file": None} | TableOptions().model_dump())
        return self

    def _read(self, path: Path) -> Points:
        raise NotImplementedError

    def _checked(self) -> Points:
        """The points in order. Raises `KeyProblem` for any that cannot be true."""
        raise NotImplementedError
