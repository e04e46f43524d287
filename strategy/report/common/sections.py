"""A table of text, which the terminal and the pages each lay out in their own way."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Summary = dict[str, Any]  # as a command prints it with --json


@dataclass(frozen=True)
class Section:
    """A titled table. The columns numbered in `words` hold text, and are aligned left. The rest hold figures."""

    title: str
    headings: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    words: tuple[int, ...] = (0,)
    caption: str = ""  # how to read it, on a page

    @classmethod
    def from_rows(cls, title: str, rows: Iterable[Mapping[str, str]], text: Collection[str] = ()) -> "Section":
        """Make a table from rows that each map the same headings to cells. `text` names the columns of text."""
        rows = list(rows)
        headings = tuple(rows[0]) if rows else ()
        words = tuple(index for index, heading in enumerate(headings) if heading in text)
        return cls(title, headings, [tuple(row.values()) for row in rows], words)

    @classmethod
    def from_pairs(cls, title: str, pairs: Mapping[str, str]) -> "Section":
        """Make a table of names and their values, leaving out the values that are empty."""
        return cls(title, ("", ""), [(name, value) for name, value in pairs.items() if value], (0, 1))

    def drop(self, *headings: str) -> "Section":
        """Return the table without these columns."""
        kept = [index for index, heading in enumerate(self.headings) if heading not in headings]
        return Section(
            self.title,
            tuple(self.headings[index] for index in kept),
            [tuple(row[index] for index in kept) for row in self.rows],
            tuple(kept.index(index) for index in self.words if index in kept),
        )

    def drop_if_empty(self, *headings: str) -> "Section":
        """Return the table without these columns if they are all empty, and otherwise as it is."""
        columns = [index for index, heading in enumerate(self.headings) if heading in headings]
        return self if any(row[index] for row in self.rows for index in columns) else self.drop(*headings)
