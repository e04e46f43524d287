"""Where a pace card may change speed."""

import numpy as np

from strategy.race.course import Course
from strategy.units import KM, Array


def change_places(course: Course, start_m: float, end_m: float, speed: Array | float, shortest_m: float) -> Array:
    """Between two places, at least `shortest_m` from both: the signs of limits under `speed`, and whole km.

    The driver changes speed at such a sign anyway, and a whole km near one would leave a scrap between the two.
    """
    speed = np.broadcast_to(speed, course.top_speed.shape)
    holds = course.top_speed <= speed
    signs = course.cell_edges[1:-1][(np.diff(course.top_speed) != 0) & (holds[:-1] | holds[1:])]
    signs = signs[(signs > start_m) & (signs < end_m)]
    whole_km = np.arange(np.ceil(start_m / KM), end_m / KM) * KM
    clear = np.abs(whole_km[:, None] - signs).min(axis=1, initial=np.inf) >= shortest_m
    places = np.union1d(np.round(signs), whole_km[clear])
    return places[(places >= start_m + shortest_m) & (places <= end_m - shortest_m)]
