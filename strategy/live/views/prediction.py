"""Answers `Live.predict`: reads a frame of future speeds, and returns the SoC with its band."""

import numpy as np
import pandas as pd

from strategy.errors import InputError
from strategy.live.tracking.intake import read_times
from strategy.rules.rulebook import INSTANT_S
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import Outlook
from strategy.telemetry.estimator.prediction import predict_soc
from strategy.telemetry.expected import FASTEST_KMH
from strategy.units import KMH, Array

_NEEDED = ("time", "speed_kmh")
_COLUMNS = ("soc", "soc_low", "soc_high")
_SAME_MOMENT_S = 1.0


def predict_frame(belief: Belief, outlook: Outlook, frame: pd.DataFrame) -> pd.DataFrame:
    """Return the predicted SoC for each row of `frame`, in the same order."""
    if "time" not in frame.columns and frame.index.name == "time":
        frame = frame.reset_index()
    for column in _NEEDED:
        if column not in frame.columns:
            text = "`frame`: has no {column} column. It needs {needed}."
            raise InputError("frame_lacks_column", text, column=column, needed=list(_NEEDED))
    time_s = read_times(frame["time"], outlook.case) if len(frame) else np.zeros(0)
    _check_times(belief, outlook, frame, time_s)
    times = pd.to_datetime(np.round(time_s * 1000).astype(np.int64), unit="ms", utc=True)
    predicted = pd.DataFrame({"time": times.tz_convert(outlook.case.calendar.zone)}, index=frame.index)
    if not len(frame):
        return predicted.assign(**dict.fromkeys(_COLUMNS, np.nan))

    # Rows may repeat, or be out of order.
    moments_s, row_moment = np.unique(np.maximum(time_s, belief.time_s + INSTANT_S), return_inverse=True)
    socs = predict_soc(belief, outlook, moments_s, _read_speeds(frame, time_s, moments_s))
    return predicted.assign(**{name: soc[row_moment] for name, soc in zip(_COLUMNS, socs, strict=True)})


def _check_times(belief: Belief, outlook: Outlook, frame: pd.DataFrame, time_s: Array) -> None:
    calendar = outlook.case.calendar
    if not np.isfinite(time_s).all():
        text = '`frame`: {given} cannot be read as a time. Give one like "day 2 10:40", or in ISO 8601.'
        raise InputError("future_time_unreadable", text, given=repr(frame["time"].iloc[np.argmin(np.isfinite(time_s))]))
    if (time_s < belief.time_s - _SAME_MOMENT_S).any():
        text = "`frame`: has a time that has passed. It is now {now}. Give only rows from then on."
        raise InputError("future_time_has_passed", text, now=calendar.iso(belief.time_s))
    if (time_s > outlook.weather.time_s[-1]).any():
        text = "`frame`: has a time after the race's weather, which ends on {end}. Give only rows until then."
        raise InputError("future_time_after_race", text, end=calendar.say(outlook.weather.time_s[-1]))


def _read_speeds(frame: pd.DataFrame, time_s: Array, moments_s: Array) -> Array:
    """Return the speed in m/s at `moments_s`, from the rows whose speed is possible."""
    speed_kmh = pd.to_numeric(frame["speed_kmh"], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    usable = np.flatnonzero((speed_kmh >= 0) & (speed_kmh <= FASTEST_KMH))
    if not len(usable):
        text = "`frame`: has no speed_kmh from 0 to {fastest_kmh:g}. Give the speeds in km/h."
        raise InputError("future_speeds_unusable", text, fastest_kmh=FASTEST_KMH)
    usable = usable[np.argsort(time_s[usable], kind="stable")]
    return np.asarray(np.interp(moments_s, time_s[usable], speed_kmh[usable]) * KMH)
