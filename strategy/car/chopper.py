"""A reversible DC-DC converter between the pack and a steady bus (Ménard et al.)."""

import numpy as np

from strategy.files.spec import Efficiency, NonNegative, Positive, Spec
from strategy.units import Array


class Chopper(Spec):
    """The `[car.chopper]` table. Its current limits are on the pack's side."""

    efficiency: Efficiency
    bus_voltage_v: Positive
    max_discharge_a: Positive | None = None
    max_charge_a: NonNegative | None = None
    idle_w: NonNegative = 0.0

    def convert(self, bus: Array) -> Array:
        """Return the power or energy at the pack: `bus` / efficiency on discharge, and `bus` x efficiency on charge."""
        return bus * np.where(bus > 0, 1 / self.efficiency, self.efficiency)
