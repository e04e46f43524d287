"""The car's electrical and mechanical limits.

Each limit is one function that returns the share of the limit that a load uses, so the limit holds while that is at
most 1. It returns None if the car has no such limit. The search, the model, the replay's driver and the reports all
take the limits from `LIMITS`.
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
    """What is asked of the car at some operating points, as arrays.

    Attributes
    ----------
    speed : array
        In m/s.
    wheel_w, pack_w : array
        The power at the wheels and at the pack's terminals, in W. Both are positive when driving.
    soc : array
        The state of charge, from 0 to 1.
    branch_v : array, optional
        The voltage across the pack's RC branches, in V. Without it they are taken to be in their steady state.
    """

    car: Car
    pack: Pack
    speed: Array
    wheel_w: Array
    pack_w: Array
    soc: Array
    branch_v: Array | None = None

    @cached_property
    def source_v(self) -> Array:
        """The voltage behind the resistance, in V: the OCV less the RC branches' voltage."""
        ocv = self.pack.ocv(self.soc)
        return ocv if self.branch_v is None else np.maximum(ocv - self.branch_v, ocv / 2)

    @cached_property
    def ohm(self) -> Array | float:
        return self.pack.resistance(self.soc, ohmic=self.branch_v is not None)

    @cached_property
    def current(self) -> Array:
        """The pack's current in A, positive on discharge."""
        return self.pack.open_current(self.pack_w, self.source_v, self.ohm)

    @cached_property
    def volts(self) -> Array:
        """The pack's terminal voltage in V."""
        return self.pack.loaded_voltage(self.current, self.source_v, self.ohm)


Share = Callable[[Load], Array | None]


@dataclass(frozen=True)
class Limit:
    """A limit's function, with its `label` for tables and its `description` for sentences."""

    label: str
    description: str
    share: Share


LIMITS: dict[str, Limit] = {}


def limit(label: str, description: str) -> Callable[[Share], Share]:
    """Make a decorator that adds a function to `LIMITS`, under the function's own name.

    Parameters
    ----------
    label : str
        The limit's name in tables, such as "Wheel force".
    description : str
        Its name inside a sentence, such as "the tyre's grip".

    Returns
    -------
    callable
        A decorator for a function that takes a `Load`, and returns the share of the limit that is used, or None.

    Examples
    --------
    >>> @limit("Wheel power", "the gearbox's rating")
    ... def wheel_power(load):
    ...     return load.wheel_w / 4000.0
    >>> LIMITS.pop("wheel_power").label  # This takes the example out again.
    'Wheel power'
    """

    def add(share: Share) -> Share:
        LIMITS[share.__name__] = Limit(label, description, share)
        return share

    return add


def described(name: str) -> str:
    """Return the words for a limit inside a sentence."""
    return "the SoC floor" if name == "floor" else LIMITS[name].description


def excesses(load: Load) -> dict[str, Array]:
    """Return the fraction by which each of the car's limits is exceeded. It is negative while the limit holds.

    The knee's limit is given at every SoC, though it counts only below the knee.
    """
    shape = np.broadcast_shapes(load.speed.shape, load.pack_w.shape, load.soc.shape)
    shares = {name: one.share(load) for name, one in LIMITS.items()}
    return {name: np.broadcast_to(share - 1, shape) for name, share in shares.items() if share is not None}


@limit("Pack current", "the pack's discharge current limit")
def pack_current(load: Load) -> Array | None:
    """I <= min(I_max, OCV / 2R). Above OCV / 2R, more current gives less power."""
    most_a = load.pack.max_discharge_a
    if load.pack.resistance_ohm > 0:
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
    """v <= k V_bus, because the motor's back EMF cannot exceed the bus voltage."""
    kmh_per_volt = load.car.drive.kmh_per_volt
    chopper = load.car.chopper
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
