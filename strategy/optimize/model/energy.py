"""The constraint families of the pack's charge."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from strategy.optimize.model.program import Terms, at_most, family, scaled
from strategy.optimize.model.variables import MILLI, Variables
from strategy.units import Array

SPARE_CHARGE_WORTH = 10.0  # s for a whole pack at the finish: of equally quick plans, the thriftiest is chosen
_PENALTY = 2000.0  # s for a thousandth of the pack: far above what it could buy


def speed_changes(race: Variables) -> None:
    """Slowing returns less than speeding up costs, so a rise in speed is charged the difference."""
    chain, car, rows = race.chain, race.chain.course.car, {}
    if not car.inertia_factor:
        return
    up, down = ((price * MILLI).tolist() for price in chain.surge_prices())
    per_second_j = -2 * car.kinetic_energy(race.trial.plan.speed) / chain.segment_s
    # A segment's change of time shows in the clock across its longest piece.
    longest = {int(chain.segment[piece]): int(piece) for piece in np.argsort(chain.share) if chain.moving[piece]}
    motion: list[Terms] = [[] for _ in range(chain.count)]
    for piece in np.flatnonzero(chain.moving).tolist():
        gauge = longest[chain.segment[piece]]
        joules = float(per_second_j[chain.segment[piece]] / chain.share[gauge])
        motion[piece] = [(joules, race.late[gauge + 1]), (-joules, race.late[gauge])]
    rise_j = race.trial.run.kinetic_j[chain.first_step].tolist()
    race.block.speeding_up = pyo.VarList(bounds=(0, None))
    for piece, (before, after) in enumerate(zip([[], *motion], motion, strict=False)):
        if before and after and chain.segment[piece] == chain.segment[piece - 1]:
            continue
        change, loss = [*after, *scaled(-1, before)], up[piece] - down[piece]
        was_moving = before or (not piece and race.case.start.speed)
        race.more_gain[piece] += scaled(-(down[piece] if was_moving else up[piece]), change)
        if was_moving and after:
            speeding_up = race.block.speeding_up.add()
            rows[piece] = at_most([*scaled(loss, change), (-1.0, speeding_up)], -loss * rise_j[piece])
            race.more_gain[piece].append((-1.0, speeding_up))
            race.refund[piece] = max(loss * rise_j[piece], 0.0)  # The trial's gain has paid it once already.
    race.block.speed_change = family(rows)


def charge_balance(race: Variables) -> None:
    """A piece ends with no more than it began with plus its gain, and no more than a nearly full pack lets in."""
    chain, gain, pack = race.chain, race.chain.gain(), race.chain.course.pack
    taper, taper_per_soc = chain.taper()
    spilled, under_taper = chain.soc[:-1] + gain.value - chain.soc[1:], taper - chain.soc[1:]
    under_full = np.maximum(pack.full_soc - chain.soc[1:], 0)
    # What none of these explains, such as a spill half-way through a piece, is taken off them all.
    # The trial is then a solution with nothing to spare.
    unexplained = np.minimum(spilled, np.clip(under_taper, 0, under_full))
    under_taper, under_full = under_taper - unexplained, under_full - np.maximum(unexplained, 0)
    room = ((spilled - unexplained) * MILLI).tolist()
    on_the_clock = np.repeat([spell.kind in ("drive", "stop") for spell in race.spells], np.diff(chain.spell_node))
    per_late = (gain.per_late * on_the_clock * MILLI / 2).tolist()
    per_interval, carried = (gain.per_interval.T * MILLI).tolist(), (1 + gain.per_soc).tolist()
    rows = {}
    for piece, (segment, moving) in enumerate(zip(chain.segment.tolist(), chain.moving.tolist(), strict=True)):
        terms = [(1.0, race.charge[piece + 1]), (-carried[piece], race.charge[piece])]
        terms += [(-per_late[piece], race.late[piece]), (-per_late[piece], race.late[piece + 1])]
        if moving:
            slopes = per_interval[piece]
            terms += [(-slopes[interval], variable) for interval, variable in race.slower[segment]]
        rows[piece] = at_most(
            terms + scaled(-1, race.more_gain.get(piece, [])), room[piece] + race.refund.get(piece, 0.0)
        )
    race.block.charge_balance = family(rows)

    # The finish has no ceiling, so that a margin can be aimed for even when a full pack is asked for there.
    for variable, most in zip(race.charge[1:-1], (under_full * MILLI).tolist(), strict=False):
        variable.upper = most
    rows = {}
    for piece in np.flatnonzero(chain.tapering).tolist():
        longer = race.more_time.get(piece, []) + [(1.0, race.late[piece + 1]), (-1.0, race.late[piece])] * int(
            chain.moving[piece]
        )
        terms = [(1.0, race.charge[piece + 1]), (-float(taper_per_soc[piece]), race.charge[piece])]
        rate = float((taper[piece] - chain.soc[piece]) / chain.seconds[piece]) * MILLI
        rows[piece] = at_most(terms + scaled(-rate, longer), max(float(under_taper[piece]), 0.0) * MILLI)
    race.block.taper = family(rows)


def floor(race: Variables) -> None:
    chain = race.chain
    headroom = chain.headroom(race.trial.floor[chain.first_step])
    race.block.floor = keep_above(race, headroom)
    for node in np.flatnonzero(np.isfinite(headroom) & (headroom >= race.trust.soc)):
        race.charge[node].lower = -float(headroom[node]) * MILLI
    race.block.finish_soc = family({0: _at_least(race, chain.count, float(chain.soc[-1]) - race.case.finish_soc)})


def keep_above(race: Variables, headroom: Array) -> Any:
    """Rows for the nodes whose headroom this round could use up."""
    nodes = np.flatnonzero(headroom < race.trust.soc).tolist()
    return family({node: _at_least(race, node, float(headroom[node])) for node in nodes if node})


def _at_least(race: Variables, node: int, headroom: float) -> Any:
    return race.elastic([(-1.0, race.charge[node])], (headroom - race.trust.soc_margin) * MILLI, _PENALTY)


def day_end_targets(race: Variables) -> None:
    """What is left above a target is lost to the later days, so the model spends it on distance."""
    rows = {}
    for day, miss in race.trial.target_misses.items():
        charge = race.charge[race.close_node(day)]
        # Cheaper than the floor's slack: where both cannot be had, safety wins.
        rows[day, "at least"] = race.elastic([(-1.0, charge)], miss * MILLI, _PENALTY / 2)
        rows[day, "at most"] = race.elastic([(1.0, charge)], -miss * MILLI, _PENALTY / 2)
    race.block.day_end_target = family(rows)
