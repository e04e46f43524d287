"""What the driver should do next."""

from dataclasses import dataclass

import numpy as np

from strategy.race.card import list_stretches
from strategy.race.figures import list_stands
from strategy.race.result import Result
from strategy.race.summary import Now
from strategy.race.timetable import Timetable
from strategy.units import KM, KMH, MINUTE

_SAME_SPEED = 1.5 * KMH


@dataclass(frozen=True)
class Instruction:
    """Set off at `time_s`, and hold `speed` until `until_m`."""

    time_s: float
    speed: float
    until_m: float


def first_instruction(timetable: Timetable) -> Instruction | None:
    """Return the first speed, for as far as it stays about the same. Return None if the car never drives."""
    steps = next(iter(timetable.drives), None)
    if steps is None:
        return None
    changes = np.append(np.abs(steps.speed - steps.speed[0]) > _SAME_SPEED, True)
    same = steps[: int(changes.argmax())]
    time_s = float(same.time_s[0, 0])
    speed = (same.end_m - same.distance_m[0, 0]) / (same.end_s - time_s)
    here = next((visit for visit in timetable.visits if visit.arrival_s < time_s), None)
    if here and here.stop and not timetable.seconds_at(here, "stand"):
        mornings_s = [spell.end_s for spell in timetable.spells_of(here) if spell.kind == "night"]
        time_s = here.stop.released_at_s(time_s, max([here.arrival_s, *mornings_s]))
    return Instruction(time_s, speed, same.end_m)


def advise_now(result: Result) -> Now:
    """Say what to do now. With a pace card, that is its first stretch, so that the screen and the card agree."""
    played = result.card_of_this_plan or result.replay
    course = played.course
    case = played.course.case
    figures = result.figures
    start = case.start
    first = first_instruction(Timetable(course, played.plan))
    cruise = None
    if first and result.card_of_this_plan:
        here, *ahead = list_stretches(played)
        first = Instruction(first.time_s, here.speed, here.to_m)
        if here.limited:
            cruise = next(
                (part for part in ahead if part.day == here.day and not (part.limited or part.is_carried)), None
            )
    waits = first is not None and first.time_s > start.time_s + MINUTE / 2
    finishes_today = result.replay.crossed_line and len(figures.days) == 1
    stands_today = [stand for stand in list_stands(played) if stand.start_time <= figures.days[0].end_time]
    return Now(
        time=case.calendar.moment(start.time_s),
        km=start.distance_m / KM,
        soc=start.soc,
        wait_until=case.calendar.moment(first.time_s) if first and waits else None,
        speed_kmh=round(first.speed / KMH, 6) if first else None,
        limit_kmh=round(float(course.top_speed[0]) / KMH, 6),
        until_km=round((first.until_m if first else start.distance_m) / KM, 3),
        next_stop=next((stop for stop in figures.stops if stop.km * KM > start.distance_m + 1), None),
        next_stand=next((stand for stand in stands_today if stand.km * KM > start.distance_m + 1), None),
        camp=None if finishes_today or not figures.days else figures.days[0],
        after_limit_kmh=round(cruise.speed / KMH, 6) if cruise else None,
    )
