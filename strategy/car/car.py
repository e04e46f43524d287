"""The `[car]` table: the parts, and how power passes between them."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from strategy.car import body
from strategy.car.array import SolarArray
from strategy.car.battery import Battery
from strategy.car.chopper import Chopper
from strategy.car.drive import Drive
from strategy.car.rolling import RATED_KMH, RollingTable
from strategy.car.yaw import YawTable
from strategy.files.spec import Fraction, NonNegative, Positive, Spec
from strategy.messages import Message
from strategy.units import KMH, Array

Speed = Annotated[float, Field(strict=True, ge=1, le=300)]
_NOTED_SCALING = 0.01  # The user is told if a measured table is scaled by more than this.


class Car(Spec):
    """The whole car. Speeds and winds are in m/s, air density is in kg/m3, and slope is the sine of the angle.

    `cda_m2` is the drag area head-on, and `crr` the rolling coefficient at 80 km/h. A measured table gives only the
    shape of each, and is scaled to meet the figure here.
    """

    name: str = ""
    mass_kg: Positive
    cda_m2: Positive
    crr: Fraction
    cda_by_yaw: YawTable | None = None
    crr_by_speed: RollingTable | None = None
    aux_w: NonNegative = 0.0
    parked_aux_w: NonNegative | None = None
    max_speed_kmh: Speed = 130.0
    inertia_factor: Annotated[float, Field(strict=True, ge=0, le=2)] = 0.0
    array: SolarArray
    drive: Drive = Drive()
    battery: Battery
    chopper: Chopper | None = None

    @property
    def notes(self) -> list[str]:
        """What the user should know about how the measured tables were read and scaled, and about the cell."""
        yaw = self.cda_by_yaw
        rolling = self.crr_by_speed
        notes = [note for table in (yaw, rolling, self.array.yield_by_sun, self.drive) if table for note in table.notes]
        if yaw:
            notes += _note_scaling(yaw.KEY, yaw.head_on_m2, "head-on", "car.cda_m2", self.cda_m2)
        if rolling:
            notes += _note_scaling(rolling.KEY, rolling.rated_crr, f"at {RATED_KMH:g} km/h", "car.crr", self.crr)
        return notes + self.battery.cell.notes

    def force(
        self,
        speed: Array,
        slope: Array,
        headwind: Array,
        density: Array,
        crosswind: Array | float = 0.0,
        crr_factor: Array | float = 1.0,
    ) -> Array:
        """Return the force at the wheels that holds `speed`, in N: F = F_drag + F_rolling + F_slope."""
        road = self.rolling(speed, slope, crr_factor) + body.slope_force(self.mass_kg, slope)
        return self.drag(speed, headwind, density, crosswind) + road

    def drag(self, speed: Array, headwind: Array, density: Array, crosswind: Array | float) -> Array:
        """Return the aerodynamic drag in N, which is negative if the wind pushes the car.

        With a yaw table, F = 0.5 rho CdA(yaw) v^2, where v is the whole apparent wind. `crosswind` is from the right.
        """
        along = speed + headwind
        if self.cda_by_yaw is None:
            return body.drag_force(self.cda_m2, density, along)
        share = self.cda_by_yaw.share(np.degrees(np.arctan2(crosswind, along)))
        return body.drag_force(self.cda_m2, density, np.hypot(along, crosswind)) * share

    def rolling(self, speed: Array, slope: Array, crr_factor: Array | float) -> Array:
        """Return the rolling resistance in N, with Crr scaled for the speed and by the road's `crr_factor`."""
        crr = self.crr if self.crr_by_speed is None else self.crr * self.crr_by_speed.share(speed)
        return body.rolling_force(self.mass_kg, crr * crr_factor, slope)

    def kinetic_energy(self, speed: Array) -> Array:
        return body.kinetic_energy(self.mass_kg, self.inertia_factor, speed)

    def aux_power(self, speed: Array) -> Array:
        """Return the power in W that the electronics take, driving or parked."""
        return np.where(speed > 0, self.aux_w, self.aux_w if self.parked_aux_w is None else self.parked_aux_w)

    def pack_power(self, bus_w: Array) -> Array:
        """Return the power in W at the pack's terminals, for a net load of `bus_w` on the bus."""
        return bus_w if self.chopper is None else self.chopper.convert(bus_w) + self.chopper.idle_w

    def surge_energy(self, kinetic_j: Array) -> Array:
        """Return the energy in J that the pack's terminals give, to add `kinetic_j` to the car's motion."""
        bus_j = self.drive.convert(kinetic_j)
        return bus_j if self.chopper is None else self.chopper.convert(bus_j)

    @property
    def chopper_top_speed(self) -> float:
        """The top speed in m/s that a chopper's fixed bus voltage allows, or infinity if there is no such limit."""
        if self.chopper is None or self.drive.kmh_per_volt is None:
            return math.inf
        return self.drive.kmh_per_volt * self.chopper.bus_voltage_v * KMH


def _note_scaling(table: str, measured: float, where: str, key: str, value: float) -> list[str]:
    scale = value / measured
    if abs(scale - 1) <= _NOTED_SCALING:
        return []
    text = (
        "{table} has {measured:.4g} {where}, and is scaled by {scale:.2f} to meet {key} = {value:.4g}. "
        "To use the table as it is, set {key} = {measured:.4g}."
    )
    return [
        Message("table_scaled", text, table=table, measured=measured, where=where, scale=scale, key=key, value=value)
    ]
