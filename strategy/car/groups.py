"""Cell imbalance: a pack's parallel groups may differ in capacity and in charge (Karrick and Lau).

The pack is full as soon as one group is full, and empty as soon as one group is empty.
"""

from dataclasses import dataclass

import numpy as np

from strategy.car.battery import Battery, Cell, find_knee
from strategy.units import Array


@dataclass(frozen=True, eq=False)
class Groups:
    """The working groups of a pack.

    `capacity` is each group's capacity, and `usable` is the pack's, both as shares of a nominal group's.
    `empty_soc` is each group's own SoC when the pack is empty.
    """

    cell: Cell
    capacity: Array
    empty_soc: Array
    usable: float

    @classmethod
    def from_battery(cls, battery: Battery) -> "Groups":
        """Build the groups, less the emptiest ones if any are bypassed.

        A group that is not listed has the nominal capacity, and is as full as the fullest.
        """
        capacity = np.ones(battery.series)
        capacity[: len(battery.group_capacity)] = battery.group_capacity
        soc = np.full(battery.series, max(battery.group_soc, default=1.0))
        soc[: len(battery.group_soc)] = battery.group_soc
        working = np.sort(np.argsort(capacity * soc, kind="stable")[battery.bypassed :])
        capacity = capacity[working]
        soc = soc[working]
        to_empty = float((capacity * soc).min())
        to_full = float((capacity * (1 - soc)).min())
        return cls(battery.cell, capacity, soc - to_empty / capacity, to_empty + to_full)

    def __len__(self) -> int:
        return len(self.capacity)

    def soc(self, pack_soc: float) -> Array:
        """Return each group's own SoC when the pack is at `pack_soc`."""
        return self.empty_soc + pack_soc * self.usable / self.capacity

    def ocv_curve(self) -> tuple[list[float], list[float]]:
        """Return the pack's SoC and OCV, at each point where the emptiest or the fullest group's curve bends."""
        ends = [np.argmin(self.empty_soc), np.argmax(self.soc(1.0))]
        bends = (np.array(self.cell.ocv_soc)[:, None] - self.empty_soc[ends]) * self.capacity[ends] / self.usable
        points = np.unique(np.round(np.clip([0.0, *bends.ravel(), 1.0], 0, 1), 9)).tolist()
        return points, [float(self.cell.ocv(self.soc(point)).sum()) for point in points]

    def knee(self) -> float:
        """Return the pack's SoC when the first of its groups reaches the cell's knee."""
        below_knee = (find_knee(self.cell) - self.empty_soc) * self.capacity
        return round(max(float(below_knee.max()) / self.usable, 0.0), 9)

    def pack_volts(self, cell_v: float, *, top: bool) -> float:
        """Return the pack's voltage when its highest group near full, or its lowest near empty, is at `cell_v`."""
        volts = self.cell.ocv(self.soc(1.0 if top else 0.0))
        extreme_v = volts.max() if top else volts.min()
        return float((volts + cell_v - extreme_v).sum())
