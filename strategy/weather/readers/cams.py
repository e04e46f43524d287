"""The tables of the CAMS radiation service, whose rows give an interval and the energy that fell in it."""

from dataclasses import replace

import numpy as np

from strategy.errors import InputError
from strategy.files.layout import TableLayout
from strategy.files.table import Table
from strategy.files.times import parse_times
from strategy.messages import Message
from strategy.units import HOUR, Array
from strategy.weather.readers.variables import IRRADIANCES


def convert_cams_table(table: Table, layout: TableLayout) -> Table:
    """Label each row by its interval's end, and give the unit that turns its Wh/m2 into a mean in W/m2."""
    if any("true solar time" in " ".join(cells).lower() for _, cells in layout.above):
        text = "{path}: its times are true solar time. Ask CAMS for universal time."
        raise InputError("cams_in_solar_time", text, path=table.path)
    intervals = [cell.partition("/") for cell in table.text("time")]
    ends = [end for _, _, end in intervals]
    hours = (_count_seconds(ends) - _count_seconds([start for start, _, _ in intervals])) / HOUR
    problem = Message("not_a_cams_interval", "which is not a start and an end, as far apart as those of the first row.")
    table.refuse("time", ~((hours > 0) & np.isclose(hours, hours[0])), problem)
    if hours[0] > 1:
        text = "{path}: has totals for {hours:g} hours at a time. Ask CAMS for a time step of an hour or less."
        raise InputError("cams_step_too_long", text, path=table.path, hours=hours[0])
    table = table.with_column(replace(table.found["time"], cells=ends))
    for name in set(IRRADIANCES) & table.found.keys():
        found = table.found[name]
        column = replace(found.column, units={**found.column.units, "whm2": (1 / hours[0], 0.0)})
        table = table.with_column(replace(found, column=column, unit="whm2"))
    return table


def _count_seconds(cells: list[str]) -> Array:
    times = parse_times(cells)
    return times.date_s["dmy"] + times.clock_s
