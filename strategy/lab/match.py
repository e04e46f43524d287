"""Cell matching: sort measured cells into parallel groups of equal impedance and capacity (Azizighalehsari)."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from strategy.car.battery import Battery
from strategy.errors import InputError
from strategy.files.columns import Column
from strategy.files.inference import ChosenColumn, infer_column, list_chosen
from strategy.files.table import ARGUMENT, TableOptions, read_table
from strategy.files.units import AMP_HOURS, MILLIOHMS
from strategy.lab.cyclers import LARGEST_CELL_AH
from strategy.messages import Message
from strategy.units import Array, Indices

_COLUMNS = (
    Column("id", ("id", "cell", "cell id", "serial", "name", "number"), numeric=False),
    Column("capacity_ah", ("capacity",), AMP_HOURS),
    Column("resistance_mohm", ("resistance", "impedance", "internal resistance", "ir", "esr", "rs"), MILLIOHMS),
)
_SUMMARY_ROW = r"(?i)\s*(total|sum|mean|average|avg|median|min(imum)?|max(imum)?|std ?dev|sd):?\s*"
_OUTLIER = 3.5  # robust standard deviations
_MAD_TO_SD = 1.4826  # A normal distribution's standard deviation is this many median absolute deviations (MAD).
_PLAUSIBLE_AH = (0.1, LARGEST_CELL_AH)
_PLAUSIBLE_MOHM = (0.1, 1000.0)
_MOST_CELLS = 20_000
_MOST_PASSES = 30
_IMPEDANCE_WEIGHT = 2.0  # It is what the paper matches; capacity is matched as well as that allows.


@dataclass(frozen=True)
class Matched:
    """The cells with their groups, the pack that they make, and the figures for the report."""

    cells: pd.DataFrame
    battery: Battery
    summary: dict[str, Any]


def read_cells(path: Path, options: TableOptions, notes: list[str]) -> tuple[pd.DataFrame, tuple[ChosenColumn, ...]]:
    """Read a table of measured cells, and say which column was taken for what."""
    table = read_table(path, _COLUMNS, notes, options, ARGUMENT)
    if len(table) > _MOST_CELLS:
        text = "{path}: has more than the limit of {most:,} cells. Split it."
        raise InputError("too_many_cells", text, path=path, most=_MOST_CELLS)
    table.require("capacity_ah", "resistance_mohm")
    table = infer_column(table, "capacity_ah", ("ah", "mah"), _usually_within(*_PLAUSIBLE_AH), "its size shows")
    table = infer_column(table, "resistance_mohm", ("mohm", "ohm"), _usually_within(*_PLAUSIBLE_MOHM), "its size shows")
    ids = table.text("id") if "id" in table else [f"row {line}" for line in table.lines]
    cells = pd.DataFrame(
        {
            "id": ids,
            "capacity_ah": table.numbers("capacity_ah", 0, 2 * LARGEST_CELL_AH),
            "resistance_mohm": table.numbers("resistance_mohm", 1e-3, 1e6),
        }
    )
    if "id" in table:
        repeated = Message("cell_id_repeated", "which another row has too. Give each cell its own.")
        table.refuse("id", cells["id"].duplicated().to_numpy(), repeated)
        not_a_cell = Message("row_not_a_cell", "which is not a cell. Delete the row.")
        table.refuse("id", cells["id"].str.fullmatch(_SUMMARY_ROW).to_numpy(), not_a_cell)
    return cells, list_chosen(table)


def _usually_within(low: float, high: float) -> Callable[[Array], bool]:
    return lambda values: bool(low < np.median(values) < high)


def match(cells: pd.DataFrame, like: Battery) -> Matched:
    """Build a pack wired as `like` is, from the cells nearest to the median. The others are spares or outliers."""
    needed = like.series * like.parallel
    # Conductance and capacity both add up in parallel.
    figures = np.array([1 / cells["resistance_mohm"], cells["capacity_ah"]])
    median = np.median(figures, axis=1)
    deviation = np.abs(figures - median[:, None])
    # The spread is at least a part in a thousand, in case a meter reads most cells alike.
    spread = np.maximum(_MAD_TO_SD * np.median(deviation, axis=1), 1e-3 * median + 1e-12)
    z_score = (deviation / spread[:, None]).max(axis=0)
    sound = z_score <= _OUTLIER
    if sound.sum() < needed:
        text = (
            "{sound} of the {count} cells are sound, and {pack} needs {needed}. "
            "Measure more, or give a smaller series or parallel in `overrides`."
        )
        pack = f"{like.series}s{like.parallel}p"
        raise InputError("too_few_cells", text, sound=sound.sum(), count=len(cells), pack=pack, needed=needed)
    used = np.argsort(z_score, kind="stable")[:needed]
    scaled = figures[:, used] / spread[:, None] * [[_IMPEDANCE_WEIGHT], [1]]
    groups = used[_assign_groups(scaled, like.series, like.parallel)]
    number = np.zeros(len(cells), dtype=int)
    number[groups] = np.arange(1, like.series + 1)[:, None]
    table = cells.assign(
        group=pd.Series(number, dtype="Int64").where(number > 0),
        use=np.select([number > 0, sound], ["pack", "spare"], "outlier"),
    )
    rng = np.random.default_rng(0)
    by_chance = np.mean(
        [_group_spreads(figures, rng.permutation(used).reshape(groups.shape)) for _ in range(50)], axis=0
    )
    impedance_sd, capacity_sd = _group_spreads(figures, groups)
    group_ah = figures[1][groups].sum(axis=1)
    summary = {
        "cells": len(cells),
        "series": like.series,
        "parallel": like.parallel,
        "nominal_v": like.series * like.cell.rated_v,
        "outliers": cells["id"][~sound].tolist(),
        "spares": int(sound.sum()) - needed,
        "impedance_sd_mohm": impedance_sd,
        "random_impedance_sd_mohm": float(by_chance[0]),
        "capacity_sd_ah": capacity_sd,
        "random_capacity_sd_ah": float(by_chance[1]),
        "usable_ah": float(group_ah.min()),
    }
    capacity_ah = round(float(group_ah.mean()) / like.parallel, 5)
    resistance_ohm = round(1e-3 / float(figures[0][used].mean()), 7)
    cell = like.cell.model_copy(update={"capacity_ah": capacity_ah, "resistance_ohm": resistance_ohm})
    shares = tuple(np.round(group_ah / group_ah.mean(), 5).tolist())
    battery = like.model_copy(update={"cell": cell, "group_capacity": shares, "group_soc": ()})
    return Matched(table.sort_values(["group", "use"], kind="stable"), battery, summary)


def _group_spreads(figures: Array, groups: Indices) -> tuple[float, float]:
    """Return the standard deviations of the groups' impedance, in mOhm, and of their capacity, in Ah."""
    conductance, capacity = figures[:, groups].sum(axis=2)
    return float(np.std(1 / conductance)), float(np.std(capacity))


def _assign_groups(figures: Array, series: int, parallel: int) -> Indices:
    """Return the cells of each group, one row per group.

    The cells are sorted by conductance and dealt out back and forth. A local search then swaps pairs of cells for as
    long as that lowers the sum of the squares of the groups' totals.
    """
    bands = np.argsort(figures[0]).reshape(parallel, series)
    bands[1::2] = bands[1::2, ::-1].copy()
    order = bands.T.ravel()
    group = np.repeat(np.arange(series), parallel)
    held = figures[:, order]
    for _ in range(_MOST_PASSES):
        totals = held.reshape(2, series, parallel).sum(axis=2)
        has_swapped = False
        for slot in range(len(order)):
            change = held - held[:, [slot]]
            cost = (change * (totals[:, [group[slot]]] - totals[:, group] + change)).sum(axis=0)
            other = int(cost.argmin())
            if cost[other] < -1e-9:
                totals[:, group[slot]] += change[:, other]
                totals[:, group[other]] -= change[:, other]
                order[[slot, other]] = order[[other, slot]]
                held[:, [slot, other]] = held[:, [other, slot]]
                has_swapped = True
        if not has_swapped:
            break
    return order.reshape(series, parallel)
