"""The road from above, as a chart."""

from typing import Any

import numpy as np

from strategy.race.card import is_on_a_track
from strategy.race.result import Result
from strategy.report.common.figure import (
    BLUE,
    GREY,
    INK,
    SKY,
    Chart,
    Trace,
    build_axis,
    build_figure,
    draw_line,
    draw_points,
)
from strategy.route.road import Road
from strategy.units import KM

_ROAD_POINTS, _LOOP_POINTS = 1000, 100
_BESIDE = {"mode": "markers+text", "textfont": {"size": 11}, "hoverinfo": "text", "cliponaxis": False}


def draw_route(result: Result) -> Chart | None:
    """None for a track of which only the length is known."""
    case = result.replay.course.case
    road, track = case.layout.base.road if case.layout else case.road, case.spec.race.track
    if track and not (track.file or case.spec.route):
        return None
    traces = [draw_line("Road", *_sample_outline(road, _ROAD_POINTS), GREY, hoverinfo="skip", showlegend=False)]
    caption = "One lap."
    if not is_on_a_track(case):
        loops = list(dict.fromkeys(lap.loop for lap in case.layout.laps)) if case.layout else []
        traces += [
            draw_line(
                "Loops",
                *_sample_outline(loop.road, _LOOP_POINTS),
                BLUE,
                1.2,
                hoverinfo="skip",
                showlegend=loop is loops[0],
            )
            for loop in loops
        ]
        traces += _draw_stops_and_camps(result)
        caption = "With the stops and camps." + " A loop with no file is drawn as a ring." * bool(loops)
    squeeze = max(float(np.cos(np.radians(road.latitude.mean()))), 0.1)
    north = build_axis("Latitude", scaleanchor="x", scaleratio=1 / squeeze)
    return Chart("Route", caption, build_figure(traces, build_axis("Longitude"), north, hovermode="closest"), half=True)


def _sample_outline(road: Road, count: int) -> tuple[Any, Any]:
    return _locate(road, np.linspace(0, road.length_m / KM, count))


def _locate(road: Road, km: Any) -> tuple[Any, Any]:
    latitude, longitude, _ = road.locate(np.asarray(km, dtype=float) * KM)
    return longitude, latitude


def _draw_stops_and_camps(result: Result) -> list[Trace]:
    """In a race by stages the nights are too many to name, and most are at a stop that is named already."""
    case, stops = result.replay.course.case, result.stops
    camps = result.days[result.days["camp"] != "finish"]
    nights = [f"Night {day}" for day in camps["day"]]
    # A day's control stop may be close to its stage's end, so their names go on different sides.
    ends_km = [stop.distance_m / KM for stop in case.stops if stop.kind == "stage"]
    sides = ["middle left" if km in ends_km else "middle right" for km in stops["km"]]
    named = _BESIDE | ({"mode": "markers"} if case.stage_days else {"textposition": "middle left"})
    return [
        draw_points(
            "Stops", *_locate(case.road, stops["km"]), stops["name"], INK, "circle", textposition=sides, **_BESIDE
        ),
        draw_points("Camps", *_locate(case.road, camps["end_km"]), nights, SKY, "triangle-up", **named),
    ]
