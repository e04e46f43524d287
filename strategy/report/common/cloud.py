"""The sky along the road, as a chart's background."""

import numpy as np

from strategy.race.frames import local_times
from strategy.race.replay import Replay
from strategy.report.common.figure import Trace, to_json_list
from strategy.units import Array

NIGHT = "#dfe6f2"
_DIM_W = 80  # Below this much clear-sky light, its ratio to the weather's says little.


def draw_cloud_map(replay: Replay, distance_m: Array, time_s: Array) -> Trace:
    """Draw a heat map of the sunlight, as a share of a clear sky's. The night is a gap, which shows `NIGHT`.

    `distance_m` is as driven, loops included, and is drawn in the case's units.
    """
    case = replay.course.case
    weather = case.weather.regrid(case.on_the_route(distance_m), time_s)
    clear = weather.sun.clear_sky(case.spec.weather.linke_turbidity).ghi
    share = np.where(clear > _DIM_W, np.round(100 * weather.ghi / np.maximum(clear, 1)), np.nan)
    return {
        "type": "heatmap",
        "x": to_json_list(local_times(replay, time_s)),
        "y": to_json_list(distance_m / case.measure.distance_m),
        "z": to_json_list(share),
        "zmin": 0,
        "zmax": 100,
        "colorscale": [[0, "#4b5563"], [0.55, "#b8bfc9"], [0.85, "#f7f3e3"], [1, "#fff0b3"]],
        "colorbar": {"thickness": 8, "ticksuffix": "%", "xpad": 4, "outlinewidth": 0},
        "hovertemplate": "%{z}% of a clear sky<extra></extra>",
        "hoverongaps": False,
    }
