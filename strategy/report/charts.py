"""The charts of one race."""

from typing import Any

import numpy as np
import pandas as pd

from strategy.race.budget import SOURCES
from strategy.race.result import Result
from strategy.report.cloud import NIGHT, cloud_map
from strategy.report.earlier import earlier_by_time, earlier_speed
from strategy.report.figure import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    SKY,
    Chart,
    figure,
    line,
    points,
    titled,
    values,
)
from strategy.report.wind import wind_chart
from strategy.report.words import BUDGET_LABELS
from strategy.units import KM, KMH, MINUTE

TIME_AXIS = {"type": "date", "tickformat": "%H:%M<br>%a %-d", "hoverformat": "%a %-d %b %H:%M"}


def race_charts(result: Result) -> list[Chart]:
    return [chart(result) for chart in (_speed, _charge, _progress, _power, wind_chart, _route, _budget)]


def _speed(result: Result) -> Chart:
    course, plan, trace = result.replay.course, result.plan, result.trace
    edges = np.append(plan["start_km"], plan["end_km"].iloc[-1])
    cells_km = course.cell_edges / KM
    height = course.case.road.locate(course.cell_edges)[2]
    driven = trace[trace["activity"] == "driving"]
    traces = [
        line("Terrain", cells_km, height, "#c9c2b4", 1, fill="tozeroy", fillcolor="#ece8df"),
        line(
            "Limit", edges, np.append(plan["limit_kmh"], plan["limit_kmh"].iloc[-1]), GREY, 1, "dot", "hv", yaxis="y2"
        ),
        *earlier_speed(result),
        line("Plan", edges, np.append(plan["speed_kmh"], plan["speed_kmh"].iloc[-1]), BLUE, shape="hv", yaxis="y2"),
    ]
    if result.status != "finished":
        traces.append(line("Driven", driven["distance_km"], driven["speed_kmh"], RED, shape="vh", yaxis="y2"))
    if card := result.card_replay:
        speeds = card.plan.speeds(card.course) / KMH
        steps = card.course.cell_edges / KM, np.append(speeds, speeds[-1])
        traces.append(line("Pace card", *steps, ORANGE, 1.2, shape="hv", yaxis="y2"))
    terrain = titled("Height, m", side="right", showgrid=False, range=[min(0, height.min()), 3 * max(height.max(), 10)])
    speed = titled(
        "km/h", overlaying="y", side="left", rangemode="tozero", automargin=True, gridcolor="#e6e8eb", tickmode="auto"
    )
    return Chart("Speed", "With the speed limits and the terrain.", figure(traces, titled("km"), terrain, yaxis2=speed))


def _nights(result: Result) -> list[dict[str, Any]]:
    days = result.days
    shade = {
        "type": "rect",
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "fillcolor": "#eef0f4",
        "line": {"width": 0},
        "layer": "below",
    }
    return [
        shade | {"x0": dusk, "x1": dawn}
        for dusk, dawn in zip(values(days["end_time"]), values(days["start_time"])[1:], strict=False)
    ]


def _charge(result: Result) -> Chart:
    replay, trace, case = result.replay, result.trace, result.replay.course.case
    start_s = np.append(replay.run.steps.time_s[0], replay.run.steps.end_s)
    floor = replay.floor.level(start_s)
    ends = trace["time"].iloc[[0, -1]]
    traces = [
        line("SoC", trace["time"], trace["soc"] * 100, BLUE),
        line("Floor", trace["time"], floor * 100, RED, 1.2, shape="hv"),
        *earlier_by_time(result, lambda track: track.soc * 100),
    ]
    if knee := replay.course.pack.knee:
        traces.append(line("Knee", ends, [knee * 100] * 2, INK, 1, "dot", hoverinfo="skip"))
    if len(aimed := result.days.dropna(subset="target_soc")):
        traces.append(points("Target", aimed["end_time"], aimed["target_soc"] * 100, [], GREEN, "diamond"))
    if case.finish_soc > case.floor and replay.crossed_line:
        traces.append(points("Finish target", ends.iloc[1:], [case.finish_soc * 100], [], GREEN, "square"))
    if (spilling := trace["spilled_w"] > 1).any():
        traces.append(line("Spilling sun", trace["time"], np.where(spilling, trace["soc"] * 100, np.nan), PINK, 5))
    chart = figure(traces, TIME_AXIS, titled("%", range=[-2, 103]), shapes=_nights(result))
    return Chart("State of charge", "The shaded hours are in camp.", chart)


