"""What every feed has in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

Row = dict[str, Any]

WAIT_S = 0.1  # The longest that a read gathers rows: a tenth of the second in which the page must show them.
CONNECT_S = 5.0  # Enough for a satellite link.


@dataclass(frozen=True)
class Batch:
    """The rows of one read. A feed opened at `bookmark` goes on after them. Call `kept` once they are on disk.

    A batch with no rows needs that call too. `warnings` are faults that did not stop the read.
    """

    rows: list[Row]
    bookmark: str | None = None
    kept: Callable[[], None] = lambda: None
    warnings: Sequence[str] = ()


class Feed(Protocol):
    def read(self) -> Batch:
        """Return the rows since the last read. Raise `Unavailable` if the source is away: the next read retries."""

    def close(self) -> None: ...
