"""How close the car is to each of its electrical and mechanical limits."""

import math

import numpy as np

from strategy.car.car import Car
from strategy.car.pack import Pack
from strategy.units import KMH, Array

CAR_LIMITS = {
    "pack_current": "the pack's discharge current limit",
    "sustained_power": "the pack's sustained power limit",
    "knee_current": "the current limit below the knee",
    "chopper_current": "the chopper's current limit",
    "bus_voltage": "the speed that the bus voltage allows",
    "under_voltage": "the under-voltage cut-off",
    "drive_power": "the drive's power limit",
}
DESCRIPTIONS = {"floor": "the SoC floor"} | CAR_LIMITS


def excesses(
    car: Car, pack: Pack, speed: Array, wheel_w: Array, pack_w: Array, soc: Array, branch_v: Array | None = None
) -> dict[str, Array]:
    """For each limit that the car has, the fraction by which it is exceeded; negative while it is kept.

    `knee_current` is given at every SoC, and counts only below the knee. Without `branch_v`, the voltage across
    the RC branches, they are taken at their steady value.
    """
    ocv, ohm = pack.ocv(soc), pack.resistance(soc, ohmic=branch_v is not None)
    ocv = ocv if branch_v is None else np.maximum(ocv - branch_v, ocv / 2)
    current = pack.open_current(pack_w, ocv, ohm)
    volts = pack.loaded_voltage(current, ocv, ohm)
    found: dict[str, Array] = {}
    if pack.resistance_ohm > 0:
        found["pack_current"] = current / np.minimum(pack.max_discharge_a, ocv / (2 * ohm + 1e-12)) - 1
    elif math.isfinite(pack.max_discharge_a):
        found["pack_current"] = current / pack.max_discharge_a - 1
    if math.isfinite(pack.sustained_w):
        found["sustained_power"] = np.broadcast_to(pack_w / pack.sustained_w - 1, volts.shape)
    if car.battery.knee_max_discharge_a:
        found["knee_current"] = current / car.battery.knee_max_discharge_a - 1
    if car.chopper and car.chopper.max_discharge_a:
        found["chopper_current"] = current / car.chopper.max_discharge_a - 1
    if car.drive.kmh_per_volt:
        bus_v = np.full_like(volts, car.chopper.bus_voltage_v) if car.chopper else volts
        found["bus_voltage"] = speed / (car.drive.kmh_per_volt * KMH * bus_v) - 1
    if pack.under_v:
        found["under_voltage"] = pack.under_v / volts - 1
    if car.drive.max_power_w:
        found["drive_power"] = np.broadcast_to(wheel_w / car.drive.max_power_w - 1, volts.shape)
    return found
