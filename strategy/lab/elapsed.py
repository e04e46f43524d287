"""A cycler's clock: seconds, `1d 02:03:4.5`, time that starts again at each step, or dates."""

import re
from dataclasses import replace
from datetime import UTC

import numpy as np

from strategy.errors import InputError
from strategy.files.inference import infer_column, list_rivals
from strategy.files.table import Table
from strategy.files.times import read_times
from strategy.units import DAY, HOUR, MINUTE, Array, Mask

# Days as `1d`, `1 day,`, `1-` or `1.`, or as a spreadsheet's first dates; then hours, minutes and seconds.
_DURATION = re.compile(
    r"(?:(?:1900-01-)?(?P<days>\d{1,4})(?:\s*d[a-z]*,?\s*|[-.T ]))?"
    r"(?P<hours>\d{1,5}):(?P<minutes>\d\d?):(?P<seconds>\d\d?(?:[.,]\d*)?)"
)
_LONGEST_TEST_S, _SPARSE_S = 60 * DAY, 100.0  # A longer test with rows further apart is in milliseconds.


def with_elapsed(table: Table, step_begins: Mask) -> tuple[Table, Array]:
    """The table with its best column of time, and that column as seconds that never go back.

    A clock that runs through the whole test is best. Next is one that starts again only where a `step_begins`.
    """
    table.require("time_s")
    readable: list[tuple[Table, Array]] = []
    refusals = []
    for rival in list_rivals(table, "time_s"):
        try:
            trial, seconds = _seconds(replace(table.with_column(rival), notes=[]))
        except InputError as refusal:
            refusals.append(refusal)
            continue
        readable.append((trial, _past_midnight(seconds)))
    if not readable:
        raise refusals[0]
    trial, seconds = next((clock for clock in readable if _runs_on(clock[1])), readable[0])
    table.notes.extend(trial.notes)
    back = np.diff(seconds, prepend=seconds[0]) < 0
    trial.refuse("time_s", back & ~step_begins, "earlier than in the row before. Give the time since the test began.")
    if back.any():
        table.notes.append(f"{table.path.name}: its time starts again at each step, so the steps are laid end to end.")
    steps_s = np.where(back, np.maximum(seconds, 0), np.diff(seconds, prepend=seconds[0]))
    return replace(trial, notes=table.notes), np.cumsum(steps_s) if back.any() else seconds


def _runs_on(seconds: Array) -> bool:
    return bool(seconds[-1] > seconds[0] and (np.diff(seconds) >= 0).all())


def _seconds(table: Table) -> tuple[Table, Array]:
    found, cells = table.found["time_s"], table.text("time_s")
    if not any(":" in cell for cell in cells[:3]):
        alone = replace(table, headings=[])  # Only this column is on trial.
        table = table.with_column(
            infer_column(alone, "time_s", ("s", "ms"), _is_a_tests_length, "its size shows").found["time_s"]
        )
        return table, table.numbers("time_s", -1e12, 1e12)
    as_clock = table.with_column(replace(found, column=replace(found.column, numeric=False, units={}), unit=""))
    if re.search(r"\d[-/.]\w+[-/.]\d", cells[0]) and not cells[0].startswith("1900-01-"):
        return as_clock, read_times(replace(table, found={"time": found}), UTC)
    matches = [_DURATION.fullmatch(cell) for cell in cells]
    table.refuse("time_s", np.array([not match for match in matches]), "which is not a time. Write it as h:mm:ss.")
    parts = [[float((part or "0").replace(",", ".")) for part in match.groups()] for match in matches if match]
    return as_clock, np.array(parts) @ [DAY, HOUR, MINUTE, 1.0]


def _is_a_tests_length(seconds: Array) -> bool:
    return bool(np.ptp(seconds) < _LONGEST_TEST_S or np.median(np.diff(seconds)) < _SPARSE_S)


def _past_midnight(seconds: Array) -> Array:
    """A time of day, or a spreadsheet's duration, goes back to zero after 24 h."""
    steps_s = np.diff(seconds, prepend=seconds[0])
    wrapped = (steps_s < 0) & (seconds.max() <= DAY) & (steps_s + DAY <= 2 * steps_s.max())
    return np.asarray(seconds + DAY * np.cumsum(wrapped))
