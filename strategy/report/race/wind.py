"""The wind along the road, as a chart."""

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.race.card import is_on_a_track
from strategy.race.result import Result
from strategy.report.common.figure import BLUE, GREY, Chart, build_axis, build_figure, draw_line
from strategy.units import KM, Array

_MEAN_M = 10 * KM  # Or each bend would hide the wind.


def draw_wind(result: Result) -> Chart | None:
    """None on a track, where every lap meets the wind from all sides."""
    if is_on_a_track(result.replay.course.case):
        return None
    course, run, measure = result.replay.course, result.replay.run, result.measure
    driven = run[run.steps.speed > 0]
    steps = driven.steps
    _, east, north, _ = course.ambient.sample(steps.posture, steps.distance_m, steps.time_s)
    means = (
        pd.DataFrame(
            {
                "place": steps.distance_m.mean(axis=0) / measure.distance_m,
                "head": driven.air.headwind.mean(axis=0) / measure.speed,
                "whole": np.hypot(east, north).mean(axis=0) / measure.speed,
            }
        )
        .groupby(_find_stretch_starts(steps.distance_m.mean(axis=0), course.case))
        .mean()
    )
    traces = [
        draw_line("Headwind", means["place"], means["head"], BLUE, 1.3, fill="tozeroy", fillcolor="#d6e8f3"),
        draw_line("Wind speed", means["place"], means["whole"], GREY, 1.2),
    ]
    caption = "As the car meets it. Below zero is a tailwind, and the rest of the wind is from the side."
    caption += " A loop is shown as its mean." * bool(course.case.loops)
    if not means["whole"].any():
        caption = "This weather has no wind on the road that is driven."
    return Chart(
        "Wind",
        caption,
        build_figure(
            traces, build_axis(measure.distance_word), build_axis(measure.speed_word, zeroline=True, zerolinecolor=GREY)
        ),
    )


def _find_stretch_starts(distance_m: Array, case: Case) -> Array:
    """Where each place's stretch begins. A loop is one stretch, since its headwind is its own tailwind."""
    begins_m = distance_m // _MEAN_M * _MEAN_M
    for lap in case.layout.laps if case.layout else ():
        begins_m[slice(*distance_m.searchsorted([lap.start_m, lap.end_m]))] = lap.start_m
    return begins_m
