"""Archives, and tables whose meaning must be worked out."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strategy import InputError
from strategy.weather.readers.detect import WeatherOptions, read_stations
from tests.conftest import SHARED, needs_shared

TIMES = pd.date_range("2027-08-22", periods=48, freq="1h", tz="UTC")
GHI = np.maximum(900 * np.cos((TIMES.hour.to_numpy() - 3) * np.pi / 12), 0).round()
PVGIS_TITLE = "Latitude (decimal degrees): -21.0\nLongitude (decimal degrees): 134.0\nElevation (m): 300\n"


def csv(columns):
    return pd.DataFrame(columns).to_csv(index=False)


def parts(*names):
    return dict(zip(names, (TIMES.year, TIMES.month, TIMES.day, TIMES.hour, TIMES.minute), strict=False))


def pvgis_hourly(slope):
    rows = csv({"time": TIMES.strftime("%Y%m%d:%H%M"), "G(i)": GHI, "T2m": 30, "WS10m": 5, "Int": 0})
    return f"{PVGIS_TITLE}Radiation database:\tPVGIS-ERA5\n\nSlope: {slope} deg.\n{rows}\nT2m: air\n"


PVGIS_ROWS = {"time(UTC)": TIMES.strftime("%Y%m%d:%H%M"), "T2m": 30, "G(h)": GHI, "WS10m": 5}
NSRDB_ROWS = parts("Year", "Month", "Day", "Hour", "Minute") | {"GHI": GHI, "Temperature": 30, "Wind Speed": 5}
FILES = {
    "PVGIS, cut down": (f"{PVGIS_TITLE}{csv(PVGIS_ROWS)}\nT2m: air\n\nPVGIS (c)\n", "instant", True),
    "PVGIS hourly": (pvgis_hourly(0), "instant", True),
    "PVGIS JSON": (
        json.dumps(
            {
                "inputs": {"location": {"latitude": -21, "longitude": 134, "elevation": 300}},
                "outputs": {"months_selected": [], "tmy_hourly": pd.DataFrame(PVGIS_ROWS).to_dict("records")},
                "meta": {"inputs": {}},
            }
        ),
        "instant",
        True,
    ),
    "NSRDB": (
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\nNSRDB,1,-21,134,0,300,9\n"
        + csv(NSRDB_ROWS),
        "instant",
        False,
    ),
    "SolarAnywhere": (
        '0,Here,NA,0,-21,134,300,"Type: Timeseries / LatLon Resolution: 0.1 / Averaging Method: End of Period"\n'
        + csv(
            {
                "ObservationTime(LST)": TIMES.strftime("%m/%d/%Y %H:%M"),
                "Global Horizontal Irradiance (GHI) W/m2": GHI,
                "AmbientTemperature (deg C)": 30,
                "WindSpeed (m/s)": 5,
            }
        ),
        "end",
        True,
    ),
    "NASA POWER": (
        "-BEGIN HEADER-\nDates in UTC\nLocation: Latitude  -21   Longitude 134\n-END HEADER-\n"
        + csv(parts("YEAR", "MO", "DY", "HR") | {"ALLSKY_SFC_SW_DWN": GHI, "T2M": 30, "WS10M": 5}),
        "start",
        True,
    ),
}


def read(text, notes=None, **keys):
    Path("sky").write_text(text)
    return read_stations(Path("sky"), WeatherOptions(**keys), [] if notes is None else notes)[0]


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("saved_again", [False, True])
def test_archives(name, saved_again):
    text, labels, wind_at_10_m = FILES[name]
    if saved_again and "JSON" not in name:
        text = text.replace(",", ";").replace("\n2", "\n\n2")
    station = read(text)
    assert (station.coordinates, station.labels, station.wind_at_10_m) == ((-21, 134), labels, wind_at_10_m)
    assert station.time_s.tolist() == [time.timestamp() for time in TIMES]
    values = station.members[0]
    assert (values["ghi"].tolist(), values["temp_air"][0], values["wind_speed"][0]) == (GHI.tolist(), 30, 5)


def test_units_from_size_are_shown():
    station = read(csv({"time": TIMES, "ghi": GHI / 1000, "temp": 300, "pressure": 29.5, "wind dir": 3.1}))
    assert [column.unit for column in station.columns] == ["", "kW/m2", "K", "inHg", "rad"]
    assert station.members[0]["ghi"] == pytest.approx(GHI)


OPEN_METEO = {"time": TIMES, "shortwave_radiation": GHI, "wind_speed_10m": 18}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (csv(OPEN_METEO), r"km/h unless.*weather\.units\.wind_speed"),
        (csv({"time": TIMES, "ghi": GHI, "wind_speed_10m": 18}), "km/h unless"),
        (csv({"time": TIMES, "0.0": GHI, "100000.0": GHI}), "a column for each distance"),
        (csv({"time": TIMES, "ghi_0km": GHI, "ghi_100km": GHI}), "a column for each distance"),
        (csv({"time": TIMES, "ghi": GHI * 0.0036}), "MJ/m2"),
        (csv({"time": TIMES, "site_ghi": GHI}), "It may be 'site_ghi'"),
        (pvgis_hourly(30), "slope of 0"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_open_meteos_wind_is_read_once_its_unit_is_given():
    station = read(csv(OPEN_METEO), units={"wind_speed": "km/h"})
    assert (station.members[0]["wind_speed"][0], station.labels) == (pytest.approx(5), "end")


def test_doubts_are_shown(run):
    Path("sky").write_text(csv({"time": TIMES, "ghi": GHI * (TIMES.day == 22), "wind_speed": 20, "wind_dir_2m": 90}))
    shown = run("weather", "show", "sky", "--json").json
    assert shown["places"][0]["daily_ghi_kwh"]["2027-08-23"] == 0
    assert all(words in " ".join(shown["warnings"]) for words in ("no light at all", "km/h", "It may be 'wind_dir_2m'"))


@needs_shared
@pytest.mark.parametrize(
    ("name", "day", "kwh"),
    [
        ("archives/nsrdb-psm4.csv", "2023-01-01", 1.05),
        ("archives/pvgis-tmy.csv", "2001-01-02", 1.96),
        ("archives/solaranywhere.csv", "2021-01-01", 0.97),
        ("solcast/bare-midnight.csv", "2025-06-14", 5.08),
    ],
)
def test_real_files(run, name, day, kwh):
    shown = run("weather", "show", SHARED / "data/weather" / name, "--json").json
    assert shown["places"][0]["daily_ghi_kwh"][day] == pytest.approx(kwh, abs=0.006)
    assert not any("noon" in note for note in shown["warnings"])
