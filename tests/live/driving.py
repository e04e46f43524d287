"""Rows for the toy race, worked out by hand, so that the loop is not judged by its own rehearsal."""

import numpy as np
import pandas as pd

from tests.toy import PACK_WH, cruise_w

START = pd.Timestamp("2027-08-22T08:00", tz="Australia/Darwin")
STOP = {"race.stops": [{"name": "Halfway", "km": 150, "minutes": 30}]}
SLOPING = {"car.battery.cell.ocv_v": [80.0, 120.0]}


def at(minutes):
    return START + pd.Timedelta(minutes=minutes)


def rows(*legs, step_s=30, sun_w=500.0, load=1.0, offset_a=0.0, soc=1.0, sloping=False, headwind=0.0):
    """Legs of (minutes, km/h) from the start. `sun_w` and `headwind` may be functions of the minute.

    The true SoC is in a column of its own, which the loop does not read.
    """
    speed = np.concatenate([np.full(round(minutes * 60 / step_s), float(kmh)) for minutes, kmh in legs])
    minute = np.arange(1, len(speed) + 1) * step_s / 60
    solar_w, wind = (given(minute) if callable(given) else given + 0 * minute for given in (sun_w, headwind))
    found = []
    for pack_w in load * cruise_w(speed, wind) - solar_w:
        volts = 80 + 40 * soc if sloping else 100.0
        amps = max(pack_w / volts, (soc - 1) * PACK_WH / 100 * 3600 / step_s)
        soc -= amps * step_s / 3600 / (PACK_WH / 100)
        found.append((volts, amps + offset_a, soc))
    frame = pd.DataFrame(found, columns=["battery_v", "battery_a", "true_soc"])
    time = START + pd.to_timedelta(np.round(minute * 60_000), unit="ms")
    return frame.assign(time=time, speed_kmh=speed, solar_w=solar_w, distance_km=np.cumsum(speed) * step_s / 3600)


def between(frame, since_min, until_min):
    return frame[(frame.time > at(since_min)) & (frame.time <= at(until_min))]


def now(result):
    return result.summary["now"]


def minutes(text):
    return (pd.Timestamp(text) - START).total_seconds() / 60
