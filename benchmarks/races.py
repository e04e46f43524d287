"""Seeded random races, written as the files that a user would have."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

START = pd.Timestamp("2027-10-17 00:00", tz="Australia/Darwin")
CURVES = (
    ([0, 0.05, 0.1, 0.3, 0.6, 0.9, 1], [2.9, 3.2, 3.35, 3.58, 3.8, 4.07, 4.18]),
    ([0, 0.04, 0.1, 0.3, 0.9, 0.98, 1], [2.6, 3.0, 3.18, 3.28, 3.35, 3.4, 3.55]),
    ([0, 1], [3.7, 3.7]),
)


def write_toml(path, tables):
    def text(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {text(item)}" for key, item in value.items()) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(text, value)) + "]"
        return json.dumps(value, ensure_ascii=False)

    lines = ["format = 1"]
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {text(value)}" for key, value in table.items())]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def random_race(seed: int, folder: Path, longest_km: float = 3000) -> Path:
    """Even seeds use the plain model; odd ones add optional effects at random, and from 120 on the lab's too."""
    rng = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)

    def between(low, high):
        return round(float(rng.uniform(low, high)), 4)

    def maybe(chance=0.5):
        return bool(seed % 2 and rng.random() < chance)

    length_km = round(between(0.15, 1) * longest_km, 1)
    days = int(length_km / 420) + 2
    _route(rng, length_km).to_csv(folder / "route.csv", index=False)
    _weather(rng, length_km, days).to_csv(folder / "weather.csv", index=False)
    car = _car(rng, between, maybe)
    stops = [
        {"name": f"Stop {number}", "km": round(float(km), 1), "minutes": int(rng.choice([5, 30, 30, 45]))}
        for number, km in enumerate(np.sort(rng.uniform(0.05, 0.95, int(length_km / 330))) * length_km)
    ]
    for stop in stops:
        if maybe(0.4):
            stop["opens"] = _moment(stop["km"] / between(70, 110))
        if maybe(0.4):
            stop["closes"] = _moment(stop["km"] / between(42, 66) + 1)
    race = {"start": f"{START:%Y-%m-%d}T08:{rng.integers(30):02d}:00", "timezone": "Australia/Darwin"}
    race |= {"drive_hours": ["08:00", "17:00"], "days": days, "stops": stops}
    if maybe():
        race["overrun"] = {"max_minutes": int(rng.choice([10, 25]))}
    if maybe():
        race["impound_hours"] = ["19:15", "06:45"]
    plan = {"start_soc": between(0.6, 1.3), "min_speed_kmh": int(rng.choice([25, 30, 45]))}
    plan |= {"start_soc": min(plan["start_soc"], 1.0), "segment_km": int(rng.choice([5, 5, 10, 25]))}
    if not maybe():
        plan["min_soc"] = between(0.02, 0.25)
    if maybe():
        plan["finish_soc"] = float(rng.choice([0.0, 0.02, 0.4]))
    if rng.random() < 0.3:
        plan["day_end_soc"] = {day + 1: between(0.3, 0.7) for day in range(int(length_km / 700)) if rng.random() < 0.7}
    weather = {"file": "weather.csv", "wind_factor": 0.6}
    tables = {"route": {"file": "route.csv"}, "weather": weather, "race": race, "car": car, "plan": plan}
    if seed >= 120:
        _add_lab_figures(car["battery"], between, maybe)
    return write_toml(folder / f"race-{seed}.toml", tables)


def _add_lab_figures(battery, between, maybe):
    cell = battery["cell"]
    if maybe():
        cell["rc"] = [
            {"resistance_ohm": cell["resistance_ohm"] / 3, "tau_s": between(*s)} for s in ((2, 30), (60, 900))
        ]
    if maybe():
        cell |= {"resistance_soc": [0.05, 0.3, 0.9], "resistance_factor": [between(1, 2), 1, 1.1]}
    if maybe(0.3):
        battery |= {"group_soc": [between(0.85, 1), 1], "group_capacity": [1, between(0.9, 1)]}
    if maybe(0.3):
        watts = between(1200, 3000) / battery["series"]
        cell |= {"sustained_s": [10, 600], "sustained_w": [3 * watts, watts]}


def _moment(racing_h):
    day, minutes = divmod(round(racing_h * 60), 540)
    return f"day {day + 1} {8 + minutes // 60}:{minutes % 60:02d}"


