"""One job of a batch. It carries everything that a worker needs, so the two need not share a disk."""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from strategy.case.position import Position
from strategy.files.bundled import DATA
from strategy.files.text import digest
from strategy.version import __version__


@cache
def identify_program() -> str:
    """Return the version with a digest of the code and the climate data, which can change within a version."""
    package = Path(__file__).resolve().parents[2]
    sources = [*sorted(package.rglob("*.py")), *sorted((DATA / "weather/climate").glob("*.toml"))]
    code = b"".join(sorted(digest(path.read_bytes().replace(b"\r\n", b"\n")).encode() for path in sources))
    return f"{__version__}+{digest(code)[:12]}"


def build_failure(status: str, message: str) -> dict[str, Any]:
    """Make the answer for a job that has no plan."""
    return {"figures": {"status": status, "message": message}}


@dataclass(frozen=True)
class Job:
    """A case to plan from `position`, with the contents of its files."""

    path: str
    spec: dict[str, Any]
    files: dict[str, bytes]
    hashes: dict[str, str]
    position: Position
    keep: dict[str, Any] | None  # a plan to replay in this case as well
    report: bool  # whether the result files are wanted too
    program: str
    timeout_s: float
    halts_seed: int | None = None  # With this, halts are drawn from `race.breakdowns`.

    @cached_property
    def key(self) -> str:
        """A digest of the inputs, under which the answer is stored."""
        # Keys that were made before a position could have loops must still be found.
        position = {name: value for name, value in self.position.items() if name != "loops" or value is not None}
        inputs: list[Any] = [self.program, self.hashes, position, self.keep, self.report]
        if self.halts_seed is not None:
            inputs.append(self.halts_seed)
        return digest(json.dumps(inputs, sort_keys=True, default=str).encode())[:32]
