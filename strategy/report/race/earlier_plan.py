"""The plan that a re-plan is compared with, as lines for its charts."""

from collections.abc import Callable

import numpy as np

from strategy.race.frames import local_times
from strategy.race.result import Result
from strategy.race.summary import Track
from strategy.report.common.figure import INK, Trace, draw_line
from strategy.units import Array

_NAME = "Earlier plan"


def draw_earlier_speed(result: Result) -> list[Trace]:
    """Against distance, over the road that is left."""
    if not (against := result.figures.against):
        return []
    track, start_m = against.earlier, result.replay.course.case.start.distance_m
    metres, seconds = np.diff(track.distance_m), np.diff(track.time_s)
    # A trace is rounded, so a very short step has no speed to trust.
    driven = (metres > 0) & (seconds > 1) & (track.distance_m[1:] > start_m)
    places = np.maximum(track.distance_m[:-1][driven], start_m) / result.measure.distance_m
    speed = metres[driven] / seconds[driven] / result.measure.speed
    return [draw_line(_NAME, places, speed, INK, 1.2, "dash", "hv", yaxis="y2")]


def draw_earlier_by_time(result: Result, figure_of: Callable[[Track], Array]) -> list[Trace]:
    """From the re-plan's start."""
    if not (against := result.figures.against):
        return []
    track, replay = against.earlier, result.replay
    start_s = min(replay.course.case.start.time_s, track.time_s[-1])
    time_s = np.append(start_s, track.time_s[track.time_s > start_s])
    shown = np.interp(time_s, track.time_s, figure_of(track))
    return [draw_line(_NAME, local_times(replay, time_s), shown, INK, 1.2, "dash")]
