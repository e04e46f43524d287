"""The charts of one race."""

from typing import Any

import numpy as np
import pandas as pd

from strategy.race.budget import SOURCES
from strategy.race.result import Result
from strategy.report.common.cloud import NIGHT, draw_cloud_map
from strategy.report.common.figure import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    Chart,
    build_axis,
    build_figure,
    draw_line,
    draw_points,
    to_json_list,
)
from strategy.report.common.words import BUDGET_LABELS
from strategy.report.race.earlier_plan import draw_earlier_by_time, draw_earlier_speed
from strategy.report.race.route_map import draw_route
from strategy.report.race.wind import draw_wind
from strategy.units import MINUTE

TIME_AXIS = {"type": "date", "tickformat": "%H:%M<br>%a %-d", "hoverformat": "%a %-d %b %H:%M"}
_BAND = {
    "type": "rect",
    "yref": "paper",
    "y0": 0,
    "y1": 1,
    "fillcolor": "#eef0f4",
    "line": {"width": 0},
    "layer": "below",
}


def draw_race_charts(result: Result) -> list[Chart]:
    charts = (
        chart(result)
        for chart in (_draw_speed, _draw_soc, _draw_progress, _draw_power, draw_wind, draw_route, _draw_energy_budget)
    )
    return [chart for chart in charts if chart]


def _draw_speed(result: Result) -> Chart:
    course, plan, measure = result.replay.course, result.plan, result.measure
    a_km, a_kmh = measure.from_km(1.0), measure.from_kmh(1.0)
    edges, cells = np.append(plan["start_km"], plan["end_km"].iloc[-1]) * a_km, course.cell_edges / measure.distance_m
    limit, speed = (np.append(plan[name], plan[name].iloc[-1]) * a_kmh for name in ("limit_kmh", "speed_kmh"))
    height = course.case.road.locate(course.cell_edges)[2]
    traces = [
        draw_line("Terrain", cells, height, "#c9c2b4", 1, fill="tozeroy", fillcolor="#ece8df"),
        draw_line("Limit", edges, limit, GREY, 1, "dot", "hv", yaxis="y2"),
        *draw_earlier_speed(result),
        draw_line("Plan", edges, speed, BLUE, shape="hv", yaxis="y2"),
    ]
    if result.status != "finished":
        driven = result.trace[result.trace["activity"] == "driving"]
        places, speeds = driven["distance_km"] * a_km, driven["speed_kmh"] * a_kmh
        traces.append(draw_line("Driven", places, speeds, RED, shape="vh", yaxis="y2"))
    if card := result.card_of_this_plan:
        whole = card.plan.speeds(card.course) / measure.speed
        steps = card.course.cell_edges / measure.distance_m, np.append(whole, whole[-1])
        traces.append(draw_line("Pace card", *steps, ORANGE, 1.2, shape="hv", yaxis="y2"))
    terrain = build_axis(
        "Height, m", side="right", showgrid=False, range=[min(0, height.min()), 3 * max(height.max(), 10)]
    )
    left = {"overlaying": "y", "side": "left", "automargin": True, "gridcolor": "#e6e8eb", "tickmode": "auto"}
    loops, speed_axis = _shade_loops(result), build_axis(measure.speed_word, rangemode="tozero", **left)
    chart = build_figure(traces, build_axis(measure.distance_word), terrain, yaxis2=speed_axis, shapes=loops)
    return Chart("Speed", "With the speed limits and the terrain." + " Loops are shaded." * bool(loops), chart)


def _shade_loops(result: Result) -> list[dict[str, Any]]:
    """One band for all that are driven from a stop."""
    case, unit_m = result.replay.course.case, result.measure.distance_m
    sites, here_m = case.layout.sites if case.layout and not case.layout.base.is_track else (), case.start.distance_m
    return [
        _BAND | {"x0": max(site.arrive_m, here_m) / unit_m, "x1": site.leave_m / unit_m}
        for site in sites
        if site.laps and site.leave_m > here_m
    ]


def _shade_nights(result: Result) -> list[dict[str, Any]]:
    days = result.days
    return [
        _BAND | {"x0": dusk, "x1": dawn}
        for dusk, dawn in zip(to_json_list(days["end_time"]), to_json_list(days["start_time"])[1:], strict=False)
    ]


