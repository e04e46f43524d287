"""Parallel groups in series that need not be alike (Karrick and Lau).

The pack is full when its first group is full, and empty when its first group is empty.
"""

from dataclasses import dataclass

import numpy as np

from strategy.car.battery import Battery, Cell, find_knee
from strategy.units import Array


@dataclass(frozen=True, eq=False)
class Groups:
    """`capacity` and `usable` are shares of a nominal group's. `lowest` is each group's SoC in an empty pack."""

    cell: Cell
    capacity: Array
    empty_soc: Array
    usable: float

    @classmethod
    def from_battery(cls, battery: Battery) -> "Groups":
        """Groups that are not listed are nominal, and as full as the fullest. The emptiest are the ones bypassed."""
        capacity, soc = np.ones(battery.series), np.full(battery.series, max(battery.group_soc, default=1.0))
        capacity[: len(battery.group_capacity)], soc[: len(battery.group_soc)] = (
            battery.group_capacity,
            battery.group_soc,
        )
        working = np.sort(np.argsort(capacity * soc, kind="stable")[battery.bypassed :])
        capacity, soc = capacity[working], soc[working]
        down, up = float((capacity * soc).min()), float((capacity * (1 - soc)).min())
        return cls(battery.cell, capacity, soc - down / capacity, down + up)

    def __len__(self) -> int:
        return len(self.capacity)

    def volts(self, pack_soc: float) -> Array:
        """Each group's, at rest."""
        return self.cell.ocv(self.empty_soc + pack_soc * self.usable / self.capacity)

    def ocv_curve(self) -> tuple[list[float], list[float]]:
        """The pack's open-circuit voltage, with a point wherever the weakest group's curve or the fullest's bends."""
        ends = np.argmin(self.empty_soc), np.argmax(self.empty_soc + self.usable / self.capacity)
        bends = [
            (np.array(self.cell.ocv_soc) - self.empty_soc[group]) * self.capacity[group] / self.usable for group in ends
        ]
        soc = np.unique(np.round(np.clip([0.0, *np.concatenate(bends), 1.0], 0, 1), 9)).tolist()
        return soc, [float(self.volts(point).sum()) for point in soc]

    def knee(self) -> float:
        """The pack's SoC when the first group reaches the cell's knee."""
        return round(max(float(((find_knee(self.cell) - self.empty_soc) * self.capacity).max()) / self.usable, 0.0), 9)

    def pack_volts(self, cell_v: float, *, top: bool) -> float:
        """The pack's voltage when its highest group near the top, or its lowest near the bottom, is at `cell_v`."""
        volts = self.volts(float(top))
        return float((volts + cell_v - (volts.max() if top else volts.min())).sum())
