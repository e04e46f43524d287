"""A race simple enough to work out by hand: due south, level, still air, and a lossless 5 kWh pack at 100 V.

Its array gives 1 W for each W/m2.
"""

import numpy as np
import pandas as pd

from benchmarks.races import write_toml

DENSITY = 101325 / (287.05 * 298.15)
MASS, CDA, CRR, G = 250.0, 0.1, 0.005, 9.80665
PACK_WH = 5000.0
SAGGING = {"car.battery.cell.ocv_v": [80.0, 120.0], "car.battery.cell.resistance_ohm": 0.2}


def cruise_w(speed_kmh, headwind=0.0, slope=0.0):
    speed = speed_kmh / 3.6
    return (0.5 * DENSITY * CDA * (speed + headwind) ** 2 + MASS * G * (CRR * np.sqrt(1 - slope**2) + slope)) * speed


def daylight(km, hour):
    return 1000 * np.maximum(np.sin((hour % 24 - 6) / 13 * np.pi), 0)


def write_case(folder, km=300, ghi=500, height=0, limit=None, wind=0, wind_from=0, days=3):
    """`ghi` may be a function of km and hours since the first midnight; `height` and `limit` of km."""

    def value(given, *at):
        return given(*at) if callable(given) else given + 0 * at[0]

    points = np.linspace(0, km, round(km / 5) + 1)
    route = {"distance_km": points, "latitude": -12.5 - points / 110.6, "longitude": 131.0}
    route["elevation_m"] = value(height, points)
    if limit is not None:
        route["speed_limit_kmh"] = value(limit, points)
    pd.DataFrame(route).to_csv(folder / "route.csv", index=False)

    place, hour = (grid.ravel() for grid in np.meshgrid(np.linspace(0, km, 13), np.arange(0, 24 * days + 0.1, 0.5)))
    times = pd.date_range("2027-08-22", periods=48 * days + 1, freq="30min", tz="Australia/Darwin")
    weather = {"time": np.repeat([time.isoformat() for time in times], 13), "distance_km": place}
    weather |= {"ghi": np.round(value(ghi, place, hour), 4), "temp_air": 25, "pressure": 101325}
    pd.DataFrame(weather | {"wind_speed": wind, "wind_direction": wind_from}).to_csv(
        folder / "weather.csv", index=False
    )

    battery = {"series": 1, "parallel": 1, "cell": {"capacity_ah": 50, "ocv_soc": [0, 1], "ocv_v": [100, 100]}}
    car = {"mass_kg": MASS, "cda_m2": CDA, "crr": CRR, "max_speed_kmh": 150}
    race = {"start": "2027-08-22T08:00:00", "timezone": "Australia/Darwin", "drive_hours": ["08:00", "17:00"]}
    tables = {
        "route": {"file": "route.csv"},
        "weather": {"file": "weather.csv"},
        "race": race | {"days": days},
        "car": car | {"array": {"area_m2": 5, "efficiency": 0.2}, "battery": battery},
        "plan": {"min_soc": 0.1, "segment_km": 10},
    }
    return write_toml(folder / "toy.toml", tables)


def driving(result):
    return result.trace[result.trace.activity == "driving"]


def event_times(result, kind):
    return [f"{time.round('s'):%d %H:%M:%S}" for time in result.events[result.events.event == kind].time]
