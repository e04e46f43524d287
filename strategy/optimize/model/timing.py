"""The constraint families of the race's clock. `late[k]` is how much later than in the iterate the car is at node k."""

import pyomo.environ as pyo

from strategy.optimize.model.linearisation import Linearisation
from strategy.optimize.model.trust_region import CLOCK_MARGIN_S
from strategy.optimize.model.variables import Expression, Model, change, held_in_piece


def clock(model: Model, linear: Linearisation) -> pyo.Constraint:
    """Lateness adds up:  late[k+1] = late[k] + the seconds that the decisions add to piece k."""
    late = model.late

    def rule(_: Model, k: int) -> Expression:
        held_s, _ = held_in_piece(model, linear, k)
        return change(model, linear.seconds[k]) + held_s + late[k] - late[k + 1] == 0

    return pyo.Constraint(linear.piece_indices, rule=rule)


def close_of_day(model: Model, linear: Linearisation) -> pyo.Constraint:
    """Only an overrun moves the end of day d:  late[close[d]] = graced[d] + penalised[d]."""
    camps = linear.nights.camps

    def rule(_: Model, day: int) -> Expression:
        return model.late[camps[day].close] == model.graced[day] + model.penalised[day]

    return pyo.Constraint(list(camps), rule=rule)


def start_of_day(model: Model, linear: Linearisation) -> pyo.Constraint:
    """Most races charge for an overrun next morning:  late[morning[d]] = graced[d] + penalty * penalised[d]."""
    camps = linear.nights.camps
    is_paid = linear.nights.pays_at("next_start")

    def rule(_: Model, day: int) -> Expression:
        return model.late[camps[day].morning] == (_penalty(model, linear, day) if is_paid else 0)

    return pyo.Constraint([day for day, camp in camps.items() if camp.morning is not None], rule=rule)


def penalty_at_stop(model: Model, linear: Linearisation) -> pyo.Constraint:
    """Other races add it to the next control stop:  held[d] = graced[d] + penalty * penalised[d]."""

    def rule(_: Model, day: int) -> Expression:
        return model.held[day] == _penalty(model, linear, day)

    return pyo.Constraint(list(linear.nights.penalties), rule=rule)


def _penalty(model: Model, linear: Linearisation, day: int) -> Expression:
    return model.graced[day] + linear.case.calendar.penalty * model.penalised[day]


def ranked_time_change(model: Model, linear: Linearisation) -> Expression:
    """Return the change in the time that ranks the car.

    That is how much later it finishes and ends each earlier stage, plus any more penalty that no stop collects.
    """
    stages_s = sum(stage_ends_later(model, linear, day) for day in linear.nights.stage_ends)
    unserved_s = sum(_penalty(model, linear, day) for day in linear.nights.list_days_never_paid())
    return model.late[linear.last_node] + stages_s + unserved_s


def stage_ends_later(model: Model, linear: Linearisation, day: int) -> Expression:
    """Return how much later the car reaches the end of the stage on `day`."""
    return model.late[linear.nights.camps[day].close] - model.further[day]


def camp_side(model: Model, linear: Linearisation) -> pyo.Constraint:
    """An evening takes over no more than the morning has of the same activity:  further[d] <= morning_s[d]."""
    camps = linear.nights.camps

    def rule(_: Model, day: int) -> Expression:
        camp = camps[day]
        more_standing = 0.0 if camp.morning_stand is None else model.stand[camp.morning_stand]
        return model.further[day] <= camp.morning_s + more_standing

    return pyo.Constraint([day for day, camp in camps.items() if not camp.is_fixed], rule=rule)


def opening_time(model: Model, linear: Linearisation) -> pyo.Constraint:
    """A stop is served only once it is open, and passed only once it is closed:  late[leaving] >= -spare_s."""
    openings = [*linear.hours.openings.values(), *linear.hours.passings]

    def rule(_: Model, stop: int) -> Expression:
        hours = openings[stop]
        waiting = 0.0 if hours.stand is None else model.stand[hours.stand]
        return model.late[hours.node] + waiting >= -hours.spare_s

    return pyo.Constraint(range(len(openings)), rule=rule)


def closing_time(model: Model, linear: Linearisation) -> pyo.Constraint:
    """The car reaches a stop before it closes:  late[arriving] <= spare_s + after_closing."""
    closings = linear.hours.closings

    def rule(_: Model, stop: int) -> Expression:
        hours = closings[stop]
        longer_day = 0.0 if hours.since is None else model.late[hours.since]
        return model.late[hours.node] <= hours.spare_s - CLOCK_MARGIN_S + longer_day + model.after_closing[stop]

    return pyo.Constraint(range(len(closings)), rule=rule)


def last_start(model: Model, linear: Linearisation) -> pyo.Constraint:
    """A car that runs over has set off before the close:  late[setting off] <= spare_s."""
    starts = linear.hours.last_starts
    return pyo.Constraint(range(len(starts)), rule=lambda _, row: model.late[starts[row].node] <= starts[row].spare_s)


def deadline(model: Model, linear: Linearisation) -> pyo.Constraint:
    """The finish falls within the last day:  late[last] <= spare_s + to_go.

    For an iterate that the days cut short:  its seconds to go - progress * further[last day] <= to_go.
    """
    iterate = linear.iterate
    timetable = linear.iterate.timetable
    if not timetable.finished:
        still_to_go = iterate.to_go_s - linear.nights.progress * model.further[timetable.day]
        return pyo.Constraint(expr=still_to_go + CLOCK_MARGIN_S <= model.to_go)
    if timetable.day < linear.case.last_day:
        return pyo.Constraint([])
    spare_s = linear.case.closes(timetable.day) - timetable.end_s
    if spare_s < linear.trust.late_s:
        spare_s += iterate.course.case.rulebook.longest_overrun_s(timetable.day, linear.case.finish_m)
    return pyo.Constraint(expr=model.late[linear.last_node] <= spare_s - CLOCK_MARGIN_S + model.to_go)


def finish_penalty(model: Model, linear: Linearisation) -> pyo.Constraint:
    """A finish after the grace costs extra:  finish_past_grace >= finish + late[last] - close - grace."""
    timetable = linear.iterate.timetable
    beyond_s = timetable.end_s - linear.case.closes(timetable.day) - linear.case.calendar.grace_s
    if not timetable.finished or not linear.case.calendar.max_overrun_s:
        return pyo.Constraint([])
    return pyo.Constraint(expr=model.finish_past_grace >= beyond_s + model.late[linear.last_node])
