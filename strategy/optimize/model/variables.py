"""The LP's variables. The decisions and the states are changes from the iterate, so all zeros is no step."""

from typing import Any, TypeAlias

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from strategy.optimize.model.candidates import CURRENT
from strategy.optimize.model.linearisation import MILLI, Linearisation, Response, SocPoint

Model: TypeAlias = Any  # a Pyomo block
Expression: TypeAlias = Any


def add_variables(model: Model, linear: Linearisation) -> None:
    """Add the decisions, the states and the slacks. The trust region is in their bounds."""
    trust = linear.trust
    nodes = range(linear.last_node + 1)

    # The decisions. A `part` moves a leg's time from one candidate to the next: negative is quicker. A `stand` is
    # seconds parked to charge. A day's overrun is the seconds `graced` plus those `penalised`, beyond the grace.
    # In some races the car is then `held` for more seconds at the next control stop. A stand on the open road
    # moves by `slide` seconds of driving.
    model.part = bounded({part: (-1, 0) if step < CURRENT else (0, 1) for part, (_, step) in enumerate(linear.parts)})
    model.stand = bounded({piece: (stand.least_s, stand.most_s) for piece, stand in linear.stands.by_piece.items()})
    model.graced = bounded({day: camp.graced for day, camp in linear.nights.camps.items()})
    model.penalised = bounded({day: camp.penalised for day, camp in linear.nights.camps.items()})
    model.slide = bounded({index: (slide.least_s, slide.most_s) for index, slide in enumerate(linear.slides.all)})
    model.held = bounded(dict.fromkeys(linear.nights.penalties, (None, None)))

    # The states. At each node the car is `late` seconds later, and its pack is `d_soc` thousandths fuller. A day's
    # last activity goes on `further` seconds, which the next morning is spared. A full pack refuses `spill`.
    model.further = bounded({day: (-camp.evening_s, 4 * trust.late_s) for day, camp in linear.nights.camps.items()})
    model.late = bounded(dict.fromkeys(nodes, (-trust.late_s, trust.late_s)) | {0: (0, 0)})
    ceilings = [*linear.room[:-1], None]  # none at the finish, so that its margin can be aimed for over a full pack
    model.d_soc = bounded({k: (-trust.soc * MILLI, ceilings[k]) for k in nodes} | {0: (0, 0)})
    model.spill = bounded(dict.fromkeys(linear.may_spill, (0, None)))
    model.finish_past_grace = pyo.Var(bounds=(0, None))

    # The slacks: by how much each rule is broken. With them the LP always has a solution.
    model.under_floor = pyo.Var(bounds=(0, None))
    model.in_margin = pyo.Var(range(len(linear.floor)), bounds=(0, trust.soc_margin * MILLI))
    model.under_knee = slacks(len(linear.knee))
    limit_rows = [(name, row) for name, found in linear.limit_rows.items() for row in range(len(found))]
    model.over_limit = bounded(dict.fromkeys(limit_rows, (0, None)))
    model.after_closing = slacks(len(linear.hours.closings))
    model.to_go = pyo.Var(bounds=(0, None))
    model.under_preferred = slacks(len(linear.recovery))
    model.off_target = bounded(dict.fromkeys(linear.iterate.target_misses, (0, None)))
    model.short_at_finish = pyo.Var(bounds=(0, None))


def bounded(bounds: dict[Any, tuple[float | None, float | None]]) -> pyo.Var:
    return pyo.Var(list(bounds), bounds=bounds) if bounds else pyo.Var([])


def slacks(count: int) -> pyo.Var:
    return pyo.Var(range(count), bounds=(0, None))


def change(model: Model, response: Response) -> Expression:
    """Return what the decisions add to one figure of one piece, such as its time or its gain in SoC."""
    # Pyomo's `+` and `*` would make the same expression, at several times the cost.
    products: list[Expression] = [response.offset]
    for name, terms in (
        ("part", response.per_part),
        ("stand", response.per_stand),
        ("further", response.per_further),
        ("slide", response.per_slide),
    ):
        if terms:
            variables = getattr(model, name)
            products += [MonomialTermExpression((coefficient, variables[index])) for index, coefficient in terms]
    return LinearExpression(products)


def held_in_piece(model: Model, linear: Linearisation, piece: int) -> tuple[Expression, Expression]:
    """Return the seconds and the SoC that more penalties add to one piece."""
    days = {day: penalty.gain for day, penalty in linear.nights.penalties.items() if penalty.piece == piece}
    return sum(model.held[day] for day in days), sum(gain * model.held[day] for day, gain in days.items())


def headroom(model: Model, point: SocPoint) -> Expression:
    """Return how far the SoC is above a point's level. `d_soc` is interpolated between the piece's two nodes."""
    total = point.headroom + point.share * model.d_soc[point.piece + 1]
    if point.share < 1:
        total += (1 - point.share) * model.d_soc[point.piece]
    for index, coefficient in point.stand:
        total += coefficient * model.stand[index]
    return total
