"""How close the car is to each of its electrical and mechanical limits."""

import math

import numpy as np

from strategy.car.car import Car
from strategy.car.pack import Pack
from strategy.units import KMH, Array

CAR_LIMITS = {
    "pack_current": "the pack's discharge current limit",
    "knee_current": "the current limit below the knee",
    "chopper_current": "the chopper's current limit",
    "bus_voltage": "the speed that the bus voltage allows",
    "under_voltage": "the under-voltage cut-off",
    "drive_power": "the drive's power limit",
}
DESCRIPTIONS = {"floor": "the SoC floor"} | CAR_LIMITS


def excesses(car: Car, pack: Pack, speed: Array, wheel_w: Array, pack_w: Array, soc: Array) -> dict[str, Array]:
    """For each limit that the car has, the fraction by which it is exceeded; negative while it is kept.

    `knee_current` is given at every SoC, and counts only below the knee.
    """
    ocv = pack.ocv(soc)
    current = pack.open_current(pack_w, ocv)
    volts = pack.loaded_voltage(current, ocv)
    found = {}
    if pack.resistance_ohm > 0:
        found["pack_current"] = current / np.minimum(pack.max_discharge_a, ocv / (2 * pack.resistance_ohm)) - 1
    elif math.isfinite(pack.max_discharge_a):
        found["pack_current"] = current / pack.max_discharge_a - 1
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
