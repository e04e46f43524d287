"""Sorts rows, as they arrive, into runs: stretches in which the logger's clock runs on without a jump.

Rows are stored by their run and the logger's own time. `timing.py` then gives each run a shift to the race's time, so a
shift can be changed at any moment, and no row is ever lost to a wrong clock.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from strategy.telemetry.checks.jumps import ALIKE, DRIVING, Jump, judge_jump, measure_difference
from strategy.telemetry.clock import OVERTAKING_S, find_pieces
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.units import MINUTE

BRIEF_S = 6 * MINUTE  # A shorter silence does not end a run, and a shorter run may be a few stray rows.
_FORWARD_S = 90.0
_USUAL_STEP_S = 10.0  # until the rows have shown their own
_LONGEST_STEP_S = 20 * MINUTE
_LIT_W = 50.0


@dataclass
class Run:
    """Rows from `first_s` to `last_s` on the logger's clock, which come every `step_s`.

    It `follows` another run after a `jump`, unless it is the first. `turn` orders the runs by when they last grew.
    `driving_s` is when the car first drove in sunlight.
    """

    id: int
    first_s: float
    last_s: float
    step_s: float = _USUAL_STEP_S
    follows: int | None = None
    jump: Jump | None = None
    turn: int = 0
    driving_s: float | None = None

    @property
    def is_brief(self) -> bool:
        return self.last_s - self.first_s < BRIEF_S

    def reaches(self, time_s: float) -> bool:
        """Whether a row of this time could be the run's next."""
        return -OVERTAKING_S <= time_s - self.last_s <= max(BRIEF_S, 1.5 * self.step_s)


class RowStore(Protocol):
    def add_rows(self, run: int, rows: Readings) -> float | None:
        """Store rows that are in order of time. Return the time of the first that brought anything new, or None."""

    def read_rows(self, run: int, after_s: float, until_s: float) -> Readings: ...


@dataclass
class Runs:
    """All the runs, in the order in which they began."""

    runs: list[Run] = field(default_factory=list)

    @property
    def latest(self) -> Run | None:
        """The run of the last new row."""
        return max(self.runs, key=lambda run: run.turn, default=None)

    def add_rows(self, rows: Readings, store: RowStore, expected: Expected) -> Iterator[tuple[int, float]]:
        """Store rows, in the order in which they came. Yield each run that gained rows, with the first one's time."""
        for part in find_pieces(rows.time_s, _FORWARD_S):
            piece = rows[part]
            piece = piece[np.argsort(piece.time_s, kind="stable")]
            run = self._find_run(piece[:1], store, expected)
            new_s = store.add_rows(run.id, piece)
            if new_s is not None:
                self._extend(run, piece)
                yield run.id, new_s

    def _find_run(self, row: Readings, store: RowStore, expected: Expected) -> Run:
        """Return the run that a row belongs to. Begin one if it fits none."""
        time_s = float(row.time_s[0])
        latest = self.latest
        if latest is None:
            return self._begin(time_s)
        if 0 < time_s - latest.last_s <= _FORWARD_S and all(run.last_s < time_s for run in self.runs):
            return latest
        neighbours = [(run, _read_nearest(store, run, time_s)) for run in self.runs]
        neighbours = [(run, stored) for run, stored in neighbours if len(stored)]
        for run, stored in neighbours:
            if _is_repeat(row, stored):
                return run
        last_row = _read_nearest(store, latest, latest.last_s)
        if -OVERTAKING_S <= time_s - latest.last_s <= _FORWARD_S or not len(last_row):
            return latest

        def differ(other: Readings) -> float:
            return measure_difference(other, row, latest.step_s, expected)

        jump = judge_jump(last_row, row, latest.step_s, expected)
        if latest.reaches(time_s) and not jump.is_step:
            return latest
        if neighbours and time_s < latest.last_s:
            run, stored = min(neighbours, key=lambda neighbour: differ(neighbour[1]))
            if (
                stored.time_s[0] <= run.last_s - OVERTAKING_S
            ):  # The row is dated among others. Is it one of them, come late?
                is_clash = differ(stored) > max(differ(last_row), ALIKE) or (jump.is_round and jump.carry_on)
                if not (is_clash or jump.is_step):
                    return run
                return self._begin(time_s, latest, replace(jump, is_step=True))
        for run in reversed(self.runs):
            if run is not latest and run.reaches(time_s):
                has_stepped = latest.jump and latest.jump.is_step and not latest.is_brief
                if not has_stepped or differ(_read_nearest(store, run, run.last_s)) < differ(last_row):
                    return run
        return self._begin(time_s, latest, jump)

    def _begin(self, time_s: float, before: Run | None = None, jump: Jump | None = None) -> Run:
        run = Run(self.runs[-1].id + 1 if self.runs else 0, time_s, time_s, jump=jump)
        if before and jump:
            run.follows = before.id
            run.turn = before.turn + 1
            is_sparse = before.first_s == before.last_s and 0 < jump.seconds < _LONGEST_STEP_S
            run.step_s = time_s - before.last_s if is_sparse else before.step_s
        self.runs.append(run)
        return run

    def _extend(self, run: Run, piece: Readings) -> None:
        run.first_s = min(run.first_s, float(piece.time_s[0]))
        later_s = np.unique(piece.time_s[piece.time_s > run.last_s])
        if len(later_s):
            run.step_s = min(float(np.diff(later_s, prepend=run.last_s)[-1]), _LONGEST_STEP_S)
            run.last_s = float(later_s[-1])
            run.turn = max(other.turn + (other is not run) for other in self.runs)
        driving_s = piece.time_s[(piece.speed > DRIVING) & (piece.solar_w > _LIT_W)]
        if len(driving_s):
            run.driving_s = min(float(driving_s[0]), run.driving_s or math.inf)


def _read_nearest(store: RowStore, run: Run, time_s: float) -> Readings:
    """Return the run's row that is nearest to a time, or no row if none is near."""
    if not run.first_s - OVERTAKING_S <= time_s <= run.last_s + OVERTAKING_S:
        return Readings.empty()
    reach_s = max(run.step_s, OVERTAKING_S)
    rows = store.read_rows(run.id, time_s - reach_s, time_s + reach_s)
    return rows[np.argsort(np.abs(rows.time_s - time_s))[:1]]


def _is_repeat(row: Readings, stored: Readings) -> bool:
    """Whether a row has come before. It may bring readings that were missing then."""
    differences = np.abs(row.table - stored.table)[0]
    return bool(differences[0] < 1e-3 and not (differences[1:] > 1e-6).any())
