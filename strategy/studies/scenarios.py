"""Scenarios: named changes to a case's keys."""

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


def _sum(first: Any, second: Any) -> Any:
    return first + second


# These keys are changes themselves, so a scenario's comes on top of the case's own.
_COMPOSED: dict[str, Callable[[Any, Any], Any]] = {
    "weather.sun_scale": lambda first, second: first * second,
    "car.array.loss": _combine_losses,
    "car.battery.loss": _combine_losses,
    "race.delays": _sum,
    "weather.sun_spells": _sum,
    **{f"weather.{key}": _sum for key in ("added_headwind_ms", "added_wind", "added_temp_c", "clouds", "late_hours")},
}


@dataclass(frozen=True)
class Scenario:
    name: str
    keys: Mapping[str, Any]
    path: Path

    def apply_to(self, spec: CaseSpec) -> CaseSpec:
        before = spec.model_dump(mode="json", exclude_defaults=True)
        document = Document.over(before, self.keys, self.path)

        def origin(_: object) -> str:
            return f"{self.path}: scenario {self.name!r}"

        validate(CaseSpec, document.data, origin)
        for key, compose in _COMPOSED.items():
            if (old := _look_up(before, key)) is not None and (new := _look_up(self.keys, key)) is not None:
                tables, _, last = key.rpartition(".")
                _look_up(document.data, tables)[last] = compose(old, list(new) if isinstance(new, tuple) else new)
        return validate(CaseSpec, document.data, origin)


def _look_up(data: Any, key: str) -> Any:
    for name in key.split("."):
        data = data.get(name) if isinstance(data, Mapping) else None
    return data


def load_scenarios(given: GivenScenarios, beside: Path = Path()) -> list[Scenario]:
    """From a file, a bundled set, or a mapping of names to key paths and values."""
    if isinstance(given, Mapping):
        path, tables = Path("scenarios"), dict(given)
    else:
        path = locate(str(given), "scenarios", beside)
        data = read_toml(path, [])
        tables = data.pop("scenarios", None)
        if not isinstance(tables, dict) or not tables or data.keys() - {"format"}:
            raise InputError(
                f'{path}: should hold only format = 1 and a table for each scenario, like [scenarios."Less sun"].'
            )
    for name, keys in tables.items():
        if not isinstance(keys, Mapping):
            raise InputError(
                f"{path}: scenario {name!r}: should be a table of case keys, like weather.sun_scale = 0.9."
            )
    return [Scenario(str(name), nest_keys(keys), path) for name, keys in tables.items()]
