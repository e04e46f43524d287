"""The time since a cell test began, from any clock that a cycler writes: seconds, durations, step times or dates."""

import re
from dataclasses import replace
from datetime import UTC

import numpy as np

from strategy.errors import InputError
from strategy.files.dates import parse_duration
from strategy.files.inference import infer_column, list_rivals
from strategy.files.table import Table
from strategy.files.times import read_times
from strategy.messages import Message
from strategy.units import DAY, Array, Mask

# A test that seems longer than this, with its rows further apart than this, is in milliseconds.
_LONGEST_TEST_S = 60 * DAY
_LONGEST_STEP_S = 100.0


def read_elapsed(table: Table, step_begins: Mask) -> tuple[Table, Array]:
    """Choose the best column of time. Return the table with that column, and seconds that never go back.

    A clock that runs through the whole test is best. Next is one that starts again only where a `step_begins`.
    """
    table.require("time_s")
    readable: list[tuple[Table, Array]] = []
    errors = []
    for rival in list_rivals(table, "time_s"):
        try:
            trial, seconds = _read_seconds(replace(table.with_column(rival), notes=[]))
        except InputError as error:
            errors.append(error)
            continue
        readable.append((trial, _unwrap_midnight(seconds)))
    if not readable:
        raise errors[0]
    trial, seconds = next((clock for clock in readable if _is_increasing(clock[1])), readable[0])
    table.notes.extend(trial.notes)
    steps_s = np.diff(seconds, prepend=seconds[0])
    restarts = steps_s < 0
    problem = Message("test_time_goes_back", "earlier than in the row before. Give the time since the test began.")
    trial.refuse("time_s", restarts & ~step_begins, problem)
    if restarts.any():
        text = "{file}: its time starts again at each step, so the steps are laid end to end."
        table.notes.append(Message("test_time_restarts", text, file=table.path.name))
        seconds = np.cumsum(np.where(restarts, np.maximum(seconds, 0), steps_s))
    return replace(trial, notes=table.notes), seconds


def _is_increasing(seconds: Array) -> bool:
    return bool(seconds[-1] > seconds[0] and (np.diff(seconds) >= 0).all())


def _read_seconds(table: Table) -> tuple[Table, Array]:
    """Read the `time_s` column as numbers, as dates or as durations, whichever its first cells are."""
    found = table.found["time_s"]
    cells = table.text("time_s")
    if not any(":" in cell for cell in cells[:3]):
        alone = replace(table, headings=[])  # With no headings, no other column can take its place.
        inferred = infer_column(alone, "time_s", ("s", "ms"), _is_plausible_test, "its size shows")
        table = table.with_column(inferred.found["time_s"])
        return table, table.numbers("time_s", -1e12, 1e12)
    as_text = table.with_column(replace(found, column=replace(found.column, numeric=False, units={}), unit=""))
    if re.search(r"\d[-/.]\w+[-/.]\d", cells[0]) and not cells[0].startswith("1900-01-"):
        return as_text, read_times(replace(table, found={"time": found}), UTC)
    seconds = np.array([parse_duration(cell) for cell in cells])
    problem = Message("cell_not_a_duration", "which is not a time. Write it as h:mm:ss.")
    table.refuse("time_s", np.isnan(seconds), problem)
    return as_text, seconds


def _is_plausible_test(seconds: Array) -> bool:
    return bool(np.ptp(seconds) < _LONGEST_TEST_S or np.median(np.diff(seconds)) < _LONGEST_STEP_S)


def _unwrap_midnight(seconds: Array) -> Array:
    """Add a day wherever a time of day, or a spreadsheet's duration, goes back to zero after 24 h."""
    steps_s = np.diff(seconds, prepend=seconds[0])
    wrapped = (steps_s < 0) & (seconds.max() <= DAY) & (steps_s + DAY <= 2 * steps_s.max())
    return np.asarray(seconds + DAY * np.cumsum(wrapped))
