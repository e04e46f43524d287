"""The wind along the road, as a chart."""

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.race.result import Result
from strategy.report.common.colours import BLUE, GREY
from strategy.report.common.figure import Chart, build_axis, build_figure, draw_line
from strategy.units import KM, Array

_STRETCH_M = 10 * KM  # The wind is averaged over this, since every bend changes the headwind.


def draw_wind(result: Result) -> Chart | None:
    """Draw the wind that the car meets. A track has no chart, since every lap meets the wind from all sides."""
    course = result.replay.course
    if course.case.is_on_a_track:
        return None
    measure = result.measure
    driven = result.replay.run[result.replay.run.steps.speed > 0]
    _, east, north, _ = course.ambient.sample(driven.steps.posture, driven.steps.distance_m, driven.steps.time_s)
    middle_m = driven.steps.distance_m.mean(axis=0)
    columns = {
        "place": middle_m / measure.distance_m,
        "headwind": driven.air.headwind.mean(axis=0) / measure.speed,
        "wind": np.hypot(east, north).mean(axis=0) / measure.speed,
    }
    means = pd.DataFrame(columns).groupby(_find_stretch_starts(middle_m, course.case)).mean()
    traces = [
        draw_line("Headwind", means["place"], means["headwind"], BLUE, 1.3, fill="tozeroy", fillcolor="#d6e8f3"),
        draw_line("Wind speed", means["place"], means["wind"], GREY, 1.2),
    ]
    caption = "As the car meets it. Below zero is a tailwind, and the rest of the wind is from the side."
    if course.case.loops:
        caption += " A loop is shown as its mean."
    if not means["wind"].any():
        caption = "This weather has no wind on the road that is driven."
    y_axis = build_axis(measure.speed_word, zeroline=True, zerolinecolor=GREY)
    return Chart("Wind", caption, build_figure(traces, build_axis(measure.distance_word), y_axis))


def _find_stretch_starts(distance_m: Array, case: Case) -> Array:
    """Return where the stretch that holds each place begins. A whole loop is one stretch."""
    starts_m = distance_m // _STRETCH_M * _STRETCH_M
    for lap in case.layout.laps if case.layout else ():
        first, after = distance_m.searchsorted([lap.start_m, lap.end_m])
        starts_m[first:after] = lap.start_m
    return starts_m
