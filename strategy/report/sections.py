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
