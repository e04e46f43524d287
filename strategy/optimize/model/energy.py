"""The constraint families of the pack's charge. `d_soc[k]` is how much fuller than in the iterate it is at node k."""

import pyomo.environ as pyo

from strategy.optimize.model.linearisation import MILLI, Linearisation
from strategy.optimize.model.variables import Expression, Model, change, headroom, held_in_piece


def charge_balance(model: Model, linear: Linearisation) -> pyo.Constraint:
    """Charge adds up:  d_soc[k+1] = carried[k] * d_soc[k] + per_late[k] * late[k] + gain[k] - any more spill."""
    d_soc = model.d_soc
    may_spill = set(linear.may_spill)

    def rule(_: Model, k: int) -> Expression:
        _, held_gain = held_in_piece(model, linear, k)
        gain = change(model, linear.gain[k]) + MILLI * held_gain + linear.per_late[k] * model.late[k]
        if k in may_spill:
            gain = gain + linear.spilled[k] - model.spill[k]
        return gain + linear.carried[k] * d_soc[k] - d_soc[k + 1] == 0

    return pyo.Constraint(linear.piece_indices, rule=rule)


def taper(model: Model, linear: Linearisation) -> pyo.Constraint:
    """A spilling pack takes no more:  d_soc[k+1] <= retained[k] * d_soc[k] + rate[k] * (late[k+1] - late[k])."""

    def rule(_: Model, k: int) -> Expression:
        retained, rate = linear.tapers[k]
        return model.d_soc[k + 1] <= retained * model.d_soc[k] + rate * (model.late[k + 1] - model.late[k])

    return pyo.Constraint(list(linear.tapers), rule=rule)


def taper_entry(model: Model, linear: Linearisation) -> pyo.Constraint:
    """A nearly full pack spills more the fuller it ends:  spill[k] >= slope * (d_soc[k+1] - from)."""

    def rule(_: Model, row: int) -> Expression:
        k, slope, from_soc = linear.taper_entries[row]
        return model.spill[k] >= slope * (model.d_soc[k + 1] - from_soc)

    return pyo.Constraint(range(len(linear.taper_entries)), rule=rule)


def floor(model: Model, linear: Linearisation) -> pyo.Constraint:
    """The pack stays above its floor at every point p:  headroom[p] + under_floor >= margin - in_margin[p]."""
    margin = linear.trust.soc_margin * MILLI

    def rule(_: Model, p: int) -> Expression:
        return headroom(model, linear.floor[p]) + model.under_floor + model.in_margin[p] >= margin

    return pyo.Constraint(range(len(linear.floor)), rule=rule)


def recovery(model: Model, linear: Linearisation) -> pyo.Constraint:
    """A dip under the floor, or into a reserve, pays for its depth:  headroom[p] + under_preferred[p] >= margin."""
    points = linear.recovery
    margin = linear.trust.soc_margin * MILLI
    return pyo.Constraint(
        range(len(points)), rule=lambda _, p: headroom(model, points[p]) + model.under_preferred[p] >= margin
    )


def day_end_target(model: Model, linear: Linearisation) -> pyo.Constraint:
    """Day d closes on its target:  |miss[d] + d_soc[close[d]]| <= off_target[d]."""
    misses = linear.iterate.target_misses
    camps = linear.nights.camps

    def rule(_: Model, day: int, sign: int) -> Expression:
        return sign * (misses[day] * MILLI + model.d_soc[camps[day].close]) <= model.off_target[day]

    return pyo.Constraint([(day, sign) for day in misses for sign in (1, -1)], rule=rule)


def finish_soc(model: Model, linear: Linearisation) -> pyo.Constraint:
    """The race ends with what was asked for:  soc[last] + d_soc[last] + short_at_finish >= finish_soc + margin."""
    wanted = (linear.case.finish_soc + linear.trust.soc_margin) * MILLI
    return pyo.Constraint(expr=linear.soc[-1] + model.d_soc[linear.last_node] + model.short_at_finish >= wanted)
