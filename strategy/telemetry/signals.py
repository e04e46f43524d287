"""Resampling columns to common times, since channels seldom report together."""

from dataclasses import dataclass

import numpy as np

from strategy.telemetry.channels import Quantity
from strategy.telemetry.records.records import Records
from strategy.units import Array, Indices

# A reading stands for this many of its own channel's usual steps on either side, and never for longer than this.
_HELD_STEPS = 1.5
_LONGEST_HOLD_S = 120.0
_ABSURD = 1e12  # Larger numbers are garbage, and would overflow.


@dataclass(frozen=True, eq=False)
class Signal:
    """One column's readings in order of time, one for each moment. `repeats` counts those dropped as duplicates."""

    time_s: Array
    values: Array
    repeats: int = 0

    @classmethod
    def of(cls, records: Records, row_s: Array, heading: str, quantity: Quantity, unit: str) -> "Signal":
        """Read a column, in the quantity's usual unit. A unit that is written in a cell overrides `unit`."""
        if heading not in records.columns:
            return cls(np.zeros(0), np.zeros(0))
        numbers = records.columns[heading].numbers
        values = np.where(np.abs(numbers.values) < _ABSURD, numbers.values, np.nan)
        if numbers.units:
            factors = {name: factor for name, (factor, _) in quantity.units.items()} | {"": quantity.factor(unit)}
            values = values * np.array([factors.get(written, np.nan) for written in numbers.units])
        else:
            values = values * quantity.factor(unit)
        time_s = row_s[numbers.rows]
        timed = np.isfinite(time_s)
        moments, first = np.unique(time_s[timed], return_index=True)
        return cls(moments, values[timed][first], int(timed.sum()) - len(moments))

    def nearest(self, time_s: Array) -> Indices:
        """Return the index of the reading nearest to each time."""
        return np.searchsorted((self.time_s[1:] + self.time_s[:-1]) / 2, time_s)

    def at(self, time_s: Array) -> Array:
        """Return the reading nearest to each time, or NaN where the channel has fallen silent."""
        if not len(self.time_s):
            return np.full(len(time_s), np.nan)
        step_s = float(np.median(np.diff(self.time_s))) if len(self.time_s) > 1 else _LONGEST_HOLD_S
        nearest = self.nearest(time_s)
        fresh = np.abs(self.time_s[nearest] - time_s) <= min(_HELD_STEPS * step_s, _LONGEST_HOLD_S)
        return np.where(fresh, self.values[nearest], np.nan)
