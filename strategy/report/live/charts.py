"""The live page's charts: what has been seen, and the plan from here."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from strategy.live.views.view import Sample, View
from strategy.race.frames import local_times
from strategy.report.common.cloud import NIGHT, draw_cloud_map
from strategy.report.common.figure import (
    BLUE,
    INK,
    ORANGE,
    RED,
    Trace,
    build_axis,
    build_figure,
    draw_line,
    draw_points,
    to_json_list,
)
from strategy.report.race.charts import TIME_AXIS
from strategy.units import HOUR, KM, KMH, Array

WIND_AXIS = build_axis("m/s", zeroline=True, autorangeoptions={"include": [-3, 3]})  # A breath of air looks like one.
_BOLD = 3.0  # A thin line is lost in sunlight.
_AROUND_THE_DAY_S = 2 * HOUR  # The pack also charges at dawn and dusk.
_CLOUD_GRID = (40, 120)  # places and times
_LEAST_KM = 20.0
_MEANS = "15min"
_SILENCE = pd.Timedelta(hours=1)  # Samples are never thinned so far apart.
_READINGS = ["sun_w", "forecast_sun_w", "headwind_ms", "forecast_headwind_ms"]


def draw_live_charts(view: View, whole_race: bool) -> list[dict[str, Any]]:
    """Charge, distance, sun and wind: for the whole race, or else for the day that the plan begins on."""
    replay, trace = view.result.replay, view.result.trace
    case, now_s = replay.course.case, view.now.time.timestamp()
    if whole_race:
        first_s, last_s = view.history[0].time.timestamp(), replay.run.steps.end_s + HOUR
    else:
        first_s = min(case.calendar.opens(case.first_day) - _AROUND_THE_DAY_S, now_s)
        last_s = max(case.calendar.closes(case.first_day) + _AROUND_THE_DAY_S, now_s)
    ends = local_times(replay, [first_s, last_s])
    seen = to_frame([sample for sample in view.history if sample.time.timestamp() >= first_s] or [view.now])
    ahead = trace[trace["time"] <= ends[1]]
    means = _average_readings(ahead.iloc[1:])
    now = to_json_list(local_times(replay, [now_s]))[0]
    now_line = {"type": "line", "x0": now, "x1": now, "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 1}}

    def chart(traces: list[Trace], y: dict[str, Any], **layout: Any) -> dict[str, Any]:
        x = TIME_AXIS | {"range": to_json_list(ends)} | ({} if whole_race else {"tickformat": "%H:%M"})
        return build_figure(traces, x, y, shapes=[now_line], **layout)

    charge = [
        *draw_soc_lines(seen),
        draw_line("Ahead", ahead["time"], ahead["soc"] * 100, BLUE, _BOLD, "dot"),
        draw_line("Floor", ends, [view.floor_soc * 100] * 2, RED, 1.5, hoverinfo="skip"),
    ]
    sun = [*draw_sun_lines(seen), draw_line("Expected", means["time"], means["sun_w"], ORANGE, _BOLD, "dot")]
    wind = [*draw_wind_lines(seen), draw_line("Expected", means["time"], means["headwind_ms"], BLUE, _BOLD, "dot")]
    road, km_axis = _draw_progress(view, seen, ahead, np.linspace(first_s, last_s, _CLOUD_GRID[1]))
    return [
        chart(charge, build_axis("%", range=[0, 102])),
        chart(road, km_axis, hovermode="closest", plot_bgcolor=NIGHT),
        chart(sun, build_axis("W", rangemode="tozero")),
        chart(wind, WIND_AXIS),
    ]


def to_frame(samples: Sequence[Sample]) -> pd.DataFrame:
    """A missing reading is NaN, which leaves a gap in a line. So does a silence, which no line should bridge."""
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
    """Or the bends would hide the day's shape. A car that stands has no headwind."""
    trace = trace.assign(headwind_ms=(trace["headwind_kmh"] * KMH).where(trace["speed_kmh"] > 0))
    spells = trace.groupby(trace["time"].dt.tz_convert("UTC").dt.ceil(_MEANS))
    return spells.agg({"time": "last", "sun_w": "mean", "headwind_ms": "mean"})


def _draw_progress(
    view: View, seen: pd.DataFrame, ahead: pd.DataFrame, time_s: Array
) -> tuple[list[Trace], dict[str, Any]]:
    kms = [*seen["km"], *ahead["distance_km"]]
    low_km, high_km = max(min(kms) - _LEAST_KM, 0), max(kms) + _LEAST_KM
    stops = view.result.stops
    reached, closing = stops.dropna(subset="arrival_time"), stops.dropna(subset="closes")
    measure, places_km = view.result.replay.course.case.measure, np.linspace(low_km, high_km, _CLOUD_GRID[0])
    unit = measure.from_km(1.0)
    traces = [
        draw_cloud_map(view.result.replay, places_km * KM, time_s),
        draw_line("Car", seen["time"], seen["km"] * unit, BLUE, _BOLD),
        draw_line("Ahead", ahead["time"], ahead["distance_km"] * unit, BLUE, _BOLD, "dot", showlegend=False),
        draw_points("Stops", reached["arrival_time"], reached["km"] * unit, reached["name"], INK, "circle"),
        draw_points("Closes", closing["closes"], closing["km"] * unit, closing["name"], RED, "x"),
    ]
    return traces, build_axis(measure.distance_word, showgrid=False, range=[low_km * unit, high_km * unit])
