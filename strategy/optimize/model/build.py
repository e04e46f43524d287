"""Building the model round a trial, and reading a plan back from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from strategy.optimize.linearise import Linearised
from strategy.optimize.model import electrical, energy, timing
from strategy.optimize.model.variables import MILLI, Variables
from strategy.optimize.trial import as_written, speed_range
from strategy.race.plan import Plan
from strategy.units import MINUTE

# In this order, since the clock and the balance take terms from those before them.
_FAMILIES = (
    timing.camps,
    timing.stop_hours,
    timing.deadline,
    timing.clock,
    energy.speed_changes,
    energy.charge_balance,
    energy.floor,
    energy.day_end_targets,
    electrical.car_limits,
)


def build(block: Any, chain: Linearised, hurry: Mapping[int, float]) -> Variables:
    """The cost is the finish time. `hurry` adds to it the time taken to reach some days' camps."""
    race = Variables(block, chain)
    for add_family in _FAMILIES:
        add_family(race)
    race.cost += [(1.0, race.late[-1]), (-energy.SPARE_CHARGE_WORTH / MILLI, race.charge[-1])]
    for day in hurry.keys() & race.nights.keys():
        driven = np.unique(chain.segment[: race.close_node(day)])
        race.cost += [(hurry[day], variable) for segment in driven for _, variable in race.slower[segment]]
    return race


def starting_basis(race: Variables) -> tuple[list[Any], list[Any]]:
    """The variables that follow from the speeds, and the rows that set them."""
    return race.late[1:] + race.charge[1:], [*race.block.clock.values(), *race.block.charge_balance.values()]


def read_plan(race: Variables) -> Plan:
    course = race.chain.course
    seconds = race.chain.segment_s + np.array([sum(variable.value for _, variable in row) for row in race.slower])
    overrun_s = {day: most_s for day, most_s in race.trial.plan.overrun_s.items() if day not in race.nights}
    for day, parts in race.overrun.items():
        minutes = (race.trial.timetable.overrun_s[day] + sum(part.value for part in parts)) / MINUTE
        overrun_s[day] = min(round(minutes, 2) * MINUTE, race.case.calendar.max_overrun_s)
    return Plan(
        course.segment_edges[1:], as_written(np.diff(course.segment_edges) / seconds, speed_range(course)[1]), overrun_s
    )
