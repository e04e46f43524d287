"""The constraint families of the car's own limits, which `strategy.car.limits` lists."""

import pyomo.environ as pyo

from strategy.optimize.model.linearisation import MILLI, Linearisation
from strategy.optimize.model.trust_region import LIMIT_MARGIN
from strategy.optimize.model.variables import Expression, Model, change, headroom


def car_limit(model: Model, linear: Linearisation) -> pyo.Constraint:
    """Each piece keeps to each limit:  excess + its change with speed, time and charge + margin <= over_limit."""

    def rule(_: Model, name: str, row: int) -> Expression:
        limit_row = linear.limit_rows[name][row]
        by_state = (
            limit_row.per_late * model.late[limit_row.piece] + limit_row.per_soc * model.d_soc[limit_row.emptier_node]
        )
        excess = limit_row.excess + change(model, limit_row.response) + by_state
        return excess + LIMIT_MARGIN * MILLI <= model.over_limit[name, row]

    return pyo.Constraint(list(model.over_limit), rule=rule)


def knee(model: Model, linear: Linearisation) -> pyo.Constraint:
    """A piece that draws more than the knee's current stays above the knee:  headroom[p] + under_knee[p] >= margin."""
    points = linear.knee
    margin = linear.trust.soc_margin * MILLI
    return pyo.Constraint(
        range(len(points)), rule=lambda _, p: headroom(model, points[p]) + model.under_knee[p] >= margin
    )
