"""The pack as an equivalent circuit: an open-circuit voltage (OCV), a series resistance R0, and RC branches.

    V = OCV(SoC) - I R0 - sum of V_k        at the terminals
    dV_k/dt = (I R_k - V_k) / tau_k         for each RC branch
    dSoC/dt = -I / capacity                 coulomb counting

Current and power are positive on discharge. Charging is at constant current, then at constant voltage (the taper).
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeVar

import numpy as np

from strategy.car.battery import Battery, arrhenius_factor
from strategy.car.chopper import Chopper
from strategy.car.groups import Groups
from strategy.units import AH, MINUTE, Array, Mask

# The same law serves the replay, a step at a time, and the optimizer, on whole arrays.
Value = TypeVar("Value", float, Array)


def solve_current(power_w: Value, ocv_v: Value, resistance_ohm: Value | float) -> Value:
    """Return the current in A that delivers `power_w`: I = 2 P / (OCV + sqrt(OCV^2 - 4 R P)).

    This root of P = (OCV - I R) I stays exact at R = 0. If the pack cannot give that much power, the square root is
    taken as 0. The result is then above OCV / 2R, which the limits refuse.
    """
    discriminant: Any = ocv_v * ocv_v - 4 * resistance_ohm * power_w
    positive_part = (discriminant + abs(discriminant)) / 2  # max(x, 0), for a float or an array
    current: Value = 2 * power_w / (ocv_v + positive_part**0.5)
    return current


@dataclass(frozen=True)
class Cycle:
    """The pack's response to a series of steps.

    `current` and `drop_v`, the OCV minus the terminal voltage, are means over each step. `soc` and `branch_v` are at
    the steps' edges, and `branch_v` has a row for each RC branch. `curtailed` marks the steps in which the pack did not
    take or give all that was asked, and `charge_cut` those in which the over-voltage protection was open.
    """

    soc: Array
    current: Array
    drop_v: Array
    branch_v: Array
    curtailed: Mask
    charge_cut: Mask


class Pack:
    """The equivalent circuit and the limits of a whole pack, in SI units.

    `resistance_ohm` is the steady-state resistance, R0 plus every RC branch's. The optimizer's model uses only that.
    """

    def __init__(self, battery: Battery, chopper: Chopper | None = None) -> None:
        cell = battery.cell
        groups = Groups.from_battery(battery)
        parallel = battery.parallel * (1 - battery.loss)

        # Capacity, in coulombs, and the OCV curve.
        self.capacity_c = cell.capacity_ah * parallel * groups.usable * AH
        self.charge_efficiency = battery.charge_efficiency * cell.charge_efficiency
        self.knee = groups.knee() if battery.knee_soc is None else battery.knee_soc
        self._soc, self._ocv = groups.ocv_curve()
        self._ocv_lines = _split_into_lines(self._soc, self._ocv)
        self.empty_v = self._ocv[0]
        self.full_v = self._ocv[-1]
        self.full_j = self.energy_j(1.0)

        # Resistances, and the factor that scales them by SoC.
        scale = len(groups) / parallel * float(arrhenius_factor(cell.activation_k, np.array(battery.temperature_c)))
        self._series_ohm = cell.resistance_ohm * scale
        self.branches = [(branch.resistance_ohm * scale, branch.tau_s) for branch in cell.rc]
        self.resistance_ohm = self._series_ohm + sum(ohm for ohm, _ in self.branches)
        self._factors = (cell.resistance_soc, cell.resistance_factor) if cell.resistance_soc else None
        self._factor_lines = _split_into_lines(*self._factors or ([0.0], [1.0]))

        # Voltage limits.
        protection = battery.protection
        self.max_v, self.over_v, self.over_release_v = (
            groups.pack_volts(volts, top=True) if volts else math.inf
            for volts in (cell.max_v, protection.over_v, protection.over_release_v)
        )
        self.under_v, self.under_release_v = (
            groups.pack_volts(volts, top=False) if volts else 0.0
            for volts in (protection.under_v, protection.under_release_v)
        )

        # No plan goes under this SoC: empty, or where a current of 1C takes the weakest cell to its minimum voltage.
        self.lowest_soc = 0.0
        if cell.min_v:
            sag_v = self.capacity_c / AH * float(self.resistance(np.array(0.0)))
            self.lowest_soc = self.soc_at_rest(groups.pack_volts(cell.min_v, top=False) + sag_v)

        # The top of the charge, where the taper needs the OCV's slope and the resistance.
        self.full_soc = 1.0 if self.max_v >= self.full_v - 1e-9 else max(self.soc_at_rest(self.max_v), 1e-6)
        near_top_v, self._top_v = self.ocv(np.array([0.95, 1.0]) * self.full_soc).tolist()
        self._top_slope: float = (self._top_v - near_top_v) / (0.05 * self.full_soc)
        self._top_ohm = float(self.resistance(np.array(self.full_soc)))

        # Current and power limits.
        cells_discharge_a = cell.max_discharge_a and cell.max_discharge_a * parallel
        self.max_discharge_a = _tightest(battery.max_discharge_a, cells_discharge_a)
        self.max_charge_a = _tightest(
            battery.max_charge_a,
            cell.max_charge_a and cell.max_charge_a * parallel,
            chopper.max_charge_a if chopper else None,
            max(self.taper_current(self.empty_v, 0.0), 0.0),  # On a flat OCV curve, `max_v` binds at every SoC.
        )
        self.sustained_w = math.inf
        if cell.sustained_s:
            cell_w = np.interp(math.log(battery.sustained_minutes * MINUTE), np.log(cell.sustained_s), cell.sustained_w)
            self.sustained_w = float(cell_w) * len(groups) * parallel

    def resistance(self, soc: Array, *, ohmic: bool = False) -> Array | float:
        """Return the steady-state resistance in ohms, or only R0 if `ohmic`."""
        ohm = self._series_ohm if ohmic else self.resistance_ohm
        return ohm * np.interp(soc, *self._factors) if self._factors else ohm

    def ocv(self, soc: Array) -> Array:
        return np.interp(soc, self._soc, self._ocv)

    def soc_at_rest(self, volts: float) -> float:
        """Return the SoC at which the OCV is `volts`."""
        return float(np.interp(volts, self._ocv, self._soc))

    def energy_j(self, soc: float) -> float:
        """Return the stored energy in J: the capacity times the integral of the OCV from empty to `soc`."""
        points = np.array([*(point for point in self._soc if point < soc), soc])
        return float(np.trapezoid(self.ocv(points), points)) * self.capacity_c

    def soc_rate(self, current: Array) -> Array:
        """Return dSoC/dt = -I / capacity, in 1/s. A charging current is scaled by the charge efficiency."""
        return -current * np.where(current < 0, self.charge_efficiency, 1.0) / self.capacity_c

    def open_current(self, power_w: Array, ocv_v: Array, resistance_ohm: Array | float) -> Array:
        """Return the current in A for `power_w`, within the charging limit, for a pack that is not yet full."""
        return np.maximum(solve_current(power_w, ocv_v, resistance_ohm), -self.max_charge_a)

    def taper_current(self, ocv_v: Value, seconds: Value) -> Value:
        """Return the mean charging current in A, as a positive number, over a step held at `max_v`.

        I = (max_v - OCV) / (R + slope t / 2Q). The second term allows for the OCV's rise during the step.
        """
        return (self.max_v - ocv_v) / self._taper_ohm(seconds)

    def _taper_ohm(self, seconds: Value) -> Value:
        return self._top_ohm + self._top_slope * seconds / (2 * self.capacity_c) + 1e-12

    def taper_span(self, current: Array) -> tuple[Array, Array]:
        """Return the SoC at which charging at `current` reaches `max_v`, and the SoC that the taper then tends to."""
        slope = max(self._top_slope, 1e-9)
        top = self.full_soc + (self.max_v - self._top_v) / slope
        return top + np.minimum(current, 0) * self._top_ohm / slope, np.full(len(current), top)

    def ceiling(self, soc: Array, seconds: Array) -> Array | float:
        """Return the highest SoC that any charging can reach from `soc` in `seconds`."""
        if math.isinf(self.max_v):
            return 1.0
        tapered = soc - self.soc_rate(self.taper_current(self.ocv(soc), seconds)) * seconds
        return np.maximum(soc, np.minimum(self.full_soc, tapered))

    def loaded_voltage(self, current: Array, ocv_v: Array, resistance_ohm: Array | float) -> Array:
        """Return the terminal voltage in V: OCV - I R, but at least OCV / 2.

        It is at most a full pack's OCV. Charging may stop at any moment, so a plan cannot count on more.
        """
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
        """Simulate the pack through steps of constant power, by the midpoint rule.

        `soc`, `charge_cut` and `branch_v` are the state at the start. Discharge stops at the SoC `empty`, which the
        optimizer sets below zero to see by how much a plan overdraws.
        """
        # For each RC branch and step: the share of its first voltage that is left at the end, and on average.
        branch_ohm, tau_s = np.reshape(self.branches, (-1, 2)).T[..., None]
        time_constants = np.maximum(seconds / tau_s, 1e-9)
        end_decay = np.exp(-time_constants)
        mean_decay = -np.expm1(-time_constants) / time_constants
        step_ohms = self._series_ohm + ((1 - mean_decay) * branch_ohm).sum(axis=0)
        efficiency = np.where(power_w < 0, self.charge_efficiency, 1.0)
        soc_per_amp = seconds / self.capacity_c * efficiency + 1e-300
        columns = (power_w, soc_per_amp, step_ohms, self._taper_ohm(seconds))

        # This loop is much of the optimizer's cost, so it works on plain numbers and local names.
        ocv_socs, ocv_starts, ocv_slopes = self._ocv_lines
        factor_socs, factor_starts, factor_slopes = self._factor_lines
        rc_v = [[volts] for volts in branch_v or [0.0] * len(self.branches)]  # each branch's voltage, so far
        rc_tables = (table.tolist() for table in (mean_decay, end_decay, branch_ohm * (1 - end_decay)))
        branches = list(zip(rc_v, *rc_tables, strict=True))
        socs = [soc]
        currents = []
        drops_v = []
        curtailed = np.zeros(len(seconds), dtype=bool)
        cuts = np.zeros(len(seconds), dtype=bool)
        for step, power, per_amp, ohm, taper_ohm in zip(count(), *(column.tolist() for column in columns)):
            # Find the current that gives the power at the middle of the step.
            line = bisect_right(ocv_socs, soc)
            ocv = ocv_starts[line] + ocv_slopes[line] * soc
            middle = soc - power / ocv * per_amp / 2
            line = bisect_right(factor_socs, middle)
            factor = factor_starts[line] + factor_slopes[line] * middle
            ohm *= factor
            polarisation_v = 0.0  # what earlier steps left on the RC branches, averaged over this step
            for volts, mean_decays, _, _ in branches:
                polarisation_v += volts[step] * mean_decays[step]
            if polarisation_v > ocv / 2:
                polarisation_v = ocv / 2
            line = bisect_right(ocv_socs, middle)
            current = solve_current(power, ocv_starts[line] + ocv_slopes[line] * middle - polarisation_v, ohm)

            # Cut it to what the pack can take or give.
            wanted = current
            charge_cut = charge_cut and ocv > self.over_release_v
            if power < 0:
                most = min(self.max_charge_a, (self.full_soc - soc) / per_amp, (self.max_v - ocv) / taper_ohm)
                if current < -most:
                    current = -max(most, 0.0)
                if charge_cut or ocv - polarisation_v - current * ohm > self.over_v:
                    charge_cut = True
                    current = 0.0
            elif current * per_amp > soc - empty:
                current = max(soc - empty, 0.0) / per_amp
            if current != wanted or charge_cut:
                curtailed[step] = current != wanted
                cuts[step] = charge_cut

            # Advance the state to the end of the step.
            soc -= current * per_amp
            socs.append(soc)
            currents.append(current)
            drops_v.append(polarisation_v + current * ohm)
            for volts, _, end_decays, volts_per_amp in branches:
                volts.append(volts[step] * end_decays[step] + current * factor * volts_per_amp[step])
        all_rc_v = np.array(rc_v).reshape(len(rc_v), len(socs))
        return Cycle(np.array(socs), np.array(currents), np.array(drops_v), all_rc_v, curtailed, cuts)


def _tightest(*limits: float | None) -> float:
    return min((limit for limit in limits if limit is not None), default=math.inf)


def _split_into_lines(xs: Sequence[float], ys: Sequence[float]) -> tuple[Sequence[float], list[float], list[float]]:
    """Return a curve as `xs`, starts and slopes: y = starts[i] + slopes[i] x, where i = bisect_right(xs, x).

    That does `np.interp` for one number, at a tenth of its cost. The curve is flat beyond both ends.
    """
    slopes = np.diff(ys) / np.diff(xs)
    starts = np.subtract(ys[:-1], slopes * xs[:-1])
    return xs, [ys[0], *starts.tolist(), ys[-1]], [0.0, *slopes.tolist(), 0.0]
