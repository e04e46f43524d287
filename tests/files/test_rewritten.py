"""A known route and forecast in other units, headings and layouts, with decoys and damage.

Each gives the same answer or a refusal, and never another answer.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strategy import InputError
from strategy.route.read import RouteSpec, read_route
from strategy.route.road import WGS84
from strategy.weather.readers.detect import WeatherOptions, read_stations

REWRITES = 150

NORTH = np.linspace(-23.0, -23.6, 25)
KM = np.append(0, np.cumsum(WGS84.line_lengths(np.full(25, 133.7), NORTH))) / 1000
HEIGHT, LIMIT = 650 + 4 * np.arange(25.0), np.repeat([110.0, 80, 130, 60, 100], 5)
# For each quantity, the ways that it may be written.
ROUTE = [
    {"latitude": NORTH, "Lat": NORTH, "gps_lat": NORTH, "Latitude (rad)": np.radians(NORTH)},
    dict.fromkeys(("longitude", "LON", "Lng [deg]", "gpsLon"), np.full(25, 133.7)),
    {
        "distance_km": KM,
        "Distance": KM * 1000,
        "cumDist": KM / 1.609344,
        "dist/m": KM * 1000,
        "Chainage (mi)": KM / 1.609344,
    },
    {
        "elevation_m": HEIGHT,
        "Altitude": HEIGHT,
        "alt": HEIGHT / 0.3048,
        "elev_dem_m": HEIGHT,
        "Height/ft": HEIGHT / 0.3048,
    },
    {"speed_limit_kmh": LIMIT, "Max speed": LIMIT, "limit": LIMIT / 3.6, "Speed limit (mph)": LIMIT / 1.609344},
]
ROUTE_DECOYS = {
    "distance (m)": np.diff(KM, prepend=0) * 1000,
    "elev_gain_m": np.full(25, 4),
    "ele": 0 * KM,
    "speed": KM,
    "id": KM // 1,
}

TIMES = pd.date_range("2027-08-22", periods=30, freq="1h", tz="+09:30")
GHI = np.maximum(900 * np.cos((TIMES.hour.to_numpy() - 12.5) * np.pi / 12), 0).round()
AIR, WIND, FROM, PASCALS = 20 + GHI / 100, 3 + GHI / 300, 100 + GHI / 10, 99_000 + GHI / 9
FORECAST = [
    {
        "time": TIMES.map(pd.Timestamp.isoformat),
        "Timestamp": [time.timestamp() for time in TIMES],
        "Time (UTC)": TIMES.tz_convert("UTC").strftime("%d %b %Y %H:%M"),
        "": TIMES.tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ").str.removesuffix("T00:00Z"),
    },
    {"ghi": GHI, "GHI (kW/m2)": GHI / 1000, "Irradiance": GHI / 1000, "shortwave_radiation": GHI, "GHI W/m²": GHI},
    {"temp_air": AIR, "Temperature": AIR + 273.15, "Temp": AIR * 1.8 + 32, "Temp/°F": AIR * 1.8 + 32},
    {"wind_speed": WIND, "Wind (km/h)": WIND * 3.6, "WS": WIND * 3.6, "wind speed, kn": WIND * 3600 / 1852},
    {"wind_direction": FROM, "Wind dir": FROM, "WD": np.radians(FROM)},
    {
        "pressure": PASCALS,
        "Pressure": PASCALS / 100,
        "surface_pressure": PASCALS / 1000,
        "Air pressure/mbar": PASCALS / 100,
    },
]
FORECAST_DECOYS = {
    "clearsky_ghi": GHI * 1.2,
    "ghi10": GHI / 2,
    "wind_gust": WIND * 2,
    "dew_point_temp": AIR - 9,
    "pressure_msl": PASCALS + 2000,
}


def rewritten(rng, quantities, decoys):
    columns = {name: values for name, values in decoys.items() if rng.random() < 0.4}
    for ways in quantities:
        heading = str(rng.choice(list(ways)))
        columns[heading] = ways[heading]
    order = sorted(rng.permutation(list(columns)), key=bool)  # pandas writes its unnamed index first.
    separator, decimal = [(",", "."), (";", ","), ("\t", "."), ("|", ".")][rng.integers(4)]
    lines = (
        pd.DataFrame(columns)[order]
        .to_csv(index=False, sep=separator, decimal=decimal, float_format="%.10g")
        .splitlines()
    )
    row = rng.integers(2, len(lines) - 1)
    cells = lines[row].split(separator)
    cells[rng.integers(len(cells))] = str(rng.choice(["#REF!", "1e99", "x"]))
    damage = [[lines[row]], [lines[row]] * 2, [lines[row], ""], [lines[0], lines[row]], [separator.join(cells)]]
    lines[row : row + 1] = damage[rng.integers(len(damage))]
    title = ["Stuart Highway: distance and time", ""] * (rng.random() < 0.3)
    return "\n".join([*title, *lines]).encode(str(rng.choice(["utf-8", "utf-16"])))


def route_as_read():
    road = read_route(RouteSpec(file="file"))
    return [road.distance_m / 1000, road.latitude, road.elevation_m, road.limit * 3.6]


def forecast_as_read():
    (station,) = read_stations(Path("file"), WeatherOptions(), [])
    names = ("ghi", "temp_air", "wind_speed", "wind_direction", "pressure")
    return [station.time_s - TIMES[0].timestamp(), *(station.members[0][name] for name in names)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quantities", "decoys", "as_read", "truth"),
    [
        (ROUTE, ROUTE_DECOYS, route_as_read, [KM, NORTH, HEIGHT, LIMIT]),
        (FORECAST, FORECAST_DECOYS, forecast_as_read, [np.arange(30) * 3600, GHI, AIR, WIND, FROM, PASCALS]),
    ],
    ids=["route", "forecast"],
)
def test_the_same_answer_or_a_refusal(quantities, decoys, as_read, truth):
    answered = 0
    for seed in range(REWRITES):
        Path("file").write_bytes(rewritten(np.random.default_rng(seed), quantities, decoys))
        try:
            found = as_read()
        except InputError:
            continue
        assert np.array(found) == pytest.approx(np.array(truth), abs=2e-3), f"seed {seed}"
        answered += 1
    assert answered > REWRITES / 2, "refusing everything would be no use"
