"""Small seeded races for `mishaps.py`: on a road, with loops, or on a track. Each has two short days."""

import numpy as np
import pandas as pd

from benchmarks.races import write_toml
from strategy import load_case

RACES = ("road", "road", "loops", "track")  # by the seed, in turn


def draw_race(race, rng, folder):
    """Write a race of this kind into `folder`, and load it."""
    folder.mkdir(parents=True, exist_ok=True)
    tables = {
        "weather": {"use": "typical"},
        "race": {"start": "2027-08-22T11:00:00", "timezone": "Australia/Darwin", "days": 2},
        # A small array keeps the speeds below the car's limit, so that a wrong estimate shows in the call.
        "car": {"use": "challenger", "array": {"area_m2": round(rng.uniform(2.5, 4), 1)}, "max_speed_kmh": 120},
        "plan": {"start_soc": round(rng.uniform(0.55, 0.95), 2), "segment_km": 25, "min_speed_kmh": 30},
    }
    if race == "track":
        lap = {"km": round(rng.uniform(6, 12), 1), "latitude": -14.5, "longitude": 132.3, "elevation_m": 100}
        tables["race"] |= {"drive_hours": ["11:00", "13:00"], "track": lap}
    else:
        length_km, rules = _draw_road(rng) if race == "road" else _draw_loops(rng)
        _draw_route(rng, length_km).to_csv(folder / "route.csv", index=False)
        tables["route"] = {"file": "route.csv"}
        tables["race"] |= {"drive_hours": ["11:00", "15:00"], **rules}
    return load_case(write_toml(folder / f"{race}.toml", tables))


def _draw_road(rng):
    stops = [
        {"name": name, "km": round(km + rng.uniform(-25, 25), 1), "minutes": int(rng.choice([15, 30, 30]))}
        for name, km in (("Pine Creek", 90), ("Katherine", 200), ("Larrimah", 340))
    ]
    rules = {"stops": stops}
    if rng.random() < 0.5:
        rules["overrun"] = {"max_minutes": 10}
    return round(rng.uniform(400, 460)), rules


def _draw_loops(rng):
    loop = {"km": round(rng.uniform(20, 45), 1), "minutes_after": int(rng.choice([0, 5, 15]))}
    stops = [
        {"name": "Hub", "km": round(rng.uniform(40, 80), 1), "minutes": 30, "kind": "checkpoint", "loops": [loop]},
        {"name": "Night", "km": round(rng.uniform(120, 150), 1), "minutes": 0, "kind": "stage", "day": 1},
        {"name": "End", "minutes": 0, "kind": "finish", "day": 2},
    ]
    rules = {"stops": stops}
    if rng.random() < 0.5:
        rules["trailering"] = {"kmh": 80, "load_minutes": 15}
    return round(rng.uniform(300, 340)), rules


def _draw_route(rng, length_km):
    km = np.linspace(0, length_km, round(length_km / 10) + 1)
    columns = {
        "distance_km": km,
        "latitude": -12.9 - km / 122,
        "longitude": 131.1 + km / 260 + 0.03 * np.sin(km / 30 + rng.uniform(0, 6)),
        "elevation_m": 150 + rng.uniform(0, 80) * np.sin(km / 25 + rng.uniform(0, 6)),
    }
    return pd.DataFrame(columns).round(4)
