"""Cell tests as a cycler saves them: tables, or MATLAB files with many tests in one."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from strategy.car.battery import RATED_C
from strategy.errors import InputError
from strategy.files.table import TableOptions
from strategy.files.text import read_bytes, squash
from strategy.lab.cyclers import LARGEST_CELL_AH, MEASURED, read_test, swing_ah
from strategy.lab.steps import Record, separate_tests
from strategy.units import Array

_FEWEST_ROWS = 5
_SWING_V = 0.3  # Under one steady current, only a charge or a discharge moves the voltage so far.


def read_records(source: str, options: TableOptions, notes: list[str], current_a: float | None = None) -> list[Record]:
    """`source` is a file. After a MATLAB file, `:pattern` picks tests by their path in it, like `tests.mat:T25/*1C`.

    `current_a` stands in for a missing column of current.
    """
    file, _, pattern = source.partition(".mat:")
    path = Path(file + ".mat" * bool(pattern))
    data = read_bytes(path)
    if data.startswith(b"MATLAB"):
        records = _from_matlab(data, path, pattern or "*")
    else:
        columns, taken = read_test(data, path, options, notes, current_a)
        records = [replace(_record(path.name, columns), columns=taken)]
    return [test for record in records for test in separate_tests(record)]


def _from_matlab(data: bytes, path: Path, pattern: str) -> list[Record]:
    try:
        tests = dict(_tests_in(loadmat(io.BytesIO(data), simplify_cells=True), ""))
    except Exception as error:  # SciPy lets through whatever its parsers raise.
        raise InputError(
            f"{path}: cannot be read as a MATLAB file ({str(error)[:80]}). Save it with -v7, or as CSV."
        ) from None
    chosen = [name for name in tests if any(fnmatchcase(name, wanted) for wanted in (f"*/{pattern}", f"*/{pattern}/*"))]
    if not chosen:
        there = _listing(list(tests)) or "none with a time, a voltage and a current"
        raise InputError(f"{path}: no test matches {pattern!r}. It has: {there}.")
    return [_record(f"{path.name}:{name.lstrip('/')}", tests[name]) for name in chosen]


def _listing(names: list[str]) -> str:
    """Every test, with folders that hold the same written once, as in `{T0, T25}/{1C, 2C}`."""
    inside: dict[str, list[str]] = {}
    for name in filter(None, names):
        folder, _, rest = name.lstrip("/").partition("/")
        inside.setdefault(folder, []).append(rest)
    alike: dict[str, list[str]] = {}
    for folder, rests in inside.items():
        alike.setdefault(_listing(rests), []).append(folder)
    return _braced([f"{_braced(folders)}/{below}".rstrip("/") for below, folders in alike.items()])


def _braced(names: list[str]) -> str:
    return f"{{{', '.join(names)}}}" if len(names) > 1 else "".join(names)


def _tests_in(node: Any, at: str) -> Iterator[tuple[str, dict[str, Array]]]:
    if not isinstance(node, dict):
        return
    keys = {squash(key): key for key in node if not isinstance(node[key], dict)}
    named = {
        column.name: next((keys[stem] for stem in map(squash, column.stems) if stem in keys), None)
        for column in MEASURED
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
    _refuse_the_impossible(name, time_s, volts, amps)
    temp_c = columns.get("temp_c", np.full_like(columns["time_s"], np.nan))[sound]
    known, in_name = np.isfinite(temp_c), re.search(r"/T(\d\d?)(/|$)", name)
    temp_c = (
        np.interp(time_s, time_s[known], temp_c[known])
        if known.any()
        else np.full_like(time_s, float(in_name[1]) if in_name else RATED_C)
    )
    return Record(name, time_s - time_s[0], volts, amps * _discharge_sign(time_s, volts, amps), temp_c)


def _refuse_the_impossible(name: str, time_s: Array, volts: Array, amps: Array) -> None:
    steady = (amps[1:] != 0) & np.isclose(amps[1:], amps[:-1], rtol=0.05)
    drift = np.cumsum(np.diff(volts) * steady)
    rise, fall = (drift - np.minimum.accumulate(drift)).max(), (np.maximum.accumulate(drift) - drift).max()
    one_sign = min(amps.max(), -amps.min()) <= 0.002 * np.abs(amps).max()
    if one_sign and min(rise, fall) > max(_SWING_V, np.ptp(volts) / 2):
        raise InputError(
            f"{name}: its voltage both rises and falls, but its current has one sign. "
            "Give charge and discharge opposite signs, or add a State column of C and D."
        )
    if (moved_ah := swing_ah(time_s, amps)) > 2 * LARGEST_CELL_AH:
        raise InputError(
            f"{name}: moves {moved_ah:.0f} Ah, more than any cell holds. "
            "Check that its current is in A and not mA, and its time in s and not ms."
        )


def _discharge_sign(time_s: Array, volts: Array, amps: Array) -> float:
    """Cyclers differ on the sign, but discharge always pulls the voltage down: at once, and as the charge goes."""
    drawn = np.cumsum(amps * np.diff(time_s, prepend=time_s[0]))
    causes = np.column_stack([amps, drawn])
    scaled = (causes - causes.mean(axis=0)) / np.maximum(causes.std(axis=0), 1e-9)
    return -1.0 if np.linalg.lstsq(scaled, volts - volts.mean(), rcond=None)[0].sum() > 0 else 1.0
