"""The charts of one race."""

from typing import Any

import numpy as np
import pandas as pd

from strategy.race.budget import SOURCES
from strategy.race.result import Result
from strategy.report.common.cloud import NIGHT, draw_cloud_map
from strategy.report.common.colours import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED
from strategy.report.common.figure import (
    TIME_AXIS,
    Chart,
    Trace,
    build_axis,
    build_figure,
    draw_bars,
    draw_line,
    draw_points,
    to_json_list,
)
from strategy.report.common.words import BUDGET_LABELS
from strategy.report.race.earlier_plan import draw_earlier_by_time, draw_earlier_speed
from strategy.report.race.route_map import draw_route
from strategy.report.race.wind import draw_wind
from strategy.units import MINUTE, Array, Measure

_ON_TRAILER = "#fdf0c8"
_BAND = {
    "type": "rect",
    "yref": "paper",
    "y0": 0,
    "y1": 1,
    "layer": "below",
    "fillcolor": "#eef0f4",
    "line": {"width": 0},
}


def draw_race_charts(result: Result) -> list[Chart]:
    makers = (_draw_speed, _draw_soc, _draw_progress, _draw_power, draw_wind, draw_route, _draw_energy_budget)
    charts = [make(result) for make in makers]
    return [chart for chart in charts if chart]


def _draw_speed(result: Result) -> Chart:
    course = result.replay.course
    measure = result.measure
    height_m = course.case.road.locate(course.cell_edges)[2]
    edges = np.append(result.plan["start_km"], result.plan["end_km"].iloc[-1]) * measure.from_km(1.0)

    def draw_steps(name: str, x: Array, y: Any, colour: str, width: float = 1.8, dash: str = "solid") -> Trace:
        """Draw speeds that each hold from one place to the next."""
        return draw_line(name, x, np.pad(y, (0, 1), "edge"), colour, width, dash, "hv", yaxis="y2")

    cells = course.cell_edges / measure.distance_m
    traces = [
        draw_line("Terrain", cells, height_m, "#c9c2b4", 1, fill="tozeroy", fillcolor="#ece8df"),
        draw_steps("Limit", edges, measure.from_kmh(result.plan["limit_kmh"]), GREY, 1, "dot"),
        *draw_earlier_speed(result),
        draw_steps("Plan", edges, measure.from_kmh(result.plan["speed_kmh"]), BLUE),
    ]
    if result.status != "finished":
        driven = result.trace[result.trace["activity"] == "driving"]
        places = measure.from_km(driven["distance_km"])
        traces.append(draw_line("Driven", places, measure.from_kmh(driven["speed_kmh"]), RED, shape="vh", yaxis="y2"))
    card = result.card_of_this_plan
    if card:
        card_cells = card.course.cell_edges / measure.distance_m
        traces.append(draw_steps("Pace card", card_cells, card.plan.speeds(card.course) / measure.speed, ORANGE, 1.2))

    # The terrain is on the first axis, so that it is drawn behind. It fills the lowest third of the chart.
    height_range = [min(0, height_m.min()), 3 * max(height_m.max(), 10)]
    height_axis = build_axis("Height, m", side="right", showgrid=False, range=height_range)
    speed_axis = build_axis(measure.speed_word, rangemode="tozero", overlaying="y", side="left", automargin=True)
    speed_axis |= {"gridcolor": "#e6e8eb", "tickmode": "auto"}
    loops = _shade_loops(result)
    rides = [
        _BAND | {"x0": measure.from_km(ride.load_km), "x1": measure.from_km(ride.resume_km), "fillcolor": _ON_TRAILER}
        for ride in result.figures.rides
    ]
    bands = [*loops, *rides]
    figure = build_figure(traces, build_axis(measure.distance_word), height_axis, yaxis2=speed_axis, shapes=bands)
    caption = "With the speed limits and the terrain."
    if loops:
        caption += " Loops are shaded."
    if rides:
        caption += " The car is on its trailer in the yellow bands."
    return Chart("Speed", caption, figure)


def _shade_loops(result: Result) -> list[dict[str, Any]]:
    """Make one band for all the loops that are driven from each stop."""
    case = result.replay.course.case
    if case.layout is None or case.is_on_a_track:
        return []
    unit_m = result.measure.distance_m
    return [
        _BAND | {"x0": max(site.arrive_m, case.start.distance_m) / unit_m, "x1": site.leave_m / unit_m}
        for site in case.layout.sites
        if site.laps and site.leave_m > case.start.distance_m
    ]


def _shade_nights(result: Result) -> list[dict[str, Any]]:
    evenings = to_json_list(result.days["end_time"])[:-1]
    mornings = to_json_list(result.days["start_time"])[1:]
    return [_BAND | {"x0": evening, "x1": morning} for evening, morning in zip(evenings, mornings, strict=True)]


