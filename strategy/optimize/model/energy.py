"""The constraint families of the pack's charge. `d_soc[k]` is how much fuller than in the trial it is at node k."""

import pyomo.environ as pyo

from strategy.optimize.model.linearised import MILLI, Linearised
from strategy.optimize.model.variables import Expression, Model, change, extras_by_piece, headroom


def charge_balance(model: Model, race: Linearised) -> pyo.Constraint:
    """d_soc[k+1] = carried[k] * d_soc[k] + per_late[k] * late[k] + what the decisions gain in piece k - more spill."""
    d_soc, may_spill = model.d_soc, set(race.may_spill)
    extra_gain = extras_by_piece(model, race, "gain")

    def rule(_: Model, k: int) -> Expression:
        gain = change(model, race.gain[k]) + MILLI * extra_gain[k] + race.per_late[k] * model.late[k]
        if k in may_spill:
            gain = gain + race.spilled[k] - model.spill[k]
        return gain + race.carried[k] * d_soc[k] - d_soc[k + 1] == 0

    return pyo.Constraint(race.pieces, rule=rule)


def taper(model: Model, race: Linearised) -> pyo.Constraint:
    """A pack that is spilling takes no more:  d_soc[k+1] <= kept[k] * d_soc[k] + rate[k] * (late[k+1] - late[k])."""

    def rule(_: Model, k: int) -> Expression:
        kept, rate = race.tapers[k]
        return model.d_soc[k + 1] <= kept * model.d_soc[k] + rate * (model.late[k + 1] - model.late[k])

    return pyo.Constraint(list(race.tapers), rule=rule)


def taper_entry(model: Model, race: Linearised) -> pyo.Constraint:
    """One that comes into the taper spills more the further it goes:  spill[k] >= slope * (d_soc[k+1] - from)."""

    def rule(_: Model, row: int) -> Expression:
        k, slope, from_soc = race.taper_entries[row]
        return model.spill[k] >= slope * (model.d_soc[k + 1] - from_soc)

    return pyo.Constraint(range(len(race.taper_entries)), rule=rule)


def floor(model: Model, race: Linearised) -> pyo.Constraint:
    """The pack stays above its floor at every point p:  headroom[p] + under_floor >= margin - in_margin[p]."""
    margin = race.trust.soc_margin * MILLI

    def rule(_: Model, p: int) -> Expression:
        return headroom(model, race.floor[p]) + model.under_floor + model.in_margin[p] >= margin

    return pyo.Constraint(range(len(race.floor)), rule=rule)


def recovery(model: Model, race: Linearised) -> pyo.Constraint:
    """A car that may be under the floor pays for how far:  headroom[p] + recovering[p] >= margin."""
    points, margin = race.recovery, race.trust.soc_margin * MILLI
    return pyo.Constraint(
        range(len(points)), rule=lambda _, p: headroom(model, points[p]) + model.recovering[p] >= margin
    )


def day_end_target(model: Model, race: Linearised) -> pyo.Constraint:
    """Day d closes on its target:  |miss[d] + d_soc[close[d]]| <= off_target[d]."""
    misses, camps = race.trial.target_misses, race.halts.camps

    def rule(_: Model, day: int, sign: int) -> Expression:
        return sign * (misses[day] * MILLI + model.d_soc[camps[day].close]) <= model.off_target[day]

    return pyo.Constraint([(day, sign) for day in misses for sign in (1, -1)], rule=rule)


def finish_soc(model: Model, race: Linearised) -> pyo.Constraint:
    """The race ends with what was asked for:  soc[last] + d_soc[last] + short_at_finish >= finish_soc + margin."""
    wanted = (race.case.finish_soc + race.trust.soc_margin) * MILLI
    return pyo.Constraint(expr=race.soc[-1] + model.d_soc[race.last_node] + model.short_at_finish >= wanted)
