"""The constraint families of the car's own limits: currents, voltages and power."""

from typing import Any

import numpy as np

from strategy.optimize.linearise import CURRENT, LIMIT_MARGIN, Response
from strategy.optimize.model.energy import keep_above
from strategy.optimize.model.program import family
from strategy.optimize.model.variables import MILLI, Variables
from strategy.units import Mask

# Says which is the smaller fault at the knee: too little charge for the current, or too much current for the charge.
KNEE_SOC_PER_EXCESS = 0.02
_PENALTY = 200.0  # s for a thousandth of excess: far above what it could buy


def car_limits(race: Variables) -> None:
    """A family for each limit that the car has, named as in `strategy.car.limits`."""
    for name, excess in race.chain.limits().items():
        applies = knee(race, excess) if name == "knee_current" else race.chain.moving
        race.block.add_component(name, _limit(race, excess, applies))


def knee(race: Variables, excess: Response) -> Mask:
    """A piece either stays above the knee or keeps to the lower current. Returns those that do the second."""
    chain, level = race.chain, race.chain.course.pack.knee
    may_dip = chain.moving & (race.trial.floor[chain.first_step] < level)
    depth = level + chain.worst(-race.trial.run.soc)
    stays_above = may_dip & (excess.value > 0) & (depth < KNEE_SOC_PER_EXCESS * excess.value)
    race.block.knee = keep_above(race, chain.headroom(np.where(stays_above, level, -np.inf)))
    return may_dip & ~stays_above & (depth > -0.1 * race.trust.soc)


def _limit(race: Variables, excess: Response, applies: Mask) -> Any:
    chain, trust, rows = race.chain, race.trust, {}
    by_speed = np.abs(excess.per_interval * chain.intervals[:, chain.segment])[:CURRENT].sum(axis=0)
    by_state = np.abs(excess.per_soc) * trust.soc + np.abs(excess.per_late) * trust.late_s
    # A limit that depends on speed alone, as a chopper's bus does, is exact and needs no margin.
    margin = np.where(by_state > 0, LIMIT_MARGIN, -1e-6)
    for piece in np.flatnonzero(applies & (excess.value + by_speed + by_state > -margin)).tolist():
        slopes = (excess.per_interval[:, piece] * MILLI).tolist()
        emptier_end = piece + (chain.soc[piece + 1] < chain.soc[piece])
        terms = [(slopes[interval], variable) for interval, variable in race.slower[chain.segment[piece]]]
        terms.append((float(excess.per_late[piece]) * MILLI, race.late[piece]))
        terms.append((float(excess.per_soc[piece]), race.charge[emptier_end]))
        rows[piece] = race.elastic(terms, (-float(excess.value[piece]) - LIMIT_MARGIN) * MILLI, _PENALTY)
    return family(rows)
