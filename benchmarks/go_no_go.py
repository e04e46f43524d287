"""The go/no-go tables against a full re-plan, at seeded cells of the tables of small races."""

import contextlib
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.loops import small_race
from strategy import NoLegalPlan, load_case, plan, replan

STATES_A_RACE = 5
TOLERANCE = 0.001  # of the distance
NO_FINISH = 0.0  # km
CLEAR_OF_THE_STOP_KM = 0.07  # A position that is any nearer is read as an arrival at the stop.


def replan_km(case, **state):
    """A plan that dips under the floor counts as no finish, since no car may choose a loop that needs a dip."""
    with contextlib.suppress(NoLegalPlan):
        result = replan(case, **state)
        return NO_FINISH if result.replay.plan.dip else result.summary["counted_km"]
    return NO_FINISH


def judge_cell(path, result, table, row, column):
    """Return the km of a full re-plan from one cell of a table, and the km of a car that obeys that cell."""
    case = load_case(path)
    base = case.layout.base
    stop = next(stop for stop in base.stops if stop.id == table["stop_id"])
    earlier = {loop.name for other in base.stops if other.distance_m < stop.distance_m for loop in other.loops}
    behind = [loop for loop in result.summary["loops"] if loop["name"] in earlier]
    driven = {loop["name"]: loop["count"] for loop in behind}
    km = stop.distance_m / 1000 + sum(loop["count"] * loop["loop_km"] for loop in behind)
    state = {"time": table["times"][row], "soc": table["socs"][column]}
    at_stop = state | {"km": km, "loops": driven, "minutes_left": 0}

    def set_off_km(name):
        return replan_km(case, **state, km=km + CLEAR_OF_THE_STOP_KM, loops=driven | {name: 1})

    advice = table["start"][row][column]
    if stop.kind == "finish":  # A car that has finished cannot be planned again, so each option is tried.
        options = {loop.name: set_off_km(loop.name) for loop in stop.loops} | {"": km}
        return max(options.values()), options.get(advice, NO_FINISH)
    best_km = replan_km(case, **at_stop)
    if advice is None:
        return best_km, NO_FINISH
    if advice:
        return best_km, set_off_km(advice)
    no_loops = {"plan.loops": {loop.name: 0 for loop in stop.loops}}
    return best_km, replan_km(load_case(path, no_loops), **at_stop)


def judge_race(seed, folder, states=STATES_A_RACE):
    """Return (seed, the cell, the re-plan's km, the obeying car's km) for some random cells of one race."""
    path = small_race(seed, Path(folder))
    try:
        result = plan(load_case(path))
    except NoLegalPlan:
        return []
    rng = np.random.default_rng([seed, 19])
    tables = result.summary["go_no_go"]
    found = []
    for _ in range(states if tables else 0):
        table = tables[rng.integers(len(tables))]
        row = rng.integers(len(table["times"]))
        column = rng.integers(len(table["socs"]))
        cell = (table["stop"], table["times"][row], table["socs"][column], table["start"][row][column])
        found.append((seed, cell, *judge_cell(path, result, table, row, column)))
    return found


def go_no_go(context):
    first = int(os.environ.get("FIRST", 0))
    seeds = range(first, first + int(os.environ.get("CASES", 200)) // STATES_A_RACE)
    with ProcessPoolExecutor() as pool:
        found = [row for rows in pool.map(partial(judge_race, folder=context.scratch), seeds) for row in rows]
    said = Counter({None: "cannot finish", "": "go on"}.get(cell[-1], "start a loop") for _, cell, _, _ in found)
    wrong = [row for row in found if row[3] < row[2] * (1 - TOLERANCE)]
    print(f"{len(found)} states ({dict(said)}), of which {len(found) - len(wrong)} agree.")
    for seed, cell, best_km, obeyed_km in wrong:
        print(f"Seed {seed}, {cell}: {obeyed_km} km, against {best_km}.")