def _draw_soc(result: Result) -> Chart:
    replay = result.replay
    case = replay.course.case
    time = result.trace["time"]
    ends = time.iloc[[0, -1]]
    percent = result.trace["soc"] * 100
    floor = replay.floor.level(np.append(replay.run.steps.time_s[0], replay.run.steps.end_s))
    traces = [
        draw_line("SoC", time, percent, BLUE),
        draw_line("Floor", time, floor * 100, RED, 1.2, shape="hv"),
        *draw_earlier_by_time(result, lambda track: track.soc * 100),
    ]
    if replay.course.pack.knee:
        traces.append(draw_line("Knee", ends, [replay.course.pack.knee * 100] * 2, INK, 1, "dot", hoverinfo="skip"))
    targets = result.days.dropna(subset="target_soc")
    if len(targets):
        traces.append(draw_points("Target", targets["end_time"], targets["target_soc"] * 100, [], GREEN, "diamond"))
    if case.finish_soc > case.floor and replay.crossed_line:
        traces.append(draw_points("Finish target", ends.iloc[1:], [case.finish_soc * 100], [], GREEN, "square"))
    is_spilling = result.trace["spilled_w"] > 1
    if is_spilling.any():
        traces.append(draw_line("Spilling sun", time, percent.where(is_spilling), PINK, 5))
    figure = build_figure(traces, TIME_AXIS, build_axis("%", range=[-2, 103]), shapes=_shade_nights(result))
    return Chart("State of charge", "The shaded hours are in camp.", figure)


def _draw_progress(result: Result) -> Chart:
    replay = result.replay
    case = replay.course.case
    measure = result.measure
    time_s = np.linspace(case.start.time_s, replay.run.steps.end_s + MINUTE, 300)
    traces = [
        draw_cloud_map(replay, np.linspace(case.start.distance_m, case.finish_m, 80), time_s),
        draw_line("Car", result.trace["time"], measure.from_km(result.trace["distance_km"]), BLUE, 2.2),
        *draw_earlier_by_time(result, lambda track: track.distance_m / measure.distance_m),
        draw_arrivals(result.stops, measure),
    ]
    stops = result.stops
    closing = stops[stops["closes"] <= result.trace["time"].iloc[-1]] if len(stops) else stops
    if len(closing):
        traces.append(draw_closings(closing, measure))
    y_axis = build_axis(measure.distance_word, showgrid=False)
    figure = build_figure(traces, TIME_AXIS | {"showgrid": False}, y_axis, hovermode="closest", plot_bgcolor=NIGHT)
    caption = "Over the sunlight as a share of a clear sky's: grey is cloud, and blue is night."
    return Chart("Distance against time", caption, figure)


def draw_arrivals(stops: pd.DataFrame, measure: Measure) -> Trace:
    stops = stops.dropna(subset="arrival_time")
    return draw_points("Stops", stops["arrival_time"], measure.from_km(stops["km"]), stops["name"], INK, "circle")


def draw_closings(stops: pd.DataFrame, measure: Measure) -> Trace:
    stops = stops.dropna(subset="closes")
    return draw_points("Closes", stops["closes"], measure.from_km(stops["km"]), stops["name"], RED, "x")


def _draw_power(result: Result) -> Chart:
    """Draw the powers as means over ten minutes, since the hills would hide the shape of the day."""
    trace = result.trace.iloc[1:]
    seconds = result.replay.run.steps.seconds
    # Rounding is done in UTC, where no hour is skipped or repeated.
    bins = trace["time"].dt.tz_convert("UTC").dt.ceil("10min").dt.tz_convert(trace["time"].dt.tz)
    joules = trace[["sun_w", "spilled_w", "drive_w", "aux_w"]].mul(seconds, axis=0)
    sums = joules.assign(seconds=seconds).groupby(bins).sum()
    mean = sums.div(sums["seconds"], axis=0)
    time = pd.Series(sums.index)
    used_w = mean["sun_w"] - mean["spilled_w"]
    traces = [
        draw_line("Sun used", time, used_w, ORANGE, 0.5, stackgroup="sun", fillcolor="#f6d48a"),
        draw_line("Sun spilled", time, mean["spilled_w"], PINK, 0, stackgroup="sun", fillcolor=PINK),
        draw_line("Drive and auxiliary", time, mean["drive_w"] + mean["aux_w"], BLUE, 1.3),
    ]
    figure = build_figure(traces, TIME_AXIS, build_axis("W"), shapes=_shade_nights(result))
    return Chart("Power in and out", "Ten-minute means.", figure)


def _draw_energy_budget(result: Result) -> Chart:
    wh = result.figures.energy_budget
    traces = []
    for name, colour, is_source in (("In", ORANGE, True), ("Out", BLUE, False)):
        keys = [key for key in BUDGET_LABELS if (key in SOURCES) == is_source and abs(wh[key]) >= 5]
        labels = [f"{BUDGET_LABELS[key]}  {wh[key] / 1000:.2f} " for key in keys]
        traces.append(draw_bars([wh[key] / 1000 for key in keys], labels, colour, name=name))
    figure = build_figure(traces, build_axis("kWh"), {"autorange": "reversed"}, hovermode=False, barmode="overlay")
    return Chart("Energy budget", "What comes in equals what goes out.", figure, half=True)
