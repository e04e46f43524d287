"""Checking what a column means against what its values could be."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from strategy.files.columns import Column, split_words
from strategy.files.table import Table, TableColumn
from strategy.files.text import squash
from strategy.files.units import guess_units, spell_unit
from strategy.units import Array

_MOST_RIVALS = 12  # A wide table may have thousands of like headings.


@dataclass(frozen=True)
class ChosenColumn:
    """Which column of a file, in which unit, was taken for a quantity."""

    file: str
    quantity: str
    heading: str
    unit: str


def list_chosen(table: Table) -> tuple[ChosenColumn, ...]:
    return tuple(
        ChosenColumn(table.path.name, name, found.heading, _spell_unit_of(table, name))
        for name, found in table.found.items()
    )


def _spell_unit_of(table: Table, name: str) -> str:
    column = table.found[name].column
    return spell_unit(table.stated_unit(name) or column.own_unit, column.units) if column.units else ""


def infer_column(
    table: Table,
    name: str,
    units: Sequence[str],
    fits: Callable[[Array], bool],
    evidence: str,
    codes: Sequence[float] = (),
) -> Table:
    """The table with `name` taken from the best-named column whose values `fits`, in the only unit in which they do.

    `units` are tried where none is stated, and the first is the usual one. If several fit, or just the one that
    would be assumed, the unit is left open. If nothing fits, the table is as it was.
    `fits` gets the values converted, less any `codes` for no reading.
    A note gives the unit with its `evidence`, such as "its size shows"; with no evidence there is no note.
    """
    if name not in table:
        return table
    for rival in list_rivals(table, name):
        trial = table.with_column(rival)
        stated = trial.stated_unit(name)
        if stated and stated not in rival.column.units:
            continue
        written = read_finite(trial, name)
        written = written[~np.isin(written, codes)]
        fitting = guess_units(written, [stated] if stated else units, rival.column.units, fits) if len(written) else []
        if not fitting:
            continue
        if rival is not table.found[name]:
            passed_over = table.found[name].heading
            table.notes.append(f"{table.path.name}: {name} is {rival.heading!r}, since {passed_over!r} cannot be it.")
        if stated or len(fitting) > 1 or fitting[0] == squash(rival.column.assumed):
            return trial
        if evidence and (fitting[0] != units[0] or not trial.has_default_unit(name)):
            unit = spell_unit(fitting[0], rival.column.units)
            table.notes.append(f"{table.path.name}: {rival.heading!r} has no unit; {evidence} that it is {unit}.")
        return table.with_column(replace(rival, unit=fitting[0]))
    return table


def list_rivals(table: Table, name: str) -> list[TableColumn]:
    """Every column that goes by `name`, best first."""
    first = table.found[name]
    if _is_certain(table, name):
        return [first]
    others = sorted(
        (*match, place)
        for place, heading in enumerate(table.headings)
        if heading != first.heading and (match := first.column.match(heading))
    )
    return [first, *(table.column_at(place, first.column, unit) for _, unit, place in others[:_MOST_RIVALS])]


def adopt_lookalike(table: Table, column: Column, fits: Callable[[Array], bool]) -> Table:
    """For a missing or dead column, the one unused column that has its name in its heading and whose values `fits`."""

    def serves(trial: Table) -> bool:
        written = read_finite(trial, column.name)
        return bool(len(written)) and fits(written)

    if column.name in table and (_is_certain(table, column.name) or serves(table)):
        return table
    like = [place for place in table.find_lookalikes(column)[:_MOST_RIVALS] if not _is_derived(table.headings[place])]
    trials = [table.with_column(table.column_at(at, column, column.unit_in(table.headings[at]))) for at in like]
    suitable = list(filter(serves, trials))
    if len(suitable) != 1:
        return table
    heading, mend = (
        suitable[0].found[column.name].heading,
        table.advise(f"columns.{column.name}", "rename the right one"),
    )
    table.notes.append(f"{table.path.name}: {heading!r} is taken as {column.name}. Is it another? {mend}")
    return suitable[0]


def read_finite(table: Table, name: str) -> Array:
    """The cells that are numbers of any sane size, as written."""
    written = table.as_written(name, garbled=True)
    return written[np.abs(written) < 1e12]


def _is_certain(table: Table, name: str) -> bool:
    """The user chose the column, or gave it our own name for it."""
    return name in table.options.columns or table.found[name].heading == name


def _is_derived(heading: str) -> bool:
    """Such as `elev_gain_m`, which names a height and is not one."""
    marks = ("gain", "loss", "diff", "delta", "change", "step", "err", "acc", "std", "grad", "slope", "cum", "total")
    return any(word.startswith(marks) for word in split_words(heading))


def note_missing(table: Table, columns: Sequence[Column]) -> None:
    """Name any unused column that looks like one of these that is missing."""
    for column in columns:
        if column.name not in table and table.find_lookalikes(column):
            table.notes.append(f"{table.path.name} has no {column.name} column. {table.advise_naming(column)}")
