"""Reading cell tests as a cycler saves them: as tables, or as MATLAB files with many tests in one."""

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

_NEEDED = ("time_s", "voltage_v", "current_a")
_FEWEST_ROWS = 5
_SWING_V = 0.3  # Under one steady current, only a charge or a discharge moves the voltage so far.


def read_records(source: str, options: TableOptions, notes: list[str], current_a: float | None = None) -> list[Record]:
    """Read the tests in a file. `current_a` stands in for a missing column of current.

    After the name of a MATLAB file, `:pattern` picks tests by their path in it, as in `tests.mat:T25/*1C`.
    """
    file, _, pattern = source.partition(".mat:")
    path = Path(f"{file}.mat" if pattern else file)
    data = read_bytes(path)
    if data.startswith(b"MATLAB"):
        records = _read_matlab(data, path, pattern or "*")
    else:
        columns, taken = read_test(data, path, options, notes, current_a)
        records = [replace(_make_record(path.name, columns), columns=taken)]
    return [test for record in records for test in separate_tests(record)]


def _read_matlab(data: bytes, path: Path, pattern: str) -> list[Record]:
    try:
        tests = dict(_find_tests(loadmat(io.BytesIO(data), simplify_cells=True), ""))
    except Exception as error:  # SciPy lets through whatever its parsers raise.
        text = "{path}: cannot be read as a MATLAB file ({reason}). Save it with -v7, or as CSV."
        raise InputError("matlab_unreadable", text, path=path, reason=str(error)[:80]) from None
    chosen = [name for name in tests if any(fnmatchcase(name, wanted) for wanted in (f"*/{pattern}", f"*/{pattern}/*"))]
    if not chosen:
        there = _list_tests(list(tests)) or "none with a time, a voltage and a current"
        text = "{path}: no test matches {pattern!r}. It has: {tests}."
        raise InputError("no_test_matches", text, path=path, pattern=pattern, tests=there)
    return [_make_record(f"{path.name}:{name.lstrip('/')}", tests[name]) for name in chosen]


def _list_tests(names: list[str]) -> str:
    """List the tests briefly. Folders with the same contents are written once, as in `{T0, T25}/{1C, 2C}`."""
    inside: dict[str, list[str]] = {}
    for name in filter(None, names):
        folder, _, rest = name.lstrip("/").partition("/")
        inside.setdefault(folder, []).append(rest)
    alike: dict[str, list[str]] = {}
    for folder, rests in inside.items():
        alike.setdefault(_list_tests(rests), []).append(folder)
    return _join_in_braces([f"{_join_in_braces(folders)}/{below}".rstrip("/") for below, folders in alike.items()])


def _join_in_braces(names: list[str]) -> str:
    return f"{{{', '.join(names)}}}" if len(names) > 1 else "".join(names)


def _find_tests(node: Any, at: str) -> Iterator[tuple[str, dict[str, Array]]]:
    """Give the path and columns of every struct under `node` that has a time, a voltage and a current."""
    if not isinstance(node, dict):
        return
    keys = {squash(key): key for key in node if not isinstance(node[key], dict)}
    named = {}
    for column in MEASURED:
        matches = [keys[stem] for stem in map(squash, column.stems) if stem in keys]
        if matches:
            named[column.name] = matches[0]
    if named.keys() >= set(_NEEDED):
        yield at, {name: np.asarray(node[key], dtype=float).ravel() for name, key in named.items()}
    for key, child in node.items():
        yield from _find_tests(child, f"{at}/{key}")


def _make_record(name: str, columns: dict[str, Array]) -> Record:
    """Check a test's columns, drop its incomplete rows, and make its current positive on discharge."""
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("test_columns_uneven", "{test}: its columns differ in length. Save it again.", test=name)
    is_whole = np.isfinite([columns[key] for key in _NEEDED]).all(axis=0)
    time_s, volts, amps = (columns[key][is_whole] for key in _NEEDED)
    if len(time_s) < _FEWEST_ROWS or not amps.any() or (np.diff(time_s) < 0).any():
        text = "{test}: has too few rows, no current, or times out of order. Give a whole test."
        raise InputError("test_incomplete", text, test=name)
    _refuse_the_impossible(name, time_s, volts, amps)
    temp_c = columns.get("temp_c", np.full_like(columns["time_s"], np.nan))[is_whole]
    known = np.isfinite(temp_c)
    if known.any():
        temp_c = np.interp(time_s, time_s[known], temp_c[known])
    else:
        in_name = re.search(r"/T(\d\d?)(/|$)", name)  # A MATLAB folder such as T25 gives it.
        temp_c = np.full_like(time_s, float(in_name[1]) if in_name else RATED_C)
    return Record(name, time_s - time_s[0], volts, amps * _discharge_sign(time_s, volts, amps), temp_c)


def _refuse_the_impossible(name: str, time_s: Array, volts: Array, amps: Array) -> None:
    """Refuse a test whose current has lost its sign, or whose units make the cell far too large."""
    is_steady = (amps[1:] != 0) & np.isclose(amps[1:], amps[:-1], rtol=0.05)
    drift_v = np.cumsum(np.where(is_steady, np.diff(volts), 0.0))
    rise_v = (drift_v - np.minimum.accumulate(drift_v)).max()
    fall_v = (np.maximum.accumulate(drift_v) - drift_v).max()
    has_one_sign = min(amps.max(), -amps.min()) <= 0.002 * np.abs(amps).max()
    if has_one_sign and min(rise_v, fall_v) > max(_SWING_V, np.ptp(volts) / 2):
        text = (
            "{test}: its voltage both rises and falls, but its current has one sign. "
            "Give charge and discharge opposite signs, or add a State column of C and D."
        )
        raise InputError("test_current_unsigned", text, test=name)
    moved_ah = swing_ah(time_s, amps)
    if moved_ah > 2 * LARGEST_CELL_AH:
        text = (
            "{test}: moves {moved_ah:.0f} Ah, more than any cell holds. "
            "Check that its current is in A and not mA, and its time in s and not ms."
        )
        raise InputError("test_charge_implausible", text, test=name, moved_ah=moved_ah)


def _discharge_sign(time_s: Array, volts: Array, amps: Array) -> float:
    """Return the sign that the cycler gives to discharge, which differs between makers.

    Discharge lowers the voltage, both at once and as charge is drawn. A regression on those two shows which sign does.
    """
    drawn = np.cumsum(amps * np.diff(time_s, prepend=time_s[0]))
    causes = np.column_stack([amps, drawn])
    scaled = (causes - causes.mean(axis=0)) / np.maximum(causes.std(axis=0), 1e-9)
    return -1.0 if np.linalg.lstsq(scaled, volts - volts.mean(), rcond=None)[0].sum() > 0 else 1.0
