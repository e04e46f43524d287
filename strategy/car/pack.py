"""The pack's laws: an open-circuit voltage behind a resistance and RC branches, with SoC counting amp-hours."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import mul
from typing import Any, TypeVar

import numpy as np

from strategy.car.battery import Battery, arrhenius_factor
from strategy.car.chopper import Chopper
from strategy.car.groups import Groups
from strategy.units import AH, MINUTE, Array, Mask

# The same law serves the replay, a step at a time, and the optimizer, on whole arrays.
Value = TypeVar("Value", float, Array)


def solve_current(power_w: Value, ocv_v: Value, resistance_ohm: Value | float) -> Value:
    """Current in A that delivers `power_w` at the terminals; positive on discharge.

    Solves P = (OCV - I R) I in the form that stays exact at R = 0. Past the most that the pack can give,
    the result goes on rising above `OCV / 2R`, which the limits then refuse.
    """
    discriminant: Any = ocv_v * ocv_v - 4 * resistance_ohm * power_w
    current: Value = 2 * power_w / (ocv_v + ((discriminant + abs(discriminant)) / 2) ** 0.5)
    return current


@dataclass(frozen=True)
class Cycle:
    """A run of steps through the pack: their mean `current` and `drop_v`, with `soc` and `branch_v` at their edges.

    `drop_v` is from the open-circuit voltage to the terminals. `branch_v` has a row for each RC branch.
    """

    soc: Array
    current: Array
    drop_v: Array
    branch_v: Array
    curtailed: Mask
    charge_cut: Mask


class Pack:
    """A battery's figures for the whole pack, in SI, with any chopper's limit on charging.

    `resistance_ohm` is the steady one, with every RC branch charged. The optimizer's model uses that alone.
    """

    def __init__(self, battery: Battery, chopper: Chopper | None = None) -> None:
        cell, groups, protection = battery.cell, Groups.from_battery(battery), battery.protection
        parallel = battery.parallel * (1 - battery.loss)
        self.capacity_c = cell.capacity_ah * parallel * groups.usable * AH
        scale = len(groups) / parallel * float(arrhenius_factor(cell.activation_k, np.array(battery.temperature_c)))
        self._series_ohm = cell.resistance_ohm * scale
        self.branches = [(branch.resistance_ohm * scale, branch.tau_s) for branch in cell.rc]
        self.resistance_ohm = self._series_ohm + sum(ohm for ohm, _ in self.branches)
        self.charge_efficiency = battery.charge_efficiency * cell.charge_efficiency
        self.knee = groups.knee() if battery.knee_soc is None else battery.knee_soc
        self.max_discharge_a = _tightest(
            battery.max_discharge_a, cell.max_discharge_a and cell.max_discharge_a * parallel
        )
        self.max_charge_a = _tightest(
            battery.max_charge_a,
            cell.max_charge_a and cell.max_charge_a * parallel,
            chopper.max_charge_a if chopper else None,
        )
        self.sustained_w = math.inf
        if cell.sustained_s:
            cell_w = np.interp(math.log(battery.sustained_minutes * MINUTE), np.log(cell.sustained_s), cell.sustained_w)
            self.sustained_w = float(cell_w) * len(groups) * parallel
        self.max_v, self.over_v, self.over_release_v = (
            groups.pack_volts(volts, top=True) if volts else math.inf
            for volts in (cell.max_v, protection.over_v, protection.over_release_v)
        )
        self.under_v, self.under_release_v = (
            groups.pack_volts(volts, top=False) if volts else 0.0
            for volts in (protection.under_v, protection.under_release_v)
        )
        self._soc, self._ocv = groups.ocv_curve()
        self._ocv_at = _make_interpolator(self._soc, self._ocv)
        self._factors = (cell.resistance_soc, cell.resistance_factor) if cell.resistance_soc else None
        self._factor_at = _make_interpolator(*self._factors) if self._factors else None
        self.empty_v, self.full_v = self._ocv[0], self._ocv[-1]
        self.full_soc = 1.0 if self.max_v >= self.full_v - 1e-9 else max(self.soc_at_rest(self.max_v), 1e-6)
        self.full_j = self.energy_j(1.0)
        self._top_slope = (self._ocv_at(self.full_soc) - self._ocv_at(0.95 * self.full_soc)) / (0.05 * self.full_soc)
        self._top_ohm = float(self.resistance(np.array(self.full_soc)))
        # On a flat curve the voltage ceiling is a limit on the current at every SoC, not a taper at the top.
        self.max_charge_a = min(self.max_charge_a, max(self.taper_current(self.empty_v, 0.0), 0.0))

    def resistance(self, soc: Array, *, ohmic: bool = False) -> Array | float:
        """Steady, or without the RC branches."""
        ohm = self._series_ohm if ohmic else self.resistance_ohm
        return ohm * np.interp(soc, *self._factors) if self._factors else ohm

    def ocv(self, soc: Array) -> Array:
        return np.interp(soc, self._soc, self._ocv)

    def soc_at_rest(self, volts: float) -> float:
        return float(np.interp(volts, self._ocv, self._soc))

    def energy_j(self, soc: float) -> float:
        """The energy held at open circuit, from empty."""
        points = np.array([*(point for point in self._soc if point < soc), soc])
        return float(np.trapezoid(self.ocv(points), points)) * self.capacity_c

    def soc_rate(self, current: Array) -> Array:
        """Per second; positive on charge."""
        return -current * np.where(current < 0, self.charge_efficiency, 1.0) / self.capacity_c

    def open_current(self, power_w: Array, ocv_v: Array, resistance_ohm: Array | float) -> Array:
        """The current for `power_w` while the pack has room."""
        return np.maximum(solve_current(power_w, ocv_v, resistance_ohm), -self.max_charge_a)

    def taper_current(self, ocv_v: Value, seconds: Value) -> Value:
        """The mean charging current over a step held at the voltage ceiling, allowing for the OCV's rise."""
        return (self.max_v - ocv_v) / (self._top_ohm + self._top_slope * seconds / (2 * self.capacity_c) + 1e-12)

    def taper_span(self, current: Array) -> tuple[Array, Array]:
        """The SoC at which charging at `current` would meet the voltage ceiling, and the SoC that it then tends to."""
        top = self.full_soc + (self.max_v - self._ocv_at(self.full_soc)) / max(self._top_slope, 1e-9)
        return top + np.minimum(current, 0) * self._top_ohm / max(self._top_slope, 1e-9), np.full(len(current), top)

    def tapered_soc(self, soc: Array, seconds: Array) -> Array:
        """Where charging at the voltage ceiling would take `soc`."""
        return soc - self.soc_rate(self.taper_current(self.ocv(soc), seconds)) * seconds

    def ceiling(self, soc: Array, seconds: Array) -> Array | float:
        """The highest SoC that any charging can reach in `seconds`."""
        if math.isinf(self.max_v):
            return 1.0
        return np.maximum(soc, np.minimum(self.full_soc, self.tapered_soc(soc, seconds)))

    def loaded_voltage(self, current: Array, ocv_v: Array, resistance_ohm: Array | float) -> Array:
        """At the terminals. Charging may stop at any moment near full, so no credit is taken above a full pack's."""
        return np.minimum(np.maximum(ocv_v - current * resistance_ohm, ocv_v / 2), self.full_v)

    def cycle(
        self,
        soc: float,
        power_w: Array,
        seconds: Array,
        charge_cut: bool = False,
        branch_v: Sequence[float] = (),
        empty: float = 0.0,
    ) -> Cycle:
        """Draw each power for its time, by the midpoint rule. What the pack cannot take or give is `curtailed`.

        `charge_cut` is the over-voltage protection's state. The optimizer sets `empty` below zero
        to see by how much a trial overdraws.
        """
        # This loop is most of the cost of a trial, so it works on plain numbers and local names.
        ocv_at, factor_at, branches = self._ocv_at, self._factor_at, self.branches
        # For each step and RC branch: how much of its voltage is left at the end, and how much on average.
        spans = np.maximum(seconds[:, None] / [tau_s for _, tau_s in branches], 1e-9)
        left, mean = np.exp(-spans), -np.expm1(-spans) / spans
        step_ohms = self._series_ohm + (1 - mean) @ [ohm for ohm, _ in branches]
        efficiency = np.where(power_w < 0, self.charge_efficiency, 1.0)
        soc_per_amp = seconds / self.capacity_c * efficiency + 1e-300
        steps = zip(*(column.tolist() for column in (power_w, seconds, soc_per_amp, step_ohms)), strict=True)

        held_v = list(branch_v or [0.0] * len(branches))
        socs, all_held_v, rows = [soc], held_v.copy(), list[float]()
        lagging_v, factor = 0.0, 1.0
        for (power, step_s, per_amp, ohm), lefts, means in zip(
            steps, _iterate_rows(left), _iterate_rows(mean), strict=True
        ):
            # The current that the step asks for, judged at its middle.
            ocv = ocv_at(soc)
            middle = soc - power / ocv * per_amp / 2
            if factor_at:
                factor = factor_at(middle)
                ohm *= factor
            if branches:
                lagging_v = min(sum(map(mul, held_v, means)), ocv / 2)
            wanted = current = solve_current(power, ocv_at(middle) - lagging_v, ohm)

            # What the pack will take or give of it.
            charge_cut = charge_cut and ocv > self.over_release_v
            if power < 0:
                to_full = (self.full_soc - soc) / per_amp
                most = min(self.max_charge_a, to_full, self.taper_current(ocv, step_s))
                current = max(current, -max(most, 0.0))
                if charge_cut or ocv - lagging_v - current * ohm > self.over_v:
                    charge_cut, current = True, 0.0
            elif current * per_amp > soc - empty:
                current = max(soc - empty, 0.0) / per_amp

            soc -= current * per_amp
            socs.append(soc)
            rows += (current, lagging_v + current * ohm, current != wanted, charge_cut)
            if branches:
                held_v = [
                    volts * kept + current * factor * branch_ohm * (1 - kept)
                    for volts, kept, (branch_ohm, _) in zip(held_v, lefts, branches, strict=True)
                ]
                all_held_v += held_v
        currents, drop_v, curtailed, cuts = np.array(rows, dtype=np.float64).reshape(-1, 4).T
        return Cycle(
            soc=np.array(socs),
            current=currents,
            drop_v=drop_v,
            branch_v=np.array(all_held_v).reshape(len(socs), len(branches)).T,
            curtailed=curtailed > 0,
            charge_cut=cuts > 0,
        )


def _iterate_rows(table: Array) -> Iterable[tuple[float, ...]]:
    """One at a time: a list for every row would set off the garbage collector."""
    return zip(*table.T.tolist(), strict=True) if table.shape[1] else [()] * len(table)


def _tightest(*limits: float | None) -> float:
    return min((limit for limit in limits if limit is not None), default=math.inf)


def _make_interpolator(xs: Sequence[float], ys: Sequence[float]) -> Callable[[float], float]:
    """`np.interp` for one number, at a tenth of its cost."""
    slopes: list[float] = (np.diff(ys) / np.diff(xs)).tolist()

    def at(x: float) -> float:
        if x <= xs[0]:
            return ys[0]
        if x >= xs[-1]:
            return ys[-1]
        below = bisect_right(xs, x) - 1
        return ys[below] + slopes[below] * (x - xs[below])

    return at
