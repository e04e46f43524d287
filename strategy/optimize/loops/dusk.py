"""The sun that a later end to a day's driving does not get.

The model takes the sun at an iterate's arrival to hold for a later one. That will do for a few minutes, but a loop is
most of an hour, and the sun is sinking.
"""

from dataclasses import dataclass

import numpy as np

from strategy.optimize.model.linearisation import Linearisation
from strategy.race.ambient import Posture
from strategy.race.steps import parked_posture
from strategy.units import MINUTE

_STEP_S = 5 * MINUTE
_TANGENTS_AT = np.array([-24, -12, -6, -3, 2, 4, 6, 9, 12, 16, 21, 28, 36])  # steps from the iterate's arrival


@dataclass(frozen=True)
class Dusk:
    """An arrival that is `t` seconds later loses at least `slope * t + offset` of SoC in `piece`, for each of `lines`.

    It ends the stage on `day`, or with None the race.
    """

    day: int | None
    piece: int
    lines: list[tuple[float, float]]


def dusks(linear: Linearisation) -> list[Dusk]:
    timetable = linear.iterate.timetable
    found = [Dusk(None, linear.last_node - 1, _lines(linear, timetable.end_m, timetable.end_s, charges_after=False))]
    for visit in timetable.visits:
        day = linear.case.calendar.day_of(visit.arrival_s)
        if visit.stop and day in linear.halts.stage_ends and visit.stop.ends_a_stage:
            lines = _lines(linear, visit.distance_m, visit.arrival_s, charges_after=not visit.stop.is_sealed)
            found.append(Dusk(day, linear.halts.camps[day].close - 1, lines))
    return found


def _lines(
    linear: Linearisation, place_m: float, arrival_s: float, *, charges_after: bool
) -> list[tuple[float, float]]:
    """Tangents to the loss, where it bends the way that a linear programme can follow."""
    course, first = linear.iterate.course, -int(_TANGENTS_AT[0])
    later_s = np.arange(_TANGENTS_AT[0], _TANGENTS_AT[-1] + 1) * _STEP_S
    time_s, places_m = arrival_s + later_s, np.full(len(later_s), place_m)
    more_w = course.ambient.sample(Posture.DRIVING, places_m, time_s)[0]  # than the car would get once it is there
    if charges_after:
        more_w = more_w - course.ambient.sample(parked_posture(linear.case, time_s, tilted=True), places_m, time_s)[0]
    slope = (more_w[first] - more_w) / course.pack.full_j
    loss = np.append(0, np.cumsum(slope[1:] + slope[:-1])) * _STEP_S / 2
    offset = loss - loss[first] - slope * later_s
    return [(float(slope[at]), float(offset[at])) for at in (_TANGENTS_AT + first).tolist() if offset[at] < 0]