def _route(rng, length_km):
    km = np.linspace(0, length_km, int(length_km / rng.choice([2, 5, 15])) + 2)
    hills = sum(rng.uniform(0, 1.3) * wave * np.sin(km / wave + rng.uniform(0, 6)) * 3 for wave in (3, 9, 40))
    limit = np.where(km < length_km * rng.uniform(0.3, 1), 130, 110)
    limit[rng.random(len(km)) < 0.015] = 60
    longitude = 133 + 0.6 * np.sin(km / 130)
    columns = {"distance_km": km, "latitude": -12.5 - km / 130, "longitude": longitude, "elevation_m": 300 + hills}
    return pd.DataFrame(columns | {"speed_limit_kmh": limit}).round(4)


def _weather(rng, length_km, days):
    km, hour = np.meshgrid(np.linspace(0, length_km, int(length_km / 100) + 2), np.arange(0, 24 * days + 1, 0.5))
    ghi = rng.uniform(850, 1080) * np.maximum(np.sin((hour % 24 - 6.3) / 12.6 * np.pi), 0) ** 1.2
    wind = np.full_like(km, rng.uniform(0, 6))
    direction = np.full_like(km, rng.uniform(0, 360))
    for _ in range(rng.integers(5)):
        met_at = rng.uniform(0, length_km)
        centre = met_at + rng.uniform(-25, 25) * (hour - 12 - met_at / 600 * 24)
        band = np.exp(-(((km - centre) / rng.uniform(60, 300)) ** 2))
        ghi *= 1 - rng.uniform(0.3, 0.85) * band
        wind, direction = wind + rng.uniform(0, 5) * band, direction + rng.uniform(-120, 120) * band
    times = [time.isoformat() for time in START + pd.to_timedelta(hour[:, 0], unit="h")]
    columns = {"distance_km": km, "ghi": ghi, "temp_air": 22 + ghi / 100, "pressure": 99000 + 0 * km}
    columns |= {"wind_speed": wind, "wind_direction": direction % 360}
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()}).round(3)
    return frame.assign(time=np.repeat(times, km.shape[1]))


def _car(rng, between, maybe):
    socs, volts = CURVES[rng.choice(3, p=[0.6, 0.25, 0.15])]
    series = int(rng.integers(15, 44))
    pack_v, pack_ah = series * volts[-1] * 0.9, between(2500, 6000) / (series * volts[-1] * 0.9)
    resistance = between(0, 0.25) / pack_ah
    cell = {"capacity_ah": round(pack_ah, 2), "resistance_ohm": round(resistance, 5), "ocv_soc": socs, "ocv_v": volts}
    battery = {"series": series, "parallel": 1, "cell": cell}
    battery |= {
        "max_discharge_a": round(between(1400, 6000) / pack_v),
        "max_charge_a": round(between(700, 3000) / pack_v),
    }
    array = {"area_m2": between(4, 8)}
    array["efficiency"] = round(between(0.85, 1.5) / array["area_m2"], 4)
    drive = {"efficiency": between(0.9, 0.98), "regen_efficiency": float(rng.choice([0, 0.7]))}
    car = {"mass_kg": between(200, 330), "cda_m2": between(0.07, 0.15), "crr": between(0.003, 0.007)}
    car |= {
        "aux_w": between(0, 50),
        "max_speed_kmh": between(100, 130),
        "array": array,
        "drive": drive,
        "battery": battery,
    }
    if rng.random() < 0.4:
        drive["kmh_per_volt"] = round(between(70, 110) / pack_v, 4)
    if rng.random() < 0.25:
        car["chopper"] = {"efficiency": between(0.94, 0.99), "bus_voltage_v": round(pack_v * 1.15)}
        car["chopper"]["max_discharge_a"] = round(between(1200, 3000) / pack_v)
    options = [
        (car, {"inertia_factor": 1.05, "parked_aux_w": 5}),
        (array, {"max_tilt_deg": between(30, 90)}),
        (array, {"reflection_loss": True, "temperature_coefficient": -0.0032, "tracker_efficiency": 0.985}),
        (drive, {"max_power_w": between(1800, 5000), "max_regen_w": 1000}),
        (drive, {"motor": {"resistance_ohm": 0.08, "torque_nm_per_a": 0.39, "wheel_radius_m": 0.27, "spin_loss_w": 5}}),
        (battery, {"charge_efficiency": between(0.8, 1)}),
        (battery, {"knee_max_discharge_a": round(between(300, 1200) / pack_v, 1)}),
        (battery, {"protection": {"under_v": volts[0] * 0.99, "under_release_v": volts[0] * 1.08}}),
        (cell, {"max_v": round(volts[-1] + between(0, 0.05), 3)}),
    ]
    for table, keys in options:
        if maybe():
            table.update(keys)
    return car
