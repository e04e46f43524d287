"""The constraint families of the car's own limits, which `strategy.car.limits` lists."""

import pyomo.environ as pyo

from strategy.optimize.model.linearised import MILLI, Linearised
from strategy.optimize.model.trust import LIMIT_MARGIN
from strategy.optimize.model.variables import Expression, Model, change, headroom


def car_limit(model: Model, race: Linearised) -> pyo.Constraint:
    """Each piece keeps to each limit:  excess + its change with speed, time and charge + margin <= over_limit."""

    def rule(_: Model, name: str, row: int) -> Expression:
        strain = race.strains[name][row]
        by_state = strain.per_late * model.late[strain.piece] + strain.per_soc * model.d_soc[strain.emptier_node]
        excess = strain.excess + change(model, strain.response) + by_state
        return excess + LIMIT_MARGIN * MILLI <= model.over_limit[name, row]

    return pyo.Constraint(list(model.over_limit), rule=rule)


def knee(model: Model, race: Linearised) -> pyo.Constraint:
    """A piece that draws more than the knee's current stays above the knee:  headroom[p] + under_knee[p] >= margin."""
    points, margin = race.knee, race.trust.soc_margin * MILLI
    return pyo.Constraint(
        range(len(points)), rule=lambda _, p: headroom(model, points[p]) + model.under_knee[p] >= margin
    )
