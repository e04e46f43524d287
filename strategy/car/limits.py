"""The car's electrical and mechanical limits.

Each is one function. The search, the model, the replay's driver and the reports all take them from `LIMITS`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strategy.car.car import Car
from strategy.car.pack import Pack
from strategy.units import KMH, Array

KNEE_CURRENT = "knee_current"


@dataclass(frozen=True, eq=False)
class Load:
    """What is asked of the car. Without `branch_v`, the RC branches are taken at their steady voltage."""

    car: Car
    pack: Pack
    speed: Array
    wheel_w: Array
    pack_w: Array
    soc: Array
    branch_v: Array | None = None

    @cached_property
    def source_v(self) -> Array:
        """Behind the resistance."""
        ocv = self.pack.ocv(self.soc)
        return ocv if self.branch_v is None else np.maximum(ocv - self.branch_v, ocv / 2)

    @cached_property
    def ohm(self) -> Array | float:
        return self.pack.resistance(self.soc, ohmic=self.branch_v is not None)

    @cached_property
    def current(self) -> Array:
        return self.pack.open_current(self.pack_w, self.source_v, self.ohm)

    @cached_property
    def volts(self) -> Array:
        return self.pack.loaded_voltage(self.current, self.source_v, self.ohm)


Share = Callable[[Load], Array | None]


@dataclass(frozen=True)
class Limit:
    """`share` is how much of the limit a load uses, so 1 is on it; None if the car has no such limit."""

    label: str
    description: str
    share: Share


LIMITS: dict[str, Limit] = {}


def limit(label: str, description: str) -> Callable[[Share], Share]:
    """Adds a function to `LIMITS`, under its own name."""

    def add(share: Share) -> Share:
        LIMITS[share.__name__] = Limit(label, description, share)
        return share

    return add


def described(name: str) -> str:
    return "the SoC floor" if name == "floor" else LIMITS[name].description


def excesses(load: Load) -> dict[str, Array]:
    """For each limit that the car has, the fraction by which it is exceeded; negative while it is kept.

    The knee's limit is given at every SoC, though it counts only below the knee.
    """
    shape = np.broadcast_shapes(load.speed.shape, load.pack_w.shape, load.soc.shape)
    shares = {name: one.share(load) for name, one in LIMITS.items()}
    return {name: np.broadcast_to(share - 1, shape) for name, share in shares.items() if share is not None}


@limit("Pack current", "the pack's discharge current limit")
def pack_current(load: Load) -> Array | None:
    most_a = load.pack.max_discharge_a
    if load.pack.resistance_ohm > 0:
        # Past OCV / 2R, more current gives less power.
        return load.current / np.minimum(most_a, load.source_v / (2 * load.ohm + 1e-12))
    return load.current / most_a if math.isfinite(most_a) else None


@limit("Sustained power", "the pack's sustained power limit")
def sustained_power(load: Load) -> Array | None:
    most_w = load.pack.sustained_w
    return load.pack_w / most_w if math.isfinite(most_w) else None


@limit("Current below the knee", "the current limit below the knee")
def knee_current(load: Load) -> Array | None:
    most_a = load.car.battery.knee_max_discharge_a
    return load.current / most_a if most_a else None


@limit("Chopper current", "the chopper's current limit")
def chopper_current(load: Load) -> Array | None:
    chopper = load.car.chopper
    return load.current / chopper.max_discharge_a if chopper and chopper.max_discharge_a else None


@limit("Bus voltage", "the speed that the bus voltage allows")
def bus_voltage(load: Load) -> Array | None:
    kmh_per_volt, chopper = load.car.drive.kmh_per_volt, load.car.chopper
    if not kmh_per_volt:
        return None
    bus_v = chopper.bus_voltage_v if chopper else load.volts
    return load.speed / (kmh_per_volt * KMH * bus_v)


@limit("Under-voltage cut-off", "the under-voltage cut-off")
def under_voltage(load: Load) -> Array | None:
    return load.pack.under_v / load.volts if load.pack.under_v else None


@limit("Drive power", "the drive's power limit")
def drive_power(load: Load) -> Array | None:
    most_w = load.car.drive.max_power_w
    return load.wheel_w / most_w if most_w else None
