"""The constraint families of the race's clock. `late[k]` is how much later than in the trial the car is at node k."""

import pyomo.environ as pyo

from strategy.optimize.model.linearised import Linearised
from strategy.optimize.model.trust import CLOCK_MARGIN_S
from strategy.optimize.model.variables import Expression, Model, change, extra, extras_by_piece


def clock(model: Model, race: Linearised) -> pyo.Constraint:
    """Lateness adds up:  late[k+1] = late[k] + the seconds that the decisions add to piece k."""
    late, extra_s = model.late, extras_by_piece(model, race, "seconds")

    def rule(_: Model, k: int) -> Expression:
        return change(model, race.seconds[k]) + extra_s[k] + late[k] - late[k + 1] == 0

    return pyo.Constraint(race.pieces, rule=rule)


def close_of_day(model: Model, race: Linearised) -> pyo.Constraint:
    """Only an overrun moves the end of day d:  late[close[d]] = graced[d] + penalised[d]."""
    camps = race.halts.camps

    def rule(_: Model, day: int) -> Expression:
        return model.late[camps[day].close] == model.graced[day] + model.penalised[day]

    return pyo.Constraint(list(camps), rule=rule)


def start_of_day(model: Model, race: Linearised) -> pyo.Constraint:
    """Most races have it paid for next morning:  late[morning[d]] = graced[d] + penalty * penalised[d]."""
    camps, is_paid = race.halts.camps, race.halts.pays_at("next_start")

    def rule(_: Model, day: int) -> Expression:
        return model.late[camps[day].morning] == (_penalty(model, race, day) if is_paid else 0)

    return pyo.Constraint([day for day, camp in camps.items() if camp.morning is not None], rule=rule)


def penalty_at_stop(model: Model, race: Linearised) -> pyo.Constraint:
    """Others add it to the next control stop:  extra[d] = graced[d] + penalty * penalised[d]."""

    def rule(_: Model, day: int) -> Expression:
        return extra(model, race, ("penalty", day)) == _penalty(model, race, day)

    return pyo.Constraint(list(race.halts.penalties), rule=rule)


def _penalty(model: Model, race: Linearised, day: int) -> Expression:
    return model.graced[day] + race.case.calendar.penalty * model.penalised[day]


def timed(model: Model, race: Linearised) -> Expression:
    """The change in the time that ranks the car: how much later it finishes, and ends each stage before."""
    return model.late[race.last_node] + sum(stage_ends_later(model, race, day) for day in race.halts.stage_ends)


def stage_ends_later(model: Model, race: Linearised, day: int) -> Expression:
    return model.late[race.halts.camps[day].close] - model.further[day]


def camp_side(model: Model, race: Linearised) -> pyo.Constraint:
    """An evening takes over no more than the morning has of the same activity:  further[d] <= morning_s[d]."""
    camps = race.halts.camps

    def rule(_: Model, day: int) -> Expression:
        camp = camps[day]
        more_standing = 0.0 if camp.morning_stand is None else model.stand[camp.morning_stand]
        return model.further[day] <= camp.morning_s + more_standing

    return pyo.Constraint([day for day, camp in camps.items() if not camp.is_fixed], rule=rule)


def opening_time(model: Model, race: Linearised) -> pyo.Constraint:
    """A stop is served only once it is open, and passed only once it is closed:  late[leaving] >= -spare_s."""
    openings = [*race.hours.openings.values(), *race.hours.passings]

    def rule(_: Model, stop: int) -> Expression:
        hours = openings[stop]
        waiting = 0.0 if hours.stand is None else model.stand[hours.stand]
        return model.late[hours.node] + waiting >= -hours.spare_s

    return pyo.Constraint(range(len(openings)), rule=rule)


def closing_time(model: Model, race: Linearised) -> pyo.Constraint:
    """The car is there before it closes:  late[arriving] <= spare_s + after_closing."""
    closings = race.hours.closings

    def rule(_: Model, stop: int) -> Expression:
        hours = closings[stop]
        longer_day = 0.0 if hours.since is None else model.late[hours.since]
        return model.late[hours.node] <= hours.spare_s - CLOCK_MARGIN_S + longer_day + model.after_closing[stop]

    return pyo.Constraint(range(len(closings)), rule=rule)


def deadline(model: Model, race: Linearised) -> pyo.Constraint:
    """The finish falls within the last day:  late[last] <= spare_s + to_go.

    For a trial that the days cut short:  its seconds to go - progress * further[last day] <= to_go.
    """
    trial, timetable = race.trial, race.trial.timetable
    if not timetable.finished:
        still_to_go = trial.to_go_s - race.halts.progress * model.further[timetable.day]
        return pyo.Constraint(expr=still_to_go + CLOCK_MARGIN_S <= model.to_go)
    if timetable.day < race.case.last_day:
        return pyo.Constraint([])
    spare_s = race.case.closes(timetable.day) - timetable.end_s
    if spare_s < race.trust.late_s:
        spare_s += trial.course.longest_overrun(timetable.day, race.case.finish_m)
    return pyo.Constraint(expr=model.late[race.last_node] <= spare_s - CLOCK_MARGIN_S + model.to_go)


def finish_penalty(model: Model, race: Linearised) -> pyo.Constraint:
    """A finish after the grace costs extra:  dear_finish >= finish + late[last] - close - grace."""
    timetable = race.trial.timetable
    beyond_s = timetable.end_s - race.case.closes(timetable.day) - race.case.calendar.grace_s
    if not timetable.finished or not race.case.calendar.max_overrun_s:
        return pyo.Constraint([])
    return pyo.Constraint(expr=model.dear_finish >= beyond_s + model.late[race.last_node])
