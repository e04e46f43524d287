"""Made-up telemetry from a known car, with its physics written apart from the product's."""

import numpy as np
import pandas as pd

from tests.toy import DENSITY, MASS, G

TRUTH = {"cda_m2": 0.12, "crr": 0.004, "aux_w": 45, "array.efficiency": 0.17, "battery.cell.resistance_ohm": 0.15}


def made_up_log(steady_kmh=None, hours=4.0, seed=0, faults=True):
    """The toy road in its steady sun: 5 s rows, whole km/h, sensor noise, dropouts, false speeds and a gap."""
    rng = np.random.default_rng(seed)
    seconds = np.arange(0, hours * 3600, 5)
    levels = np.repeat(rng.choice([0, 30, 45, 60, 80, 100], len(seconds) // 120 + 1), 120)[: len(seconds)]
    speed = (np.convolve(levels, np.ones(12) / 12, "same") if steady_kmh is None else steady_kmh + 0 * seconds) / 3.6
    force = 0.5 * DENSITY * TRUTH["cda_m2"] * speed**2 + MASS * G * TRUTH["crr"]
    solar_w = 5 * TRUTH["array.efficiency"] * 500 * rng.normal(1, 0.03, len(seconds))
    jolts_w = np.diff(rng.choice([0, 0, 0, 0, 0, 0, 0, 0, 0, 600], len(seconds) + 1)) * (speed > 0)
    battery_w = force * speed + jolts_w + TRUTH["aux_w"] - solar_w
    resistance = TRUTH["battery.cell.resistance_ohm"]
    amps = (100 - np.sqrt(100**2 - 4 * resistance * battery_w)) / (2 * resistance)
    volts = 100 - amps * resistance
    log = pd.DataFrame(
        {
            "time": [f"{8 + s // 3600}:{s // 60 % 60:02d}:{s % 60:02d}" for s in seconds.astype(int)],
            "Speed[kmh]": np.round(speed * 3.6 + rng.normal(0, 0.3, len(seconds)) * (speed > 0)),
            "Main_Volt[V]": np.round(volts + rng.normal(0, 0.05, len(seconds)), 1),
            "Battery[A]": np.round(amps + rng.normal(0, 0.1, len(seconds)), 2),
            "Solar[A]": np.round(solar_w / volts, 2),
        }
    )
    if faults:
        log.loc[rng.choice(len(log), 40), ["Main_Volt[V]", "Battery[A]", "Solar[A]", "Speed[kmh]"]] = 0, 0, 0, 91
        log.loc[rng.choice(len(log), 10), "Speed[kmh]"] = 255
        log = log.drop(range(500, 560))
    return log
