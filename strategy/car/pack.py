"""The pack's laws: an open-circuit voltage behind a resistance, with SoC counting amp-hours."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from strategy.car.battery import Battery
from strategy.car.chopper import Chopper
from strategy.units import AH, Array, Mask

# The same law serves the replay, a step at a time, and the optimizer, on whole arrays.
Value = TypeVar("Value", float, Array)


def pack_current(power_w: Value, ocv_v: Value, resistance_ohm: float) -> Value:
    """Current in A that delivers `power_w` at the terminals; positive on discharge.

    Solves P = (OCV - I R) I in the form that stays exact at R = 0. Past the most that the pack can give,
    the result goes on rising above `OCV / 2R`, which the limits then refuse.
    """
    discriminant: Any = ocv_v * ocv_v - 4 * resistance_ohm * power_w
    current: Value = 2 * power_w / (ocv_v + ((discriminant + abs(discriminant)) / 2) ** 0.5)
    return current


@dataclass(frozen=True)
class Cycle:
    """A run of steps through the pack: `soc` at their edges, and their mean current in A."""

    soc: Array
    current: Array
    curtailed: Mask
    charge_cut: Mask


class Pack:
    """A battery's figures for the whole pack, in SI, with any chopper's limit on charging."""

    def __init__(self, battery: Battery, chopper: Chopper | None = None) -> None:
        cell, series, protection = battery.cell, battery.series, battery.protection
        parallel = battery.parallel * (1 - battery.loss)
        self.capacity_c = cell.capacity_ah * parallel * AH
        self.resistance_ohm = cell.resistance_ohm * series / parallel
        self.charge_efficiency = battery.charge_efficiency
        self.knee = battery.knee
        self.max_discharge_a = battery.max_discharge_a or math.inf
        ceilings = (battery.max_charge_a, chopper and chopper.max_charge_a)
        self.max_charge_a = min((limit for limit in ceilings if isinstance(limit, float | int)), default=math.inf)
        self.max_v = (cell.max_v or math.inf) * series
        self.under_v = (protection.under_v or 0.0) * series
        self.under_release_v = (protection.under_release_v or 0.0) * series
        self.over_v = (protection.over_v or math.inf) * series
        self.over_release_v = (protection.over_release_v or math.inf) * series
        self._soc = list(cell.ocv_soc)
        self._ocv = [volts * series for volts in cell.ocv_v]
        self._slopes: list[float] = (np.diff(self._ocv) / np.diff(self._soc)).tolist()
        self.empty_v, self.full_v = self._ocv[0], self._ocv[-1]
        self.full_soc = 1.0 if self.max_v >= self.full_v else self.soc_at_rest(self.max_v)
        self._top_slope = (self._ocv_at(self.full_soc) - self._ocv_at(0.95 * self.full_soc)) / (0.05 * self.full_soc)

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

    def open_current(self, power_w: Array, ocv_v: Array) -> Array:
        """The current for `power_w` while the pack has room."""
        return np.maximum(pack_current(power_w, ocv_v, self.resistance_ohm), -self.max_charge_a)

    def taper_current(self, ocv_v: Value, seconds: Value) -> Value:
        """The mean charging current over a step held at the voltage ceiling, allowing for the OCV's rise."""
        return (self.max_v - ocv_v) / (self.resistance_ohm + self._top_slope * seconds / (2 * self.capacity_c) + 1e-12)

    def tapered_soc(self, soc: Array, seconds: Array) -> Array:
        """Where charging at the voltage ceiling would take `soc`."""
        return soc - self.soc_rate(self.taper_current(self.ocv(soc), seconds)) * seconds

    def ceiling(self, soc: Array, seconds: Array) -> Array | float:
        """The highest SoC that any charging can reach in `seconds`."""
        if math.isinf(self.max_v):
            return 1.0
        return np.maximum(soc, np.minimum(self.full_soc, self.tapered_soc(soc, seconds)))

    def loaded_voltage(self, current: Array, ocv_v: Array) -> Array:
        """At the terminals. Charging may stop at any moment near full, so no credit is taken above a full pack's."""
        return np.minimum(np.maximum(ocv_v - current * self.resistance_ohm, ocv_v / 2), self.full_v)

    def cycle(self, soc: float, power_w: Array, seconds: Array, charge_cut: bool, empty: float = 0.0) -> Cycle:
        """Draw each power for its time, by the midpoint rule. What the pack cannot take or give is `curtailed`.

        `charge_cut` is the over-voltage protection's state. The optimizer sets `empty` below zero
        to see by how much a trial overdraws.
        """
        ocv_at, capacity, resistance = self._ocv_at, self.capacity_c, self.resistance_ohm
        socs, currents, curtailed, cuts = [soc], [], [], []
        for power, step_s in zip(power_w.tolist(), seconds.tolist(), strict=True):
            ocv = ocv_at(soc)
            per_amp = step_s / capacity * (self.charge_efficiency if power < 0 else 1.0) + 1e-300
            wanted = current = pack_current(power, ocv_at(soc - power / ocv * per_amp / 2), resistance)
            charge_cut = charge_cut and ocv > self.over_release_v
            if power < 0:
                room = min(self.max_charge_a, (self.full_soc - soc) / per_amp, self.taper_current(ocv, step_s))
                current = max(current, min(-room, 0.0))
                if charge_cut or ocv - current * resistance > self.over_v:
                    charge_cut, current = True, 0.0
            elif current * per_amp > soc - empty:
                current = max(soc - empty, 0.0) / per_amp
            soc -= current * per_amp
            socs.append(soc)
            currents.append(current)
            curtailed.append(current != wanted)
            cuts.append(charge_cut)
        return Cycle(np.array(socs), np.array(currents), np.array(curtailed, dtype=bool), np.array(cuts, dtype=bool))

    def _ocv_at(self, soc: float) -> float:
        """`ocv` for one number, at a tenth of numpy's cost."""
        if soc <= 0:
            return self._ocv[0]
        if soc >= 1:
            return self._ocv[-1]
        below = bisect_right(self._soc, soc) - 1
        return self._ocv[below] + self._slopes[below] * (soc - self._soc[below])
