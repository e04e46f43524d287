"""Reading a motor's efficiency map: a grid with torques along one side and speeds along the other."""

from pathlib import Path

from strategy.errors import InputError
from strategy.files.layout import TableLayout, check_headings
from strategy.files.numbers import looks_numeric, parse_quantity, vote_decimal_mark
from strategy.files.text import squash


def unfold_map(layout: TableLayout, path: Path) -> TableLayout:
    """Turn a map into a table with a row for each point. Any other layout is returned as it is."""
    top, *rows = layout.rows if layout.headless else [layout.header, *layout.rows]
    corner, *along = [cell.strip() for cell in top[1]]
    filled = [cell for cell in along if cell]
    # One heading may be garbled. It is then refused as a bad number.
    if not rows or looks_numeric(corner) or sum(map(looks_numeric, filled)) < max(len(filled) - 1, 2):
        return layout
    check_headings(path, TableLayout([], top, rows))
    down = [cells[0] for _, cells in rows]
    if "rpm" not in squash(" ".join([corner, *along, *down])):
        text = (
            "{path}: is a grid, but does not say that its speeds are in rpm. For an efficiency map, write Nm/rpm in "
            "its corner. Otherwise give a row for each point, with speed_rpm, torque_nm and input_w."
        )
        raise InputError("map_lacks_units", text, path=path)
    # A wheel's speed in rpm is far larger than its torque in Nm.
    is_speed_along = _find_largest(filled) > _find_largest(down)
    torque = "torque_nm" if "nm" in squash(corner) else "torque"
    headings = [torque, "speed_rpm"] if is_speed_along else ["speed_rpm", torque]
    points = [
        (line, [cells[0], heading, cell])
        for line, cells in rows
        for heading, cell in zip(along, cells[1:], strict=False)
        if cell.strip() not in ("", "-")  # The motor cannot reach every corner of its map.
    ]
    return TableLayout([], (top[0], [*headings, "efficiency"]), points)


def _find_largest(cells: list[str]) -> float:
    decimal = vote_decimal_mark(cells)
    return max(0.0, *(parse_quantity(cell, decimal)[0] for cell in cells))