def _draw_soc(result: Result) -> Chart:
    replay, trace, case = result.replay, result.trace, result.replay.course.case
    start_s = np.append(replay.run.steps.time_s[0], replay.run.steps.end_s)
    floor = replay.floor.level(start_s)
    ends = trace["time"].iloc[[0, -1]]
    traces = [
        draw_line("SoC", trace["time"], trace["soc"] * 100, BLUE),
        draw_line("Floor", trace["time"], floor * 100, RED, 1.2, shape="hv"),
        *draw_earlier_by_time(result, lambda track: track.soc * 100),
    ]
    if knee := replay.course.pack.knee:
        traces.append(draw_line("Knee", ends, [knee * 100] * 2, INK, 1, "dot", hoverinfo="skip"))
    if len(aimed := result.days.dropna(subset="target_soc")):
        traces.append(draw_points("Target", aimed["end_time"], aimed["target_soc"] * 100, [], GREEN, "diamond"))
    if case.finish_soc > case.floor and replay.crossed_line:
        traces.append(draw_points("Finish target", ends.iloc[1:], [case.finish_soc * 100], [], GREEN, "square"))
    if (spilling := trace["spilled_w"] > 1).any():
        traces.append(draw_line("Spilling sun", trace["time"], np.where(spilling, trace["soc"] * 100, np.nan), PINK, 5))
    chart = build_figure(traces, TIME_AXIS, build_axis("%", range=[-2, 103]), shapes=_shade_nights(result))
    return Chart("State of charge", "The shaded hours are in camp.", chart)


def _draw_progress(result: Result) -> Chart:
    replay, case, trace = result.replay, result.replay.course.case, result.trace
    time_s = np.linspace(case.start.time_s, replay.run.steps.end_s + MINUTE, 300)
    cloud = draw_cloud_map(replay, np.linspace(case.start.distance_m, case.finish_m, 80), time_s)
    measure, a_km = result.measure, result.measure.from_km(1.0)
    reached = result.stops.dropna(subset="arrival_time")
    traces = [cloud, draw_line("Car", trace["time"], trace["distance_km"] * a_km, BLUE, 2.2)]
    traces += draw_earlier_by_time(result, lambda track: track.distance_m / measure.distance_m)
    traces.append(draw_points("Stops", reached["arrival_time"], reached["km"] * a_km, reached["name"], INK, "circle"))
    if len(closing := result.stops[result.stops["closes"] <= trace["time"].iloc[-1]] if len(result.stops) else []):
        traces.append(draw_points("Closes", closing["closes"], closing["km"] * a_km, closing["name"], RED, "x"))  # type: ignore[call-overload]
    chart = build_figure(
        traces,
        TIME_AXIS | {"showgrid": False},
        build_axis(measure.distance_word, showgrid=False),
        hovermode="closest",
        plot_bgcolor=NIGHT,
    )
    return Chart(
        "Distance against time",
        "Over the sunlight as a share of a clear sky's: grey is cloud, and blue is night.",
        chart,
    )


def _draw_power(result: Result) -> Chart:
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
        draw_line(
            "Sun used", time, mean["sun_w"] - mean["spilled_w"], ORANGE, 0.5, stackgroup="sun", fillcolor="#f6d48a"
        ),
        draw_line("Sun spilled", time, mean["spilled_w"], PINK, 0, stackgroup="sun", fillcolor=PINK),
        draw_line("Drive and auxiliary", time, mean["drive_w"] + mean["aux_w"], BLUE, 1.3),
    ]
    return Chart(
        "Power in and out",
        "Ten-minute means.",
        build_figure(traces, TIME_AXIS, build_axis("W"), shapes=_shade_nights(result)),
    )


def _draw_energy_budget(result: Result) -> Chart:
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
            bars
            | {"x": to_json_list(list(kwh.values())), "y": [f"{text}  {value:.2f} " for text, value in kwh.items()]}
        )
    chart = build_figure(traces, build_axis("kWh"), {"autorange": "reversed"}, hovermode=False, barmode="overlay")
    return Chart("Energy budget", "What comes in equals what goes out.", chart, half=True)
