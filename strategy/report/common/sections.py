"""A table, for any medium to lay out."""

from dataclasses import dataclass
from typing import Any

Summary = dict[str, Any]  # as a command prints it with --json


@dataclass(frozen=True)
class Section:
    """A table. The columns in `words` hold text, and the rest figures."""

    title: str
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]
    words: tuple[int, ...] = (0,)

    def without(self, *headings: str) -> "Section":
        kept = [index for index, heading in enumerate(self.headings) if heading not in headings]
        return Section(
            self.title,
            tuple(self.headings[index] for index in kept),
            [tuple(row[index] for index in kept) for row in self.rows],
            tuple(kept.index(index) for index in self.words if index in kept),
        )
