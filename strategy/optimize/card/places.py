"""Where a pace card may change speed."""

import numpy as np

from strategy.race.card import card_measure
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.timetable import Timetable
from strategy.units import Array


def list_change_places(course: Course, start_m: float, end_m: float, speed: Array | float, shortest_m: float) -> Array:
    """List the whole km or laps, and the signs of limits under `speed`, that are `shortest_m` clear of both ends.

    The driver changes speed at such a sign anyway, so a whole km near one is left out.
    """
    unit_m = card_measure(course.case).distance_m
    whole = np.round(np.arange(np.ceil(start_m / unit_m), end_m / unit_m) * unit_m, 3)
    whole = whole[(whole >= start_m + shortest_m) & (whole <= end_m - shortest_m)]
    if course.case.is_on_a_track:
        return whole
    speed = np.broadcast_to(speed, course.top_speed.shape)
    holds = course.top_speed <= speed
    signs = course.cell_edges[1:-1][(np.diff(course.top_speed) != 0) & (holds[:-1] | holds[1:])]
    signs = signs[(signs > start_m) & (signs < end_m)]
    clear = np.abs(whole[:, None] - signs).min(axis=1, initial=np.inf) >= shortest_m
    places = np.union1d(np.round(signs), whole[clear])
    return places[(places >= start_m + shortest_m) & (places <= end_m - shortest_m)]


def find_free_camps(course: Course, plan: Plan) -> dict[int, float]:
    """Return where the car is at the close, for each day that need not end at a given place."""
    if all(plan.has_a_goal(course.case, day) for day in range(course.case.first_day, course.case.last_day)):
        return {}
    nights = (spell for spell in Timetable(course.cut_at(plan.end_m), plan).spells if spell.kind == "night")
    return {night.day: night.end_m for night in nights if not plan.has_a_goal(course.case, night.day)}
