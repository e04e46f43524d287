"""The plan that a re-plan is compared with, as lines for its charts."""

from collections.abc import Callable

import numpy as np

from strategy.race.frames import local_times
from strategy.race.result import Result
from strategy.race.summary import Track
from strategy.report.common.colours import INK
from strategy.report.common.figure import Trace, draw_line
from strategy.units import Array

_NAME = "Earlier plan"


def draw_earlier_speed(result: Result) -> list[Trace]:
    """Draw the earlier plan's speed over the road that is left, if there is an earlier plan."""
    if result.figures.against is None:
        return []
    track = result.figures.against.earlier
    start_m = result.replay.course.case.start.distance_m
    metres = np.diff(track.distance_m)
    seconds = np.diff(track.time_s)
    # A stored trace is rounded, so the speed of a very short step cannot be trusted.
    is_shown = (metres > 0) & (seconds > 1) & (track.distance_m[1:] > start_m)
    places = np.maximum(track.distance_m[:-1][is_shown], start_m) / result.measure.distance_m
    speed = metres[is_shown] / seconds[is_shown] / result.measure.speed
    return [draw_line(_NAME, places, speed, INK, 1.2, "dash", "hv", yaxis="y2")]


def draw_earlier_by_time(result: Result, read: Callable[[Track], Array]) -> list[Trace]:
    """Draw one figure of the earlier plan against time, from the start of the re-plan."""
    if result.figures.against is None:
        return []
    track = result.figures.against.earlier
    start_s = min(result.replay.course.case.start.time_s, track.time_s[-1])
    time_s = np.append(start_s, track.time_s[track.time_s > start_s])
    values = np.interp(time_s, track.time_s, read(track))
    return [draw_line(_NAME, local_times(result.replay, time_s), values, INK, 1.2, "dash")]
