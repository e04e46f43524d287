"""Columns that may be fractions or percentages."""

from dataclasses import replace

from strategy.files.table import Table
from strategy.units import Array

_SIGNS = ("%", "\uff05", "percent", "pct")


def read_fractions(table: Table, name: str, most: float) -> Array:
    """Percentages are known by a sign in the cells or the heading, or by any of the table's `units`."""
    table.require(name)
    found = table.found[name]
    said = " ".join([found.heading, *table.options.units.values(), *found.cells]).lower()
    bare = {
        other: replace(column, cells=[cell.strip().rstrip("%\uff05") for cell in column.cells])
        for other, column in table.found.items()
    }
    scale = 100 if any(sign in said for sign in _SIGNS) else 1
    return replace(table, found=bare).numbers(name, 0, most * scale) / scale
