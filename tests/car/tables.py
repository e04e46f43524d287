"""Made-up measurements, for the toy race, which runs due south."""

import numpy as np

from tests.toy import CDA, CRR

YAW, ROLLING, SUN, BENCH = "car.cda_by_yaw", "car.crr_by_speed", "car.array.yield_by_sun", "car.drive.bench"
EAST, WEST = 90, 270  # to the left of the toy car, and to its right

TUNNEL = {"force": "along_car", "airspeed": "whole"}
SAIL = TUNNEL | {"yaw_deg": [0, 10, 30], "cda_m2": [CDA, 0.05, -0.15]}
TYRES = {"speed_kmh": [0, 80], "crr": [CRR / 2, CRR]}
SHADED_FROM_THE_LEFT = {
    "relative_to": "flat",
    "elevation_deg": [0, 90],
    "bearing_deg": [-179, -1, 1, 90, 179, -90],
    "beam_yield": [[0.5, 0.5, 1, 1, 1, 0.5]] * 2,
}


def motor_loss_w(rpm, torque):
    return 0.09 * torque**2 + 70 * (rpm / 800) ** 1.5


def bench_points(rpms=(400, 800, 1100)):
    rpm, torque = (grid.ravel() for grid in np.meshgrid(np.array(rpms, float), [2.0, 5, 10, 15, 25]))
    input_w = torque * rpm * np.pi / 30 + motor_loss_w(rpm, torque)
    return {"speed_rpm": rpm.tolist(), "torque_nm": torque.tolist(), "input_w": input_w.tolist()}


MOTOR = bench_points() | {"wheel_radius_m": 0.27}
