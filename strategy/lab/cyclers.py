"""Reading a cell test from a table, as Maccor, Neware, BioLogic and Arbin cyclers export it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from strategy.errors import InputError
from strategy.files.columns import Column
from strategy.files.inference import ChosenColumn, infer_column, list_chosen, note_missing
from strategy.files.layout import TableLayout
from strategy.files.table import ARGUMENT, Table, TableOptions, build_table, read_layout
from strategy.files.text import squash
from strategy.files.units import AMPS, CELSIUS, SECONDS, VOLTS
from strategy.lab.elapsed import read_elapsed
from strategy.messages import Message
from strategy.units import AH, Array, Mask

_WHOLE_TEST = ("test time", "prog time", "time vec", "total time", "elapsed time", "time")
_OTHER_CLOCKS = ("step time", "relative time", "absolute time", "realtime", "date time", "timestamp", "date")
_TEMPERATURES = ("cell temp mid", "log temp 001", "cell temp", "temperature", "temp", "temp 1", "temperature 1")
_TEMPERATURE = Column("temp_c", (*_TEMPERATURES, "aux temperature", "aux temperature 1"), CELSIUS, assumed="C")
MEASURED = (
    Column("time_s", (*_WHOLE_TEST, *_OTHER_CLOCKS), SECONDS, with_unit=("test",), assumed="s"),
    Column("voltage_v", ("voltage", "vol vec", "volts", "cell voltage", "ecell", "ewe"), VOLTS, with_unit=("vol", "u")),
    Column("current_a", ("current", "curr vec", "amps", "cur"), AMPS, with_unit=("i",)),
    _TEMPERATURE,
)
_COLUMNS = (
    *MEASURED,
    Column("state", ("state", "md", "status", "step type", "step name", "mode"), numeric=False),
    Column("step", ("step", "step index", "step id", "ns"), numeric=False),
)
LARGEST_CELL_AH = 350.0  # The largest prismatic cells hold a little over 300.
_LEAST_OHM = 1e-4  # Even they have a few times this resistance.
_DISCHARGING = re.compile(r"d$|.*(dchg|disch)")
_CHARGING = re.compile(r"c$|.*(chg|charg)")


def read_test(
    data: bytes, path: Path, options: TableOptions, notes: list[str], steady_a: float | None
) -> tuple[dict[str, Array], tuple[ChosenColumn, ...]]:
    """Return a test's columns in SI units, and where each came from. `steady_a` stands in for a missing current."""
    # The row of headings is found by the measured columns alone, since a list of steps has the others too.
    measured = {name: heading for name, heading in options.columns.items() if name not in ("state", "step")}
    layout = read_layout(data, path, MEASURED, notes, options.model_copy(update={"columns": measured}), ARGUMENT)
    table = build_table(path, _keep_record_rows(layout), _COLUMNS, notes, options, ARGUMENT, _columns_without_headings)
    table.require("time_s", "voltage_v")
    if "current_a" not in table and steady_a is None:
        text = (
            "{path}: has no column of current, only: {headings}. Give the test's steady current with `current`. {mend}"
        )
        headings = ", ".join(table.headings)[:300]
        raise InputError("no_current_column", text, path=path, headings=headings, mend=table.advise_naming(MEASURED[2]))
    table = infer_column(
        table, "voltage_v", ("v", "mv"), lambda volts: bool(0.5 < np.median(volts) < 10), "its size shows"
    )
    volts = table.numbers("voltage_v", 0, 10)
    table, time_s = read_elapsed(table, _find_step_starts(table))
    if "current_a" in table:
        table = _infer_current_unit(table, time_s, volts)
        amps = _apply_state_sign(table, table.numbers("current_a", -1e4, 1e4))
    else:
        amps = np.full(len(table), steady_a)
    table = _check_temperature(table)
    columns = {"time_s": time_s, "voltage_v": volts, "current_a": amps}
    if "temp_c" in table:
        columns["temp_c"] = table.numbers("temp_c", -60, 150, gaps=True)
    return columns, list_chosen(table)


def _columns_without_headings(numbered: Table) -> dict[str, int]:
    return {"time_s": 1, "voltage_v": 2} if len(numbered.headings) == 2 else {}


def _keep_record_rows(layout: TableLayout) -> TableLayout:
    """Drop Neware's rows for cycles and steps. Its records are the rows that are indented by two cells or more."""
    indent = next(place for place, heading in enumerate([*layout.header[1], "end"]) if heading.strip())
    if indent < 2:
        return layout
    return replace(layout, rows=[row for row in layout.rows if not "".join(row[1][:indent]).strip()] or layout.rows)


def _find_step_starts(table: Table) -> Mask:
    """Mark the rows where the step's number or state changes. With neither column, go by the current."""
    marks = [np.array(table.text(name)) for name in ("step", "state") if name in table]
    if marks or "current_a" not in table:
        changes = np.any([mark[1:] != mark[:-1] for mark in marks] or [np.zeros(len(table) - 1)], axis=0)
    else:
        amps = np.nan_to_num(table.as_written("current_a", garbled=True), posinf=0, neginf=0).clip(-1e12, 1e12)
        changes = np.abs(np.diff(amps)) > 0.01 * np.abs(amps).max()
    return np.append(False, changes)


def swing_ah(time_s: Array, amps: Array) -> float:
    """Return the most charge that flows one way without a break."""
    moved = np.abs(amps) * np.diff(time_s, prepend=time_s[0]) / AH
    run = np.cumsum(np.diff(np.sign(amps), prepend=0) != 0)
    return float(np.bincount(run, moved).max())


def _infer_current_unit(table: Table, time_s: Array, volts: Array) -> Table:
    """Choose between A and mA. Taking mA for A gives a huge cell, or one with almost no resistance."""

    def is_plausible(amps: Array) -> bool:
        if len(amps) != len(time_s) or not amps.any():
            return False
        return bool(swing_ah(time_s, amps) < LARGEST_CELL_AH and np.ptp(volts) > _LEAST_OHM * np.abs(amps).max())

    return infer_column(table, "current_a", ("a", "ma"), is_plausible, "the size of the cell shows")


def _apply_state_sign(table: Table, amps: Array) -> Array:
    """Make charging negative, for Maccor and Neware files that give the direction in a column of its own."""
    if "state" not in table or amps.min() < -0.002 * amps.max():
        return amps
    states = [squash(state) for state in table.text("state")]
    charging = {state for state in set(states) if _CHARGING.match(state) and not _DISCHARGING.match(state)}
    return np.where([state in charging for state in states], -amps, amps)


def _check_temperature(table: Table) -> Table:
    """Infer the temperature's unit, and drop a column that is far out, as when no thermocouple is connected."""
    note_missing(table, [_TEMPERATURE])
    table = infer_column(table, "temp_c", ("c", "k"), _is_a_cells_temperature, "its size shows")
    if "temp_c" not in table:
        return table
    celsius = table.numbers("temp_c", -np.inf, np.inf, gaps=True)
    if _is_a_cells_temperature(np.nan_to_num(celsius, posinf=1e9, neginf=-1e9)):
        return table
    text = "{file}: {heading!r} is no cell's temperature, and is left out."
    heading = table.found["temp_c"].heading
    table.notes.append(Message("cell_temperature_left_out", text, file=table.path.name, heading=heading))
    return table.without("temp_c")


def _is_a_cells_temperature(celsius: Array) -> bool:
    return bool(-60 < np.median(celsius) < 150)
