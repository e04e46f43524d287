"""The record of a cell test, and how a cycler's whole programme is cut into separate tests."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from strategy.files.inference import ChosenColumn
from strategy.units import AH, HOUR, MINUTE, Array

SLOW_S = 6 * HOUR  # the shortest whole sweep that counts as slow
_AT_REST = 0.002  # of the greatest current
_QUICKER = 2.0  # times the slow discharge's current
_SETTLED_S = 10 * MINUTE  # A rest or a load this long separates one test from the next.
_RESTING_ROWS = 3  # These are kept before a test, to show its resting voltage
_PULSE_S = 2 * MINUTE


@dataclass(frozen=True, eq=False)
class Record:
    """One cell test. Each row's current has flowed since the row before, and is positive on discharge."""

    name: str
    time_s: Array
    voltage_v: Array
    current_a: Array
    temp_c: Array
    columns: tuple[ChosenColumn, ...] = ()

    @property
    def seconds(self) -> Array:
        """The time since the row before."""
        return np.diff(self.time_s, prepend=self.time_s[0])

    @property
    def drawn_ah(self) -> Array:
        return np.cumsum(self.current_a * self.seconds) / AH


@dataclass(frozen=True)
class Run:
    """The rows `first` up to `last`, in which the cell discharges (1), charges (-1) or rests (0)."""

    first: int
    last: int
    sign: int
    seconds: float

    @property
    def is_slow(self) -> bool:
        return self.sign != 0 and self.seconds >= SLOW_S


def find_runs(record: Record) -> list[Run]:
    """Split a record wherever the cell changes between discharging, charging and resting."""
    amps = record.current_a
    time_s = record.time_s
    sign = np.where(np.abs(amps) > _AT_REST * np.abs(amps).max(), np.sign(amps), 0)
    edges = [0, *(np.flatnonzero(np.diff(sign)) + 1).tolist(), len(sign)]
    return [Run(first, last, int(sign[first]), time_s[last - 1] - time_s[first]) for first, last in pairwise(edges)]


def separate_tests(record: Record) -> list[Record]:
    """Split a record that has both a slow discharge and quicker ones. The quick charges between are left out."""
    runs = find_runs(record)
    discharges = [(run, np.median(record.current_a[run.first : run.last])) for run in runs if run.sign > 0]
    slow_a = [amps for run, amps in discharges if run.is_slow]
    if not slow_a or not any(amps > _QUICKER * min(slow_a) and not run.is_slow for run, amps in discharges):
        return [record]
    loads = [index for index, run in enumerate(runs) if run.sign]
    starts = loads[:1] + [
        index for index in loads[1:] if max(runs[index].seconds, runs[index - 1].seconds) >= _SETTLED_S
    ]
    tests = []
    for start, end in pairwise([*starts, len(runs)]):
        run = runs[start]
        before = runs[max(start - 1, 0)]
        if run.sign > 0 or run.is_slow or run.seconds < _PULSE_S:
            first = max(run.first - (1 if before.sign else _RESTING_ROWS), before.first)
            tests.append(_cut_out(record, first, runs[end - 1].last))
    return tests


def _cut_out(record: Record, first: int, last: int) -> Record:
    """Make some rows into a test of their own, named by its current and its time in the programme."""
    rows = slice(first, last)
    amps = np.append(0.0, record.current_a[first + 1 : last]) if first else record.current_a[rows]
    peak_a = amps[np.abs(amps).argmax()]
    step = f"{abs(peak_a):.3g} A {'out' if peak_a > 0 else 'in'} at {record.time_s[first] / HOUR:.1f} h"
    return replace(
        record,
        name=f"{record.name}: {step}",
        time_s=record.time_s[rows] - record.time_s[first],
        voltage_v=record.voltage_v[rows],
        current_a=amps,
        temp_c=record.temp_c[rows],
    )
