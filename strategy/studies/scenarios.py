"""Scenarios: named changes to a case's keys."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from strategy.case.case_file import CaseSpec
from strategy.errors import InputError
from strategy.files.bundled import locate
from strategy.files.document import Document, nest_keys, read_toml
from strategy.files.spec import validate

GivenScenarios = Mapping[str, Mapping[str, Any]] | str | PathLike[str]


def _combine_losses(first: float, second: float) -> float:
    return 1 - (1 - first) * (1 - second)


# These keys already describe a change, so a scenario's value is combined with the case's and does not replace it.
_COMBINED: dict[str, Callable[[Any, Any], Any]] = {
    "weather.sun_scale": operator.mul,
    "car.array.loss": _combine_losses,
    "car.battery.loss": _combine_losses,
    "race.delays": operator.add,
    "weather.sun_spells": operator.add,
    "weather.added_headwind_ms": operator.add,
    "weather.added_wind": operator.add,
    "weather.added_temp_c": operator.add,
    "weather.clouds": operator.add,
    "weather.late_hours": operator.add,
}


@dataclass(frozen=True)
class Scenario:
    """A `name`, and the case `keys` that it changes. `path` is the file that it came from."""

    name: str
    keys: Mapping[str, Any]
    path: Path

    @property
    def origin(self) -> str:
        """Where the scenario is written, for error messages."""
        return f"{self.path}: scenario {self.name!r}"

    def apply_to(self, spec: CaseSpec) -> CaseSpec:
        """Return the case's keys with this scenario's changes. Raise `InputError` if the result is not valid."""
        before = spec.model_dump(mode="json", exclude_defaults=True)
        data = Document.over(before, self.keys, self.path).data
        validate(CaseSpec, data, lambda _: self.origin)  # Only valid values can be combined.
        for key, combine in _COMBINED.items():
            old = _look_up(before, key)
            new = _look_up(self.keys, key)
            if old is not None and new is not None:
                table, _, name = key.rpartition(".")
                _look_up(data, table)[name] = combine(old, list(new) if isinstance(new, tuple) else new)
        return validate(CaseSpec, data, lambda _: self.origin)


def _look_up(data: Any, key: str) -> Any:
    """Return the value at a dotted key in nested tables, or None."""
    for name in key.split("."):
        data = data.get(name) if isinstance(data, Mapping) else None
    return data


def load_scenarios(given: GivenScenarios, beside: Path = Path()) -> list[Scenario]:
    """Read scenarios from a file, a bundled set, or a mapping of names to key paths and values."""
    if isinstance(given, Mapping):
        path = Path("scenarios")
        tables = dict(given)
    else:
        path = locate(str(given), "scenarios", beside)
        data = read_toml(path, [])
        tables = data.pop("scenarios", None)
        if not isinstance(tables, dict) or not tables or data.keys() - {"format"}:
            text = '{path}: should hold only format = 1 and a table for each scenario, like [scenarios."Less sun"].'
            raise InputError("not_a_scenario_file", text, path=path)
    for name, keys in tables.items():
        if not isinstance(keys, Mapping):
            text = "{path}: scenario {name!r}: should be a table of case keys, like weather.sun_scale = 0.9."
            raise InputError("scenario_not_a_table", text, path=path, name=name)
    return [Scenario(str(name), nest_keys(keys), path) for name, keys in tables.items()]
