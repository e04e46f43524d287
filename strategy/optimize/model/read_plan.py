"""Turning the LP's solution back into a plan: its speeds, overruns and stands."""

from dataclasses import replace

import numpy as np

from strategy.optimize.iterate import round_speeds
from strategy.optimize.model.candidates import CURRENT, STRETCHES
from strategy.optimize.model.linearisation import Linearisation
from strategy.optimize.model.stands import Stand
from strategy.optimize.model.trust_region import CLOCK_MARGIN_S
from strategy.optimize.model.variables import Model
from strategy.race.plan import Plan
from strategy.units import MINUTE, Array

_SHORTEST_STAND_S = 0.5


def read_plan(model: Model, linear: Linearisation) -> Plan:
    """Apply the step in a solved model to the iterate's plan. Figures are rounded as plan.csv has them."""
    speed = round_speeds(linear.iterate.course, _speeds(model, linear))
    return replace(linear.iterate.plan, speed=speed, overrun_s=_overruns(model, linear), stand_s=_stands(model, linear))


def _speeds(model: Model, linear: Linearisation) -> Array:
    """Interpolate each segment's pace, in seconds a metre, between its leg's candidates."""
    taken = np.zeros((len(STRETCHES) - 1, linear.pieces.leg[-1] + 1))
    for (leg, interval), part in zip(linear.parts, model.part.values(), strict=True):
        taken[interval, leg] = part.value
    pace = 1 / linear.candidates.speed
    return np.asarray(1 / (pace[CURRENT] + (np.diff(pace, axis=0) * taken[:, linear.pieces.leg]).sum(axis=0)))


def _overruns(model: Model, linear: Linearisation) -> dict[int, float]:
    most_s = linear.case.calendar.max_overrun_s
    overrun_s = dict(linear.iterate.plan.overrun_s)
    for day in linear.nights.camps:
        seconds = _overrun_s(model, linear, day) - _parked_overrun_s(model, linear, day)
        overrun_s[day] = min(max(round(seconds / MINUTE, 2), 0) * MINUTE, most_s)
    # A car that is about to finish drives on for as long as it may, unless it needs the charge that a night would give.
    if model.to_go.value < CLOCK_MARGIN_S and not linear.iterate.finish_shortfall:
        overrun_s[linear.iterate.timetable.day] = most_s
    return overrun_s


def _overrun_s(model: Model, linear: Linearisation, day: int) -> float:
    more_s: float = model.graced[day].value + model.penalised[day].value
    return linear.iterate.timetable.overrun_s[day] + more_s


def _parked_overrun_s(model: Model, linear: Linearisation, day: int) -> float:
    """Return the overrun that the LP takes after the car has reached a fixed camp, for the sun of a late start."""
    camp = linear.nights.camps[day]
    waited_s: float = camp.evening_s + model.further[day].value
    return max(min(_overrun_s(model, linear, day), waited_s), 0.0) if camp.is_fixed else 0.0


def _stands(model: Model, linear: Linearisation) -> dict[float, float]:
    # Two stands may share a place, when one ends with the day and the other begins the next.
    free = [stand for stand in linear.stands.by_piece.values() if not np.isnan(stand.distance_m)]
    free_from_m = min((stand.distance_m for stand in free), default=np.inf)
    stand_s = {at: seconds for at, seconds in linear.iterate.plan.stand_s.items() if at < free_from_m}

    def add(place_m: float, seconds: float) -> None:
        stand_s[place_m] = stand_s.get(place_m, 0.0) + round(seconds / MINUTE, 3) * MINUTE

    for stand in free:
        seconds = _stand_s(model, linear, stand)
        if seconds >= _SHORTEST_STAND_S:
            add(_place_of(model, linear, stand), seconds)
    # A parked car cannot take an overrun. But it can stand for as long, where it would have served the penalty.
    for day, camp in linear.nights.camps.items():
        seconds = _parked_overrun_s(model, linear, day)
        if seconds >= _SHORTEST_STAND_S and (day in linear.nights.penalties or linear.nights.pays_at("next_start")):
            piece = linear.nights.penalties[day].piece if day in linear.nights.penalties else camp.close
            add(float(linear.iterate.run.steps.distance_m[0, linear.pieces.first_step[piece]]), seconds)
    return stand_s


def _stand_s(model: Model, linear: Linearisation, stand: Stand) -> float:
    """Return how long the car stands by choice at one place."""
    timetable = linear.iterate.timetable
    seconds: float = stand.now_s + model.stand[stand.piece].value
    hours = linear.hours.openings.get(stand.distance_m)
    if hours:  # Time that is spent waiting for a stop to open is no stand.
        waiting_s = 0.0 if hours.stand is None else model.stand[hours.stand].value
        return float(min(seconds, hours.spare_s + model.late[hours.node].value + waiting_s))
    if not timetable.finished and stand.piece == linear.last_node - 1 and not linear.pieces.moving[-1]:
        # The car is parked when the days run out. Unless the LP has it drive on, the stand must outlast the day.
        if timetable.spells[-1].kind == "wait":
            return 0.0
        if model.further[timetable.day].value < _SHORTEST_STAND_S:
            return seconds + linear.trust.late_s
    return seconds


def _place_of(model: Model, linear: Linearisation, stand: Stand) -> float:
    """Return where a stand is, to the metre. A new one in the morning is put just short of where the camp will be."""
    case = linear.case
    pieces = linear.pieces
    place_m = stand.distance_m
    if place_m in (case.start.distance_m, *(stop.distance_m for stop in case.stops)):
        return place_m
    for index, slide in enumerate(linear.slides.all):
        if slide.distance_m == stand.distance_m:
            place_m += slide.speed * model.slide[index].value
    for day, camp in linear.nights.camps.items():
        camp_moves = not camp.is_fixed and pieces.moving[camp.close - 1]
        if camp.morning == stand.piece and camp_moves and pieces.moving[stand.piece]:
            speed = linear.iterate.run.steps.speed[pieces.last_step[camp.close - 1]] * case.moving_share
            place_m += speed * (model.further[day].value - CLOCK_MARGIN_S)
    return max(float(round(place_m)), case.start.distance_m)
