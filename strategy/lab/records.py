"""Cell tests as a cycler saves them: tables, or MATLAB files with many tests in one."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from strategy.car.battery import RATED_C
from strategy.errors import InputError
from strategy.files.columns import AMPS, CELSIUS, SECONDS, VOLTS, Column, squash
from strategy.files.table import TableOptions, parse_table
from strategy.files.text import read_bytes
from strategy.units import AH, Array

_COLUMNS = (
    Column("time_s", ("test time", "prog time", "time vec", "time", "total time"), SECONDS, assumed="s"),
    Column("voltage_v", ("voltage", "vol vec", "volts"), VOLTS),
    Column("current_a", ("current", "curr vec", "amps"), AMPS),
    Column("temp_c", ("cell temp mid", "log temp 001", "cell temp", "temperature", "temp"), CELSIUS, assumed="C"),
)
_FEWEST_ROWS = 5


@dataclass(frozen=True, eq=False)
class Record:
    """Current is positive on discharge, and has flowed since the row before."""

    name: str
    time_s: Array
    voltage_v: Array
    current_a: Array
    temp_c: Array

    @property
    def seconds(self) -> Array:
        return np.diff(self.time_s, prepend=self.time_s[0])

    @property
    def drawn_ah(self) -> Array:
        return np.cumsum(self.current_a * self.seconds) / AH


def read_records(source: str, options: TableOptions, notes: list[str], current_a: float | None = None) -> list[Record]:
    """`source` is a file. After a MATLAB file, `:pattern` picks tests by their path in it, like `tests.mat:T25/*1C`.

    `current_a` stands in for a missing column of current.
    """
    file, _, pattern = source.partition(".mat:")
    path = Path(file + ".mat" * bool(pattern))
    data = read_bytes(path)
    if data.startswith(b"MATLAB"):
        return _from_matlab(data, path, pattern or "*")
    table = parse_table(
        data,
        path,
        _COLUMNS,
        notes,
        options,
        "--",
        lambda numbered: {"time_s": 1, "voltage_v": 2} if len(numbered.headings) == 2 else {},
    )
    if "current_a" not in table and current_a is None:
        raise InputError(
            f"{path}: has no column of current. Give the test's steady current with --current, "
            "or name the column with --table."
        )
    columns = {"time_s": table.numbers("time_s", -1e12, 1e12), "voltage_v": table.numbers("voltage_v", 0, 10)}
    columns["current_a"] = (
        table.numbers("current_a", -1e4, 1e4) if "current_a" in table else np.full(len(table), current_a)
    )
    columns |= {"temp_c": table.numbers("temp_c", -60, 150, gaps=True)} if "temp_c" in table else {}
    table.refuse(
        "time_s",
        np.diff(columns["time_s"], prepend=-np.inf) < 0,
        "earlier than in the row before. Give the time since the test began.",
    )
    return [_record(path.name, columns)]


def _from_matlab(data: bytes, path: Path, pattern: str) -> list[Record]:
    try:
        tests = dict(_tests_in(loadmat(io.BytesIO(data), simplify_cells=True), ""))
    except Exception as error:  # SciPy lets through whatever its parsers raise.
        raise InputError(
            f"{path}: cannot be read as a MATLAB file ({str(error)[:80]}). Save it with -v7, or as CSV."
        ) from None
    chosen = [name for name in tests if any(fnmatchcase(name, wanted) for wanted in (f"*/{pattern}", f"*/{pattern}/*"))]
    if not chosen:
        there = ", ".join(name.lstrip("/") for name in list(tests)[:8]) or "none with a time, a voltage and a current"
        raise InputError(f"{path}: no test matches {pattern!r}. It has: {there}.")
    return [_record(f"{path.name}:{name.lstrip('/')}", tests[name]) for name in chosen]


def _tests_in(node: Any, at: str) -> Iterator[tuple[str, dict[str, Array]]]:
    if not isinstance(node, dict):
        return
    keys = {squash(key): key for key in node if not isinstance(node[key], dict)}
    named = {
        column.name: next((keys[stem] for stem in map(squash, column.stems) if stem in keys), None)
        for column in _COLUMNS
    }
    if named["time_s"] and named["voltage_v"] and named["current_a"]:
        yield at, {name: np.asarray(node[key], dtype=float).ravel() for name, key in named.items() if key}
    for key, child in node.items():
        yield from _tests_in(child, f"{at}/{key}")


def _record(name: str, columns: dict[str, Array]) -> Record:
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"{name}: its columns differ in length. Save it again.")
    sound = np.isfinite([columns[key] for key in ("time_s", "voltage_v", "current_a")]).all(axis=0)
    time_s, volts, amps = (columns[key][sound] for key in ("time_s", "voltage_v", "current_a"))
    if len(time_s) < _FEWEST_ROWS or not amps.any() or (np.diff(time_s) < 0).any():
        raise InputError(f"{name}: has too few rows, no current, or times out of order. Give a whole test.")
    temp_c = columns.get("temp_c", np.full_like(columns["time_s"], np.nan))[sound]
    known, in_name = np.isfinite(temp_c), re.search(r"/T(\d\d?)(/|$)", name)
    temp_c = (
        np.interp(time_s, time_s[known], temp_c[known])
        if known.any()
        else np.full_like(time_s, float(in_name[1]) if in_name else RATED_C)
    )
    return Record(name, time_s - time_s[0], volts, amps * _discharge_sign(time_s, volts, amps), temp_c)


def _discharge_sign(time_s: Array, volts: Array, amps: Array) -> float:
    """Cyclers differ on the sign, but discharge always pulls the voltage down: at once, and as the charge goes."""
    drawn = np.cumsum(amps * np.diff(time_s, prepend=time_s[0]))
    causes = np.column_stack([amps, drawn])
    scaled = (causes - causes.mean(axis=0)) / np.maximum(causes.std(axis=0), 1e-9)
    return -1.0 if np.linalg.lstsq(scaled, volts - volts.mean(), rcond=None)[0].sum() > 0 else 1.0