def _progress(result: Result) -> Chart:
    replay, case, trace = result.replay, result.replay.course.case, result.trace
    time_s = np.linspace(case.start.time_s, replay.run.steps.end_s + MINUTE, 300)
    cloud = cloud_map(replay, np.linspace(case.start.distance_m, case.finish_m, 80), time_s)
    reached = result.stops.dropna(subset="arrival_time")
    traces = [cloud, line("Car", trace["time"], trace["distance_km"], BLUE, 2.2)]
    traces += earlier_by_time(result, lambda track: track.distance_m / KM)
    traces.append(points("Stops", reached["arrival_time"], reached["km"], reached["name"], INK, "circle"))
    if len(closing := result.stops[result.stops["closes"] <= trace["time"].iloc[-1]] if len(result.stops) else []):
        traces.append(points("Closes", closing["closes"], closing["km"], closing["name"], RED, "x"))  # type: ignore[call-overload]
    chart = figure(
        traces,
        TIME_AXIS | {"showgrid": False},
        titled("km", showgrid=False),
        hovermode="closest",
        plot_bgcolor=NIGHT,
    )
    return Chart(
        "Distance against time",
        "Over the sunlight as a share of a clear sky's: grey is cloud, and blue is night.",
        chart,
    )


def _power(result: Result) -> Chart:
    trace = result.trace.iloc[1:]
    # Means over ten minutes, or the hills would hide the day's shape.
    seconds = result.replay.run.steps.seconds
    bins = trace["time"].dt.tz_convert("UTC").dt.ceil("10min").dt.tz_convert(trace["time"].dt.tz)
    energy = (
        trace[["sun_w", "spilled_w", "drive_w", "aux_w"]]
        .mul(seconds, axis=0)
        .assign(seconds=seconds)
        .groupby(bins)
        .sum()
    )
    mean, time = energy.div(energy["seconds"], axis=0), pd.Series(energy.index)
    traces = [
        line("Sun used", time, mean["sun_w"] - mean["spilled_w"], ORANGE, 0.5, stackgroup="sun", fillcolor="#f6d48a"),
        line("Sun spilled", time, mean["spilled_w"], PINK, 0, stackgroup="sun", fillcolor=PINK),
        line("Drive and auxiliary", time, mean["drive_w"] + mean["aux_w"], BLUE, 1.3),
    ]
    return Chart(
        "Power in and out", "Ten-minute means.", figure(traces, TIME_AXIS, titled("W"), shapes=_nights(result))
    )


def _route(result: Result) -> Chart:
    road = result.replay.course.case.road

    def at(km: Any) -> tuple[Any, Any]:
        latitude, longitude, _ = road.locate(np.asarray(km, dtype=float) * KM)
        return longitude, latitude

    camps, stops = result.days[result.days["camp"] != "finish"], result.stops
    beside = {"mode": "markers+text", "textfont": {"size": 11}, "hoverinfo": "text", "cliponaxis": False}
    traces = [
        line("Road", *at(np.linspace(0, road.length_m / KM, 1000)), GREY, hoverinfo="skip", showlegend=False),
        points("Stops", *at(stops["km"]), stops["name"], INK, "circle", textposition="middle right", **beside),
        points(
            "Camps",
            *at(camps["end_km"]),
            [f"Night {day}" for day in camps["day"]],
            SKY,
            "triangle-up",
            textposition="middle left",
            **beside,
        ),
    ]
    squeeze = max(float(np.cos(np.radians(road.latitude.mean()))), 0.1)
    chart = figure(
        traces, titled("Longitude"), titled("Latitude", scaleanchor="x", scaleratio=1 / squeeze), hovermode="closest"
    )
    return Chart("Route", "With the stops and camps.", chart, half=True)


def _budget(result: Result) -> Chart:
    energy = result.figures.energy_budget
    traces = []
    for name, colour, is_source in (("In", ORANGE, True), ("Out", BLUE, False)):
        kwh = {
            BUDGET_LABELS[key]: energy[key] / 1000
            for key in BUDGET_LABELS
            if (key in SOURCES) == is_source and abs(energy[key]) >= 5
        }
        bars = {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "marker": {"color": colour},
        }
        traces.append(
            bars | {"x": values(list(kwh.values())), "y": [f"{text}  {value:.2f} " for text, value in kwh.items()]}
        )
    chart = figure(traces, titled("kWh"), {"autorange": "reversed"}, hovermode=False, barmode="overlay")
    return Chart("Energy budget", "What comes in equals what goes out.", chart, half=True)
