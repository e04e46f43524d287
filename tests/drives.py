"""Made-up test drives of a known car, with their physics written apart from the product's."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

CAR = """
[car]
mass_kg = 260
cda_m2 = 0.11
crr = 0.005
aux_w = 30
array = { area_m2 = 4, efficiency = 0.22 }
drive = { efficiency = 0.93, regen_efficiency = 0.6 }
battery = { series = 30, parallel = 10, cell = { chemistry = "nmc", capacity_ah = 5, resistance_ohm = 0.03 } }
"""
TRUTH = {"cda_m2": 0.135, "crr": 0.0065, "aux_w": 42, "array.efficiency": 0.2}
MASS = 260
OHM = 0.1
THREE_SPEEDS = [(kmh, 240) for kmh in (30, 30, 55, 55, 80, 80)]


def write_car(name="car-only.toml", more=""):
    Path(name).write_text(more + CAR)
    return name


def drive(
    legs=THREE_SPEEDS,
    seed=0,
    hills=0.002,
    grade=0.0,
    wind=1.0,
    turns=True,
    circle_m=0.0,
    place=(52.0, 4.4, 0.0),
    start="2026-05-04T11:00:00+02:00",
    standing_s=120,
    sun=700,
):
    """Drive each (km/h, seconds) of `legs`, turning round after each. `hills` is the RMS slope."""
    rng = np.random.default_rng(seed)
    speeds, ways = [np.zeros(standing_s)], [np.ones(standing_s)]
    for index, (kmh, seconds) in enumerate(legs):
        ramp = np.arange(0, kmh / 3.6, 0.5)
        speeds.append(np.concatenate([ramp, np.full(seconds, kmh / 3.6), ramp[::-2], np.zeros(8)]))
        ways.append(np.full(len(speeds[-1]), (-1) ** index if turns else 1))
    speed, way = np.concatenate(speeds), np.concatenate(ways)
    count = len(speed)

    def wander(size, seconds):
        kept = np.exp(-1 / seconds)
        return lfilter([size * np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=count + 2000))[2000:]

    along = np.cumsum(speed * way)
    waves = 2 * np.pi / np.geomspace(400, 40_000, 12)[:, None]
    phases = waves * along + rng.uniform(0, 7, (12, 1))
    height = grade * along + hills / np.sqrt(6) * (np.sin(phases) / waves).sum(axis=0)
    height += place[2] - height[0]
    slope = (grade + hills / np.sqrt(6) * np.cos(phases).sum(axis=0)) * way
    heading = along / circle_m if circle_m else np.full(count, rng.uniform(0, 7))
    north, east = (np.cumsum(speed * way * part(heading)) for part in (np.cos, np.sin))
    blowing = [wind * (rng.normal() + wander(0.4, 40) + wander(0.3, 600)) for _ in "ne"]
    airspeed = speed + way * (blowing[0] * np.cos(heading) + blowing[1] * np.sin(heading))
    density = 101325 * np.exp(-height / 8400) / (287.05 * 293.15)
    force = 0.5 * density * TRUTH["cda_m2"] * airspeed * np.abs(airspeed) + MASS * 9.81 * (TRUTH["crr"] + slope)
    wheel_w = (force + 1.05 * MASS * np.gradient(speed)) * speed
    used_w = np.where(wheel_w > 0, wheel_w / 0.93, 0.3 * wheel_w) + TRUTH["aux_w"]  # The brakes do half.
    ghi = sun * np.clip(1 + wander(0.15, 100), 0.2, 1.3)
    solar_w = 4 * TRUTH["array.efficiency"] * ghi
    ocv = 116 - 13 * np.cumsum(used_w - solar_w) / (2500 * 3600)
    amps = (ocv - np.sqrt(ocv**2 - 4 * OHM * (used_w - solar_w))) / (2 * OHM)
    latitude = place[0] + (north + wander(3, 60)) / 111_200
    longitude = place[1] + (east + wander(3, 60)) / 111_200 / np.cos(np.radians(place[0]))
    return pd.DataFrame(
        {
            "time": [at.isoformat() for at in pd.date_range(start, periods=count, freq="s")],
            "speed_kmh": np.round(np.abs(speed * 3.6 + rng.normal(0, 0.3, count)) * (speed > 0), 1),
            "battery_v": np.round(ocv - OHM * amps + rng.normal(0, 0.03, count), 2),
            "battery_a": np.round(amps + rng.normal(0, 0.08, count), 2),
            "solar_w": np.round(solar_w + rng.normal(0, 3, count) * (sun > 0), 1),
            "ghi": np.round(ghi),
            "latitude": np.round(latitude, 6),
            "longitude": np.round((longitude + 180) % 360 - 180, 6),
            "altitude_m": np.round(height + wander(2.5, 200) + rng.normal(0, 0.5, count), 1),
        }
    )


NO_HEIGHT = ["altitude_m"]
NO_GPS = ["latitude", "longitude", "altitude_m"]
