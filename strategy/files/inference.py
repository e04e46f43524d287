"""Choosing a column, and its unit, by whether its values are plausible."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from strategy.files.columns import Column, split_words
from strategy.files.table import Table, TableColumn
from strategy.files.text import squash
from strategy.files.units import guess_units, spell_unit
from strategy.messages import Message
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
    """Take `name` from the best-named column whose values are plausible, in the only unit in which they are.

    `fits` says whether values are plausible. It gets them in the base unit, without any `codes` for a missing reading.
    `units` are tried where the file states none, and the first is the usual one. The unit is left open if several fit,
    or only the one that would be assumed anyway. If nothing fits, the table is returned as it was.

    A note gives the unit with its `evidence`, such as "its size shows". With no evidence there is no note.
    """
    if name not in table:
        return table
    file = table.path.name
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
            text = "{file}: {name} is {used!r}, since {unused!r} cannot be it."
            unused = table.found[name].heading
            note = Message("column_passed_over", text, file=file, name=name, used=rival.heading, unused=unused)
            table.notes.append(note)
        if stated or len(fitting) > 1 or fitting[0] == squash(rival.column.assumed):
            return trial
        if evidence and (fitting[0] != units[0] or not trial.has_default_unit(name)):
            unit = spell_unit(fitting[0], rival.column.units)
            text = "{file}: {heading!r} has no unit; {evidence} that it is {unit}."
            note = Message("unit_inferred", text, file=file, heading=rival.heading, evidence=evidence, unit=unit)
            table.notes.append(note)
        return table.with_column(replace(rival, unit=fitting[0]))
    return table


def list_rivals(table: Table, name: str) -> list[TableColumn]:
    """List every column whose heading matches `name`, best first."""
    first = table.found[name]
    if _is_certain(table, name):
        return [first]
    others = []
    for place, heading in enumerate(table.headings):
        match = first.column.match(heading)
        if match and heading != first.heading:
            others.append((*match, place))
    others.sort()
    return [first, *(table.column_at(place, first.column, unit) for _, unit, place in others[:_MOST_RIVALS])]


def adopt_lookalike(table: Table, column: Column, fits: Callable[[Array], bool], is_total: bool = False) -> Table:
    """Replace a missing or dead column by an unused one that resembles it, if the values of just one such `fits`.

    `is_total` says that the column is a running total, as a distance is, and so may be headed as one.
    """

    def is_plausible(trial: Table) -> bool:
        written = read_finite(trial, column.name)
        return bool(len(written)) and fits(written)

    if column.name in table and (_is_certain(table, column.name) or is_plausible(table)):
        return table
    like = [at for at in table.find_lookalikes(column)[:_MOST_RIVALS] if not _is_derived(table.headings[at], is_total)]
    trials = [table.with_column(table.column_at(at, column, column.unit_in(table.headings[at]))) for at in like]
    suitable = list(filter(is_plausible, trials))
    if len(suitable) != 1:
        return table
    heading = suitable[0].found[column.name].heading
    mend = table.advise(f"columns.{column.name}", "rename the right one")
    text = "{file}: {heading!r} is taken as {name}. Is it another? {mend}"
    note = Message("lookalike_adopted", text, file=table.path.name, heading=heading, name=column.name, mend=mend)
    table.notes.append(note)
    return suitable[0]


def read_finite(table: Table, name: str) -> Array:
    """Return a column's numbers as written, without garbled cells and absurdly large values."""
    written = table.as_written(name, garbled=True)
    return written[np.abs(written) < 1e12]


def _is_certain(table: Table, name: str) -> bool:
    """Whether the user chose the column, or headed it with our own name for it."""
    return name in table.options.columns or table.found[name].heading == name


def _is_derived(heading: str, is_total: bool) -> bool:
    """Whether a heading is like `elev_gain_m`, which names a height and is not one."""
    marks = ("gain", "loss", "diff", "delta", "change", "step", "err", "acc", "std", "grad", "slope")
    return any(word.startswith(marks if is_total else (*marks, "cum", "total")) for word in split_words(heading))


def note_missing(table: Table, columns: Sequence[Column]) -> None:
    """Add a note for each of `columns` that is missing, if an unused column resembles it."""
    for column in columns:
        if column.name not in table and table.find_lookalikes(column):
            text = "{file} has no {name} column. {mend}"
            mend = table.advise_naming(column)
            table.notes.append(Message("lookalike_unused", text, file=table.path.name, name=column.name, mend=mend))
