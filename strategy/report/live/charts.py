"""The live page's charts: what has been seen, and the plan from here."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from strategy.live.views.view import Sample, View
from strategy.race.frames import local_times
from strategy.report.common.cloud import NIGHT, draw_cloud_map
from strategy.report.common.colours import BLUE, INK, ORANGE, RED
from strategy.report.common.figure import TIME_AXIS, Trace, build_axis, build_figure, draw_line, to_json_list
from strategy.report.race.charts import draw_arrivals, draw_closings
from strategy.units import HOUR, KM, KMH, Array

# The axis always reaches 3 m/s, so that a light wind does not look like a strong one.
WIND_AXIS = build_axis("m/s", zeroline=True, autorangeoptions={"include": [-3, 3]})
_BOLD = 3.0  # A thin line is hard to see in sunlight.
_AROUND_THE_DAY_S = 2 * HOUR  # The pack also charges at dawn and dusk.
_CLOUD_PLACES = 40
_CLOUD_TIMES = 120
_MARGIN_KM = 20.0
_SILENCE = pd.Timedelta(hours=1)  # A longer gap between samples means that the car was not heard.
_READINGS = ["sun_w", "forecast_sun_w", "headwind_ms", "forecast_headwind_ms"]


def draw_live_charts(view: View, whole_race: bool) -> list[dict[str, Any]]:
    """Draw the SoC, distance, sun and wind: for the whole race, or else for the day on which the plan begins."""
    replay = view.result.replay
    case = replay.course.case
    now_s = view.now.time.timestamp()
    if whole_race:
        first_s = view.history[0].time.timestamp()
        last_s = replay.run.steps.end_s + HOUR
    else:
        first_s = min(case.calendar.opens(case.first_day) - _AROUND_THE_DAY_S, now_s)
        last_s = max(case.calendar.closes(case.first_day) + _AROUND_THE_DAY_S, now_s)
    ends = local_times(replay, [first_s, last_s])
    seen = to_frame([sample for sample in view.history if sample.time.timestamp() >= first_s] or [view.now])
    ahead = view.result.trace[view.result.trace["time"] <= ends[1]]
    means = _average_readings(ahead.iloc[1:])

    soc = [
        *draw_soc_lines(seen),
        draw_line("Expected", ahead["time"], ahead["soc"] * 100, BLUE, _BOLD, "dot"),
        draw_line("Floor", ends, [view.floor_soc * 100] * 2, RED, 1.5, hoverinfo="skip"),
    ]
    sun = [*draw_sun_lines(seen), draw_line("Expected", means["time"], means["sun_w"], ORANGE, _BOLD, "dot")]
    wind = [*draw_wind_lines(seen), draw_line("Expected", means["time"], means["headwind_ms"], BLUE, _BOLD, "dot")]
    progress, distance_axis = _draw_progress(view, seen, ahead, np.linspace(first_s, last_s, _CLOUD_TIMES))

    time_axis = TIME_AXIS | {"range": to_json_list(ends)}
    if not whole_race:
        time_axis["tickformat"] = "%H:%M"
    (now,) = to_json_list(local_times(replay, [now_s]))
    now_line = [{"type": "line", "x0": now, "x1": now, "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 1}}]
    return [
        build_figure(soc, time_axis, build_axis("%", range=[0, 102]), shapes=now_line),
        build_figure(progress, time_axis, distance_axis, shapes=now_line, hovermode="closest", plot_bgcolor=NIGHT),
        build_figure(sun, time_axis, build_axis("W", rangemode="tozero"), shapes=now_line),
        build_figure(wind, time_axis, WIND_AXIS, shapes=now_line),
    ]


def to_frame(samples: Sequence[Sample]) -> pd.DataFrame:
    """Put samples in a frame. Missing readings and silences are NaN, which leaves a gap in a line."""
    frame = pd.DataFrame(map(vars, samples))
    frame = frame.astype({part.name: float for part in fields(Sample) if part.name != "time"})
    frame.loc[frame["time"].diff() > _SILENCE, _READINGS] = np.nan
    return frame


def draw_soc_lines(seen: pd.DataFrame) -> list[Trace]:
    time = seen["time"]
    band: dict[str, Any] = {"hoverinfo": "skip", "showlegend": False}
    return [
        draw_line("", time, seen["soc_low"] * 100, BLUE, 0, **band),
        draw_line("", time, seen["soc_high"] * 100, BLUE, 0, fill="tonexty", fillcolor="#0072b240", **band),
        draw_line("SoC", time, seen["soc"] * 100, BLUE, _BOLD),
        draw_line("Day's plan", time, seen["plan_soc"] * 100, INK, 1.5),
    ]


def draw_sun_lines(seen: pd.DataFrame) -> list[Trace]:
    return [
        draw_line("Seen", seen["time"], seen["sun_w"], ORANGE, _BOLD),
        draw_line("Forecast", seen["time"], seen["forecast_sun_w"], INK, 1.5),
    ]


def draw_wind_lines(seen: pd.DataFrame) -> list[Trace]:
    return [
        draw_line("Seen", seen["time"], seen["headwind_ms"], BLUE, _BOLD),
        draw_line("Forecast", seen["time"], seen["forecast_headwind_ms"].where(seen["speed_kmh"] != 0), INK, 1.5),
    ]


def _average_readings(trace: pd.DataFrame) -> pd.DataFrame:
    """Average the plan's sun and headwind over 15 minutes, to smooth out the bends. A parked car has no headwind."""
    trace = trace.assign(headwind_ms=(trace["headwind_kmh"] * KMH).where(trace["speed_kmh"] > 0))
    bins = trace.groupby(trace["time"].dt.tz_convert("UTC").dt.ceil("15min"))
    return bins.agg({"time": "last", "sun_w": "mean", "headwind_ms": "mean"})


def _draw_progress(
    view: View, seen: pd.DataFrame, ahead: pd.DataFrame, time_s: Array
) -> tuple[list[Trace], dict[str, Any]]:
    """Draw the distance against time over the cloud. Return the traces and their distance axis."""
    measure = view.result.measure
    kms = [*seen["km"], *ahead["distance_km"]]
    low_km = max(min(kms) - _MARGIN_KM, 0)
    high_km = max(kms) + _MARGIN_KM
    traces = [
        draw_cloud_map(view.result.replay, np.linspace(low_km, high_km, _CLOUD_PLACES) * KM, time_s),
        draw_line("Car", seen["time"], measure.from_km(seen["km"]), BLUE, _BOLD),
        draw_line(
            "Expected", ahead["time"], measure.from_km(ahead["distance_km"]), BLUE, _BOLD, "dot", showlegend=False
        ),
        draw_arrivals(view.result.stops, measure),
        draw_closings(view.result.stops, measure),
    ]
    shown = [measure.from_km(low_km), measure.from_km(high_km)]
    return traces, build_axis(measure.distance_word, showgrid=False, range=shown)
