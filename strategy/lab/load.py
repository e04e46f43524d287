"""Loading a battery or a race from any file that holds one: a case, a car, a pack or a cell."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from strategy.car.battery import Battery, Cell
from strategy.case.load import DEFAULT_CASE
from strategy.files.bundled import list_bundled, locate
from strategy.files.document import OVERRIDE, Document, nest_keys, read_toml
from strategy.files.spec import validate
from strategy.rules.race_table import RaceSpec


def _locate(name: str, key: str) -> Path:
    """Find a file by its path or its bundled name, which may be the name of a whole case."""
    cases = list_bundled("case")
    return cases[name] if name in cases and name not in list_bundled(key) else locate(name, key, Path())


def _load_table(name: str, key: str) -> Document:
    path = _locate(name, key)
    return Document.over({}, nest_keys({f"{key}.use": str(path.resolve())}), path)


def load_battery(name: str, overrides: Mapping[str, Any] | None = None) -> Battery:
    """Load a pack. A cell alone is a pack of one. The keys of `overrides` may leave out `car.battery.`."""
    document = _load_table(name, "car.battery")
    keys = {
        "car.battery." + key.removeprefix("car.").removeprefix("battery."): value
        for key, value in (overrides or {}).items()
    }
    data = Document.over(document.data, nest_keys(keys), Path(), OVERRIDE).data["car"]["battery"]
    whole = {"series": 1, "parallel": 1} | ({"cell": data} if "capacity_ah" in data else data)
    return validate(Battery, whole, lambda key: document.origin(("car", "battery", *key)))


def load_race(name: str) -> RaceSpec:
    document = _load_table(name, "race")
    return validate(RaceSpec, document.data["race"], lambda key: document.origin(("race", *key)))


def load_default_race(name: str) -> RaceSpec:
    """Load the race of a case. For a car or a cell, which has none, load the default case's."""
    path = _locate(name, "car.battery")
    keys = read_toml(path, [])
    return load_race(str(path) if "race" in keys else DEFAULT_CASE)


def load_cells(names: Sequence[str]) -> list[Cell]:
    """Load the named cells, or every bundled cell if none is named."""
    names = names or sorted(list_bundled("car.battery").keys() - list_bundled("car").keys())
    cells = {name: load_battery(name).cell for name in names}
    return [cell.model_copy(update={"name": cell.name or Path(name).stem}) for name, cell in cells.items()]
