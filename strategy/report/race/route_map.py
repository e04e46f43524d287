"""The road from above, as a chart."""

from typing import Any

import numpy as np

from strategy.race.result import Result
from strategy.report.common.colours import BLUE, GREY, INK, SKY
from strategy.report.common.figure import Chart, Trace, build_axis, build_figure, draw_line, draw_points
from strategy.route.road import Road
from strategy.units import KM, Array

_ROAD_POINTS = 1000
_LOOP_POINTS = 100
_LABELLED = {"mode": "markers+text", "textfont": {"size": 11}, "hoverinfo": "text", "cliponaxis": False}


def draw_route(result: Result) -> Chart | None:
    """Draw a map of the road. There is none for a track of which only the length is known."""
    case = result.replay.course.case
    track = case.spec.race.track
    if track and not (track.file or case.spec.route):
        return None
    road = case.layout.base.road if case.layout else case.road
    traces = [draw_line("Road", *_sample_outline(road, _ROAD_POINTS), GREY, hoverinfo="skip", showlegend=False)]
    caption = "One lap."
    if not track:
        loops = list(dict.fromkeys(lap.loop for lap in case.layout.laps)) if case.layout else []
        for loop in loops:
            outline = _sample_outline(loop.road, _LOOP_POINTS)
            traces.append(draw_line("Loops", *outline, BLUE, 1.2, hoverinfo="skip", showlegend=loop is loops[0]))
        traces += _draw_stops_and_camps(result)
        caption = "With the stops and camps."
        if loops:
            caption += " A loop with no file is drawn as a ring."
    # A degree of longitude is shorter than a degree of latitude, by the cosine of the latitude.
    cosine = max(float(np.cos(np.radians(road.latitude.mean()))), 0.1)
    y_axis = build_axis("Latitude", scaleanchor="x", scaleratio=1 / cosine)
    figure = build_figure(traces, build_axis("Longitude"), y_axis, hovermode="closest")
    return Chart("Route", caption, figure, half=True)


def _sample_outline(road: Road, count: int) -> tuple[Array, Array]:
    return _locate(road, np.linspace(0, road.length_m / KM, count))


def _locate(road: Road, km: Any) -> tuple[Array, Array]:
    """Return the longitudes and latitudes of places on the road, which are the map's x and y."""
    latitude, longitude, _ = road.locate(np.asarray(km, dtype=float) * KM)
    return longitude, latitude


def _draw_stops_and_camps(result: Result) -> list[Trace]:
    case = result.replay.course.case
    stops = result.stops
    camps = result.days.iloc[:-1] if result.replay.crossed_line else result.days
    # A day's control stop may be close to the end of its stage, so their names go on different sides.
    stage_ids = {stop.id for stop in case.stops if stop.kind == "stage"}
    sides = ["middle left" if stop.stop_id in stage_ids else "middle right" for stop in result.figures.stops]
    stop_points = draw_points("Stops", *_locate(case.road, stops["km"]), stops["name"], INK, "circle", **_LABELLED)
    nights = [f"Night {day}" for day in camps["day"]]
    camp_points = draw_points("Camps", *_locate(case.road, camps["end_km"]), nights, SKY, "triangle-up", **_LABELLED)
    # In a race by stages, most nights are at a stop that has its name on the map already.
    camp_points |= {"mode": "markers"} if case.stage_days else {"textposition": "middle left"}
    return [stop_points | {"textposition": sides}, camp_points]
