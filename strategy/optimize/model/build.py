"""Building the LP subproblem: its variables, its constraint families and its objective."""

import pyomo.environ as pyo

from strategy.optimize.iterate import KNEE_SOC_PER_EXCESS
from strategy.optimize.model import energy, limits, timing
from strategy.optimize.model.candidates import CURRENT
from strategy.optimize.model.linearisation import MILLI, Linearisation
from strategy.optimize.model.variables import Expression, Model, add_variables
from strategy.optimize.ranks import OVERRUN_COST, SPARE_CHARGE_WORTH, Faults

# In any order: each reads the variables and the linearisation, and changes neither.
FAMILIES = [
    timing.clock,
    timing.close_of_day,
    timing.start_of_day,
    timing.penalty_at_stop,
    timing.camp_side,
    timing.opening_time,
    timing.closing_time,
    timing.last_start,
    timing.deadline,
    timing.finish_penalty,
    energy.charge_balance,
    energy.taper,
    energy.taper_entry,
    energy.floor,
    energy.recovery,
    energy.day_end_target,
    energy.finish_soc,
    limits.car_limit,
    limits.knee,
]

_MARGIN_SHARE = 0.02  # of the floor's weight, for using up the margin above it
_STAY_PUT = 1e-4  # s a part: of equally good speeds, those nearest the iterate's are chosen
_SPILL_COST = 0.05  # s a thousandth: charge that is in the way of a target is driven off, not thrown away


def build(model: Model, linear: Linearisation) -> None:
    add_variables(model, linear)
    for family in FAMILIES:
        model.add_component(family.__name__, family(model, linear))


def cost(model: Model, linear: Linearisation, weights: Faults | None = None) -> Expression:
    """Return the objective: the change in race time, plus each slack times its weight, plus the tie-breaks."""
    weights = weights or linear.iterate.weights
    terms = [(1.0, timing.ranked_time_change(model, linear))]
    terms += [(linear.case.calendar.penalty - 1, model.finish_past_grace)]

    terms += [(weights.floor / MILLI, model.under_floor)]
    terms += [(weights.floor / MILLI * _MARGIN_SHARE, slack) for slack in model.in_margin.values()]
    terms += [(weights.limits / MILLI, slack) for slack in model.over_limit.values()]
    terms += [(weights.limits / MILLI / KNEE_SOC_PER_EXCESS, slack) for slack in model.under_knee.values()]
    terms += [(weights.closing, slack) for slack in model.after_closing.values()]
    terms += [(weights.to_go, model.to_go)]
    terms += [
        (weights.recovery / MILLI * linear.recovery[p].weight, slack) for p, slack in model.under_preferred.items()
    ]
    terms += [(weights.aims / MILLI, slack) for slack in (*model.off_target.values(), model.short_at_finish)]

    terms += [(OVERRUN_COST, part) for part in (*model.graced.values(), *model.penalised.values())]
    terms += [(-SPARE_CHARGE_WORTH / MILLI, model.d_soc[linear.last_node])]
    terms += [(stand.cost, model.stand[piece]) for piece, stand in linear.stands.by_piece.items() if stand.cost]
    terms += [(_SPILL_COST, spill) for spill in model.spill.values() if linear.iterate.target_misses]
    terms += [
        (_STAY_PUT * (step - CURRENT + 0.5), part)
        for (_, step), part in zip(linear.parts, model.part.values(), strict=True)
    ]
    return pyo.quicksum(weight * variable for weight, variable in terms)
