"""Rows of cells as `Records`. A damaged row costs only itself."""

import csv
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from strategy.files.numbers import looks_numeric
from strategy.files.rows import is_blank_or_comment, refuse_if_too_wide
from strategy.files.text import squash
from strategy.telemetry.channels import UNITS
from strategy.telemetry.headings import is_telemetry_heading
from strategy.telemetry.records.records import LogColumn, Records

Cells = list[str]

_DELIMITERS = ";\t|, "  # The first wins a tie: a comma may be a decimal one, and a space may lie within a time.
_TITLE_ROWS = 300
_WIDEST_SCORED = 500
_LONGEST_UNIT = 20
_LINES_IN_A_CELL = 4
# Where this share of the rows have one length, a shorter row was cut off; otherwise rows are ragged on purpose.
_REGULAR = 0.8


def split_rows(text: str, named: Collection[str]) -> Iterator[Cells]:
    """By the delimiter that shows most headings, or without any headings, most numbers."""
    lines = text.split("\n")

    def merit(delimiter: str) -> tuple[bool, bool, bool, int]:
        head = list(_split(lines[:_TITLE_ROWS], delimiter))
        widths = [len(cells) for cells in head if any(map(looks_numeric, cells))] or [0]
        splits, headings = Counter(widths).most_common(1)[0][0] > 2, heading_row(head, named)[0]
        return splits and headings > 1, splits, delimiter != " ", headings

    top = "".join(lines[:_TITLE_ROWS])
    return _split(lines, max((mark for mark in _DELIMITERS if mark in top), key=merit, default=","))


def heading_row(rows: Iterable[Cells], named: Collection[str]) -> tuple[int, int]:
    """The most headings that any row holds, and that row's index."""
    scores = [_headings_in(cells, named) for cells in itertools.islice(rows, _TITLE_ROWS)]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def table_records(name: str, rows: Iterable[Cells], named: Collection[str]) -> Records:
    """`named` are the squashed headings that the user gave. A new row of headings starts a new block."""
    rows = (cells for cells in rows if not is_blank_or_comment(cells))
    head = list(itertools.islice(rows, _TITLE_ROWS))
    headings, first = _first_headings(head, named)
    refuse_if_too_wide((first or 1, headings), Path(name))
    blocks = [_Block(headings)]
    for cells in itertools.chain(head[first:], rows):
        if any(map(looks_numeric, cells)) and cells != blocks[-1].headings:
            blocks[-1].rows.append(cells)
        elif not blocks[-1].rows and any(squash(cell) in UNITS for cell in cells):
            blocks[-1].add_units(cells)
        elif cells != blocks[-1].written and _headings_in(cells, named) > 1:
            blocks.append(_Block(cells))

    places, texts = defaultdict[str, list[range]](list), defaultdict[str, Cells](list)
    count = 0
    for block in blocks:
        whole = block.whole_rows()
        columns = itertools.zip_longest(*whole, fillvalue="")
        for heading, column in zip(block.distinct_headings(), columns, strict=False):
            places[heading].append(range(count, count + len(whole)))
            texts[heading] += column
        count += len(whole)
    every_row = np.arange(count)
    found = {
        heading: LogColumn(heading, every_row if len(cells) == count else np.concatenate(places[heading]), cells)
        for heading, cells in texts.items()
    }
    return Records(name, count, found, damaged=sum(len(block.rows) for block in blocks) - count)


@dataclass
class _Block:
    written: Cells
    rows: list[Cells] = field(default_factory=list)
    headings: Cells = field(init=False)

    def __post_init__(self) -> None:
        self.headings = self.written

    def add_units(self, units: Cells) -> None:
        self.headings = [
            heading if squash(heading).endswith(squash(unit)) else f"{heading} ({unit})"
            for heading, unit in itertools.zip_longest(self.written, units, fillvalue="")
        ]

    def distinct_headings(self) -> Iterator[str]:
        seen = set()
        for number, heading in enumerate(map(str.strip, self.headings), 1):
            yield heading if heading and heading not in seen else f"{heading} column {number}".strip()
            seen.add(heading)

    def whole_rows(self) -> list[Cells]:
        """Without rows that were cut off, or that ran into the next."""
        if not self.rows:
            return []
        usual, times = Counter(map(len, self.rows)).most_common(1)[0]
        shortest = min(usual, len(self.headings)) if times > _REGULAR * len(self.rows) else 0
        return [cells for cells in self.rows if len(cells) >= shortest and not any(cells[len(self.headings) :])]


def _first_headings(head: list[Cells], named: Collection[str]) -> tuple[Cells, int]:
    """The headings, and the index of the row beneath them. Columns without any are headed by their numbers."""
    score, index = heading_row(head, named)
    if score > 1:
        return head[index], index + 1
    first = next((index for index, cells in enumerate(head) if _is_data(cells)), 0)
    width = Counter(map(len, head[first:])).most_common(1)[0][0] if head else 0
    if first and len(head[first - 1]) >= width:
        return head[first - 1], first
    return [""] * width, first


def _is_data(cells: Cells) -> bool:
    return sum(map(looks_numeric, cells)) > 1


def _headings_in(cells: Cells, named: Collection[str]) -> int:
    filled = [cell for cell in cells[:_WIDEST_SCORED] if cell]
    if 2 * sum(looks_numeric(cell) or squash(cell[:_LONGEST_UNIT]) in UNITS for cell in filled) >= len(filled):
        return 0
    return sum(squash(cell) in named or is_telemetry_heading(cell) for cell in filled)


def _split(lines: list[str], delimiter: str) -> Iterator[Cells]:
    for line in _with_closed_quotes(lines):
        try:
            yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            yield re.split(re.escape(delimiter), line)


def _with_closed_quotes(lines: list[str]) -> Iterator[str]:
    """A quoted cell may run over a few lines. A stray quote, which would swallow the rest of the log, is dropped."""
    done = 0
    for index, line in enumerate(lines):
        if index < done:
            continue
        if line.count('"') % 2:
            ahead = lines[index + 1 : index + _LINES_IN_A_CELL]
            more = next((count for count, other in enumerate(ahead, 1) if other.count('"') % 2), 0)
            line = " ".join([line, *ahead[:more]]) if more else line.replace('"', "")
            done = index + 1 + more
        yield line
