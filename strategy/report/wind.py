"""The wind along the road, as a chart."""

import numpy as np
import pandas as pd

from strategy.race.result import Result
from strategy.report.figure import BLUE, GREY, Chart, figure, line, titled
from strategy.units import KM, KMH

_MEAN_M = 10 * KM  # Or each bend would hide the wind.


def wind_chart(result: Result) -> Chart:
    course, run = result.replay.course, result.replay.run
    driven = run[run.steps.speed > 0]
    steps = driven.steps
    _, east, north, _ = course.ambient.sample(steps.posture, steps.distance_m, steps.time_s)
    means = (
        pd.DataFrame(
            {
                "km": steps.distance_m.mean(axis=0) / KM,
                "head": driven.air.headwind.mean(axis=0) / KMH,
                "whole": np.hypot(east, north).mean(axis=0) / KMH,
            }
        )
        .groupby(steps.distance_m.mean(axis=0) // _MEAN_M)
        .mean()
    )
    traces = [
        line("Headwind", means["km"], means["head"], BLUE, 1.3, fill="tozeroy", fillcolor="#d6e8f3"),
        line("Wind speed", means["km"], means["whole"], GREY, 1.2),
    ]
    caption = "As the car meets it. Below zero is a tailwind, and the rest of the wind is from the side."
    if not means["whole"].any():
        caption = "This weather has no wind on the road that is driven."
    return Chart("Wind", caption, figure(traces, titled("km"), titled("km/h", zeroline=True, zerolinecolor=GREY)))
