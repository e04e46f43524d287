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
from strategy.units import KMH, Array

Speed = Annotated[float, Field(strict=True, ge=1, le=300)]
_WORTH_A_NOTE = 0.01  # between a table and the figure that scales it


class Car(Spec):
    """`cda_m2` is head-on, and `crr` at the rated speed. A table gives each its shape, and is scaled to meet it."""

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
        """What was made of the measured tables."""
        tables = (self.cda_by_yaw, self.crr_by_speed, self.array.yield_by_sun, self.drive)
        notes = [note for table in tables if table for note in table.notes]
        if yaw := self.cda_by_yaw:
            notes += _note_scaling(yaw.KEY, yaw.head_on_m2, "head-on", "car.cda_m2", self.cda_m2)
        if rolling := self.crr_by_speed:
            notes += _note_scaling(rolling.KEY, rolling.rated_crr, f"at {RATED_KMH:g} km/h", "car.crr", self.crr)
        return notes

    def force(
        self,
        speed: Array,
        slope: Array,
        headwind: Array,
        density: Array,
        crosswind: Array | float = 0.0,
        crr_factor: Array | float = 1.0,
    ) -> Array:
        """At the wheels, in N, to hold `speed`."""
        road = self.rolling(speed, slope, crr_factor) + body.slope_force(self.mass_kg, slope)
        return self.drag(speed, headwind, density, crosswind) + road

    def drag(self, speed: Array, headwind: Array, density: Array, crosswind: Array | float) -> Array:
        """In N; negative when the wind drives the car. `crosswind` blows from the right."""
        along = speed + headwind
        if self.cda_by_yaw is None:
            return body.drag_force(self.cda_m2, density, along)
        share = self.cda_by_yaw.share(np.degrees(np.arctan2(crosswind, along)))
        return body.drag_force(self.cda_m2, density, np.hypot(along, crosswind)) * share

    def rolling(self, speed: Array, slope: Array, crr_factor: Array | float) -> Array:
        """In N. `crr_factor` is the road's."""
        crr = self.crr if self.crr_by_speed is None else self.crr * self.crr_by_speed.share(speed)
        return body.rolling_force(self.mass_kg, crr * crr_factor, slope)

    def kinetic_energy(self, speed: Array) -> Array:
        return body.kinetic_energy(self.mass_kg, self.inertia_factor, speed)

    def aux_power(self, speed: Array) -> Array:
        return np.where(speed > 0, self.aux_w, self.aux_w if self.parked_aux_w is None else self.parked_aux_w)

    def pack_power(self, bus_w: Array) -> Array:
        """At the pack's terminals, for a net load of `bus_w`."""
        return bus_w if self.chopper is None else self.chopper.convert(bus_w) + self.chopper.idle_w

    def surge_energy(self, kinetic_j: Array) -> Array:
        """At the pack's terminals, for a gain of `kinetic_j` in the car's motion."""
        bus_j = self.drive.convert(kinetic_j)
        return bus_j if self.chopper is None else self.chopper.convert(bus_j)

    @property
    def chopper_top_speed(self) -> float:
        """In m/s: what a chopper's steady bus allows."""
        if self.chopper is None or self.drive.kmh_per_volt is None:
            return math.inf
        return self.drive.kmh_per_volt * self.chopper.bus_voltage_v * KMH


def _note_scaling(table: str, measured: float, where: str, key: str, value: float) -> list[str]:
    if abs(value / measured - 1) <= _WORTH_A_NOTE:
        return []
    return [
        f"{table} has {measured:.4g} {where}, and is scaled by {value / measured:.2f} to meet {key} = {value:.4g}. "
        f"To use the table as it is, set {key} = {measured:.4g}."
    ]
