"""Parsing the lines that were added to a growing log."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError
from strategy.files.layout import LONGER_ROWS, Policy, TableLayout, choose_split, find_layouts
from strategy.files.numbers import looks_numeric
from strategy.files.rows import Split, split_text
from strategy.telemetry.can.decoder import Decoder
from strategy.telemetry.can.formats import FrameReader
from strategy.telemetry.can.log import build_time_column
from strategy.telemetry.feeds.feed import Row
from strategy.telemetry.records.objects import parse_objects
from strategy.telemetry.records.read import stack_layouts

_LINES_TRIED_AS_JSON = 3  # The first may be half of one.
_OPENING_LETTERS = 2000
_MOST_IDLE_LINES = 2000  # A bus sends its pack's readings far more often than this.

HeadingRows = list[list[str]]  # a row of headings, and any rows of units beneath it


class NewLines(NamedTuple):
    """The `rows` in some lines, and the `headings` that hold after them. `unread` counts the lines that gave no row.

    `held` has the last whole line and any longer ones since, which later lines may show to have an inserted column.
    """

    rows: list[Row]
    headings: HeadingRows
    held: list[list[str]]
    unread: int = 0


def parse_new_lines(
    opening: str, text: str, headings: HeadingRows, held: list[list[str]], path: Path, policy: Policy
) -> NewLines:
    """Parse `text`, which stands under `headings` and follows the lines that are `held`.

    The file's `opening` lines give no rows. They only show its format and delimiter, which one new line might not.
    """
    if any(isinstance(value, dict) for value in itertools.islice(parse_objects(opening + text), _LINES_TRIED_AS_JSON)):
        values = list(parse_objects(text))
        objects = [value for value in values if isinstance(value, dict)]
        return NewLines(objects, [], [], len(values) - len(objects))
    split, _, _ = choose_split(split_text(opening + text, path, is_tolerant=True), path, policy)
    opening_lines = opening.count("\n")
    new_lines = [cells for line, cells in split.read_rows() if line > opening_lines]
    table = list(enumerate([*headings, *held, *new_lines], 1))
    layouts = find_layouts([Split(table, lambda: table)], path, policy)
    records = stack_layouts(str(path), layouts)
    rows: list[Row] = [{} for _ in range(records.count)]
    for column in records.columns.values():
        for row, cell in zip(column.rows, column.cells, strict=True):
            if cell:
                rows[row][column.heading] = cell
    if any(number == len(headings) + 1 for layout in layouts[:1] for number, _ in layout.rows[:1]) and held:
        del rows[0]  # It was given when it came.
    held = []
    if layouts and not layouts[-1].headless:
        headings = list(layouts[-1].written)
        held = _find_lines_to_hold(layouts[-1], [cells for _, cells in table])
    # Until the headings are written, a title with a number in it would pass for a row.
    rows = [row for row in rows if headings or sum(map(looks_numeric, row.values())) > 1]
    return NewLines(rows, headings, held, sum(map(any, new_lines)) if headings and not rows else 0)


def _find_lines_to_hold(layout: TableLayout, lines: list[list[str]]) -> list[list[str]]:
    if not layout.rows:
        return []
    number, whole = layout.rows[-1]
    longer = [cells for cells in lines[number:] if any(cells[len(layout.header[1]) :])]
    return [whole, *longer[1 - LONGER_ROWS :]]


def parse_can_lines(opening: str, text: str, path: Path, spec: TelemetrySpec) -> list[Row]:
    """Decode the lines that were added to a CAN log. The file's `opening` lines tell its format and its start."""
    decoder = Decoder(spec)
    reader = FrameReader(str(path))
    found = list(decoder.list_rows(reader.read_text(opening + text[:_OPENING_LETTERS], text.split("\n"))))
    if reader.counts_from_last:
        problem = "{path}: each time counts from the frame before, so it cannot be followed. Log absolute times."
        raise InputError("can_log_relative", problem, path=path)
    if not found and not opening and text.count("\n") > _MOST_IDLE_LINES:
        raise InputError(decoder.explain_no_rows())
    times = build_time_column(np.array([time_s for time_s, _ in found]), reader.is_local)
    return [{times.heading: cell, **values} for cell, (_, values) in zip(times.cells, found, strict=True)]
