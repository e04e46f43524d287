"""A known sky, from pvlib alone, written as each service writes it."""

import numpy as np
import pandas as pd
import pvlib

DARWIN = "Australia/Darwin"
CLEARNESS = 0.8


def sky(latitude, longitude, times):
    return (
        CLEARNESS
        * pvlib.location.Location(latitude, longitude, altitude=0).get_clearsky(times, linke_turbidity=2.5).ghi
    )


def means(latitude, longitude, ends):
    """Over the interval before each of `ends`."""
    step = ends[1] - ends[0]
    return np.mean(
        [sky(latitude, longitude, ends - step * part).to_numpy() for part in (np.arange(6) + 0.5) / 6], axis=0
    ).round(1)


def hours(first="2027-08-21", days=4, step="1h"):
    return pd.date_range(first, pd.Timestamp(first) + pd.Timedelta(days=days), freq=step, tz="UTC", inclusive="left")


def open_meteo(latitude, longitude, offset_s=0, members=1, ends=None, wind_unit="km/h"):
    """18 km/h from the south. In a half-hour zone the labels are half an hour out, as theirs are."""
    ends = hours() if ends is None else ends
    labels = ends.tz_localize(None) + pd.Timedelta(hours=int(offset_s / 3600))
    hourly, units = {"time": list(labels.strftime("%Y-%m-%dT%H:%M"))}, {"time": "iso8601"}
    ghi, wind = means(latitude, longitude, ends), {"km/h": 18, "m/s": 5, "kn": 9.7192, "mp/h": 11.1847}[wind_unit]
    for member in range(members):
        for name, unit, values in (
            ("shortwave_radiation", "W/m²", ghi * (1 - member / 100)),
            ("temperature_2m", "°C", 30),
            ("surface_pressure", "hPa", 1000),
            ("wind_speed_10m", wind_unit, wind),
            ("wind_direction_10m", "°", 180),
        ):
            key = f"{name}_member{member:02d}" if member else name
            hourly[key], units[key] = (values + np.zeros(len(ends))).tolist(), unit
    place = {"latitude": latitude, "longitude": longitude, "elevation": 0, "utc_offset_seconds": offset_s}
    return place | {"timezone": "GMT", "hourly_units": units, "hourly": hourly}


def open_meteo_csv(replies):
    names = ["latitude", "longitude", "elevation", "utc_offset_seconds", "timezone"]
    title = pd.DataFrame(replies)[names].to_csv(index_label="location_id")
    units = replies[0]["hourly_units"]
    blocks = [
        pd.DataFrame(reply["hourly"], index=[number] * len(reply["hourly"]["time"]))
        for number, reply in enumerate(replies)
    ]
    hourly = pd.concat(blocks).rename(columns=lambda name: name if name == "time" else f"{name} ({units[name]})")
    current = "location_id,time,shortwave_radiation (W/m²),temperature_2m (°C)\n0,2027-08-21T00:00,5,20\n"
    daily = "location_id,time,shortwave_radiation_sum (MJ/m²)\n0,2027-08-21,22\n"
    return "\n".join([title, current, hourly.to_csv(index_label="location_id"), daily])


def solcast(latitude, longitude):
    ends = hours(step="30min")
    air = {"air_temp": 30, "surface_pressure": 1000, "wind_speed_10m": 5, "wind_direction_10m": 180}
    period_end = ends.strftime("%Y-%m-%dT%H:%M:%S.0000000Z")
    return pd.DataFrame({"ghi": means(latitude, longitude, ends), **air, "period_end": period_end, "period": "PT30M"})


def solcast_through_pvlib(latitude, longitude):
    frame = solcast(latitude, longitude)
    frame.index = pd.Index(pd.to_datetime(frame.period_end) - pd.Timedelta(minutes=15), name="period_mid")
    names = {"air_temp": "temp_air", "wind_speed_10m": "wind_speed", "wind_direction_10m": "wind_direction"}
    return (
        frame.rename(columns=names).assign(pressure=100_000).drop(columns=["period_end", "period", "surface_pressure"])
    )


def town(latitude, longitude, dates="%Y-%m-%d"):
    frame = solcast(latitude, longitude)
    local = pd.to_datetime(frame.period_end).dt.tz_convert(DARWIN)
    return frame.drop(columns=["period_end", "period"]).assign(
        date=local.dt.strftime(dates), time=local.dt.strftime("%H:%M:%S")
    )


def typical_year(latitude, longitude, kind):
    ends = pd.date_range("2027-08-19 01:00", periods=24 * 9, freq="1h", tz=DARWIN)
    rows = zip(ends - pd.Timedelta(hours=1), means(latitude, longitude, ends), strict=True)
    if kind == "tmy3":
        head = (
            f"1,Here,NT,9.5,{latitude},{longitude},0\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),DNI (W/m^2),DHI "
            "(W/m^2),"
        )
        head += "Dry-bulb (C),Pressure (mbar),Wdir (degrees),Wspd (m/s)\n"
        return head + "".join(
            f"{t:%m/%d}/1991,{t.hour + 1:02d}:00,{ghi},-9900,-9900,30,1000,180,5\n" for t, ghi in rows
        )
    head = (
        f"LOCATION,Here,NT,AUS,ours,1,{latitude},{longitude},9.5,0\n"
        + "COMMENTS,\n" * 6
        + "DATA PERIODS,1,1,Data,Sunday,1/1,12/31\n"
    )
    fields = "{0:1995,%m,%d},{1},60,?,30,0,0,100000,0,0,0,{2},9999,9999,0,0,0,0,180,5" + ",0" * 13 + "\n"
    return head + "".join(fields.format(t, t.hour + 1, ghi) for t, ghi in rows)
