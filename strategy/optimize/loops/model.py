"""The race's own model with whole numbers of loops in it: a MILP round an iterate that is on time."""

import math
from dataclasses import dataclass, replace

import pyomo.environ as pyo

from strategy.case.loops import Counts
from strategy.optimize.iterate import TARGET_TOLERANCE, Iterate
from strategy.optimize.loops.dusk import Dusk, dusks
from strategy.optimize.loops.options import Opening, Option, openings
from strategy.optimize.model.build import build, cost
from strategy.optimize.model.halts import Extra
from strategy.optimize.model.linearisation import MILLI, Linearisation
from strategy.optimize.model.timing import stage_ends_later
from strategy.optimize.model.trust_region import CLOCK_MARGIN_S, LIMIT_MARGIN, TrustRegion
from strategy.optimize.model.variables import Expression, Model, extra
from strategy.optimize.ranks import WEIGHTS
from strategy.race.laps import LapSampler
from strategy.units import DAY

METRE_WORTH_S = 100.0  # so that distance comes before any time that a choice could save
_TRUST = 0.3  # One loop more in a day can mean a fifth more speed.
_LAPS_OF_LATENESS = 1.5
_FAR_S = DAY  # more than any row about the clock could be broken by
# The rules are bounds here, not costs, so their weights only break ties.
_SLACK_WEIGHTS = WEIGHTS._replace(floor=1e4, limits=1e3, closing=1.0, to_go=1.0, recovery=0.0, aims=1e4)


@dataclass(frozen=True, eq=False)
class Loops:
    """What the families below read."""

    linear: Linearisation
    openings: list[Opening]
    dusks: list[Dusk]

    @classmethod
    def around(cls, iterate: Iterate, samples: LapSampler) -> "Loops":
        layout = iterate.course.case.layout
        assert layout is not None
        usual = float(iterate.plan.speed.mean())
        longest_s = max(
            (loop.road.length_m / usual + loop.before_s + loop.after_s + stop.duration_s * stop.ends_a_stage)
            for stop in layout.base.stops
            for loop in stop.loops
        )
        linear = Linearisation(iterate, TrustRegion(_TRUST, least_late_s=_LAPS_OF_LATENESS * longest_s))
        found, extras = openings(linear, samples)
        ends = dusks(linear)
        extras |= {("dusk", dusk.day): Extra(dusk.piece, 0.0, -1 / MILLI, least=0.0) for dusk in ends}
        return cls(linear.with_extras(extras), found, ends)

    @property
    def options(self) -> list[Option]:
        return [option for opening in self.openings for option in opening.options]

    def wary(self, doubt: float) -> "Loops":
        """With each lap that is added or taken away costing `doubt` of its driving energy more than it seems to."""
        extras, iterate = dict(self.linear.extras), self.linear.iterate
        used = float(iterate.run.flows.drive_w.mean(axis=0) @ iterate.run.steps.seconds) / iterate.course.pack.full_j
        per_metre = doubt * used / (iterate.timetable.end_m - self.linear.case.start.distance_m)
        for option in self.options:
            for key in (*option.more(), option.fewer):
                extras[key] = replace(
                    extras[key], gain=extras[key].gain - per_metre * option.allowed.loop.road.length_m
                )
        return replace(self, linear=self.linear.with_extras(extras))


def built(loops: Loops, legal: Iterate, failed: list[Counts]) -> Model:
    """A choice may fall short as the `legal` iterate does, but by no more. Those that `failed` are out."""
    model = pyo.ConcreteModel()
    build(model, loops.linear)
    _keep_the_rules(model, loops.linear, legal)
    model.count = pyo.Var(
        [option.name for option in loops.options],
        domain=pyo.Integers,
        bounds={option.name: (option.least, option.most) for option in loops.options},
    )
    model.goes = pyo.Var(range(len(loops.openings)), domain=pyo.Binary)
    model.adds = pyo.Var(range(len(loops.options)), domain=pyo.Binary)
    for family in (laps_add_up, one_way, going_on, stage_hold, loops_close, loops_open, sinking_sun):
        model.add_component(family.__name__, family(model, loops))
    rule_out(model, loops, failed)
    model.cost = pyo.Objective(
        expr=cost(model, loops.linear, _SLACK_WEIGHTS) - METRE_WORTH_S * more_metres(model, loops)
    )
    return model


def more_metres(model: Model, loops: Loops) -> Expression:
    return sum(one.allowed.loop.road.length_m * (model.count[one.name] - one.allowed.count) for one in loops.options)


def _keep_the_rules(model: Model, linear: Linearisation, legal: Iterate) -> None:
    """No distance makes up for a broken rule, so each slack may be little more than it is in `legal`."""
    iterate, soc = linear.iterate, linear.trust.soc_margin * MILLI
    model.under_floor.setub(0.0)
    model.short_at_finish.setub(legal.finish_shortfall * MILLI + soc)
    model.to_go.setub(CLOCK_MARGIN_S)
    for day, slack in model.off_target.items():
        slack.setub(max(abs(legal.target_misses.get(day, 0.0)), TARGET_TOLERANCE) * MILLI + soc)
    for slacks, most in ((model.under_knee, soc), (model.after_closing, CLOCK_MARGIN_S)):
        for slack in slacks.values():
            slack.setub(most)
    for slack in model.over_limit.values():
        slack.setub(LIMIT_MARGIN * MILLI)
    if iterate.plan.dip:
        for point, slack in zip(linear.recovery, model.under_preferred.values(), strict=True):
            slack.setub(max(-point.headroom, 0.0) + soc)


def laps_add_up(model: Model, loops: Loops) -> pyo.Constraint:
    """count[l] = the iterate's count + the laps added at each speed - those taken away."""
    linear, options = loops.linear, loops.options

    def rule(_: Model, index: int) -> Expression:
        one = options[index]
        added = sum(extra(model, linear, key) for key in one.more())
        return model.count[one.name] == one.allowed.count + added - extra(model, linear, one.fewer)

    return pyo.Constraint(range(len(options)), rule=rule)


def one_way(model: Model, loops: Loops) -> pyo.Constraint:
    """Laps are added or taken away, not both:  added <= most * adds[l],  taken away <= most * (1 - adds[l]).

    Otherwise a lap could be slowed down twice over, once as a leg and once by swapping it.
    """
    linear, options = loops.linear, loops.options

    def rule(_: Model, index: int, adding: int) -> Expression:
        one, adds = options[index], model.adds[index]
        if adding:
            return sum(extra(model, linear, key) for key in one.more()) <= (one.most - one.allowed.count) * adds
        return extra(model, linear, one.fewer) <= (one.allowed.count - one.least) * (1 - adds)

    return pyo.Constraint(range(len(options)), (0, 1), rule=rule)


def going_on(model: Model, loops: Loops) -> pyo.Constraint:
    """A car goes on to loops at site s if it drives any:  goes[s] <= new laps <= most * goes[s]."""

    def rule(_: Model, s: int, side: int) -> Expression:
        opening = loops.openings[s]
        new = sum(model.count[one.name] for one in opening.options) - opening.begun
        most = sum(one.most for one in opening.options) - opening.begun
        return new <= most * model.goes[s] if side else model.goes[s] <= new

    return pyo.Constraint(range(len(loops.openings)), (0, 1), rule=rule)


def stage_hold(model: Model, loops: Loops) -> pyo.Constraint:
    """Only then is a stage's hold served:  hold[s] = goes[s] - whether the iterate goes."""

    def rule(_: Model, s: int) -> Expression:
        opening = loops.openings[s]
        return extra(model, loops.linear, opening.hold) == model.goes[s] - opening.goes

    return pyo.Constraint(range(len(loops.openings)), rule=rule)


def loops_close(model: Model, loops: Loops) -> pyo.Constraint:
    """Loops that begin when the car is free, or the stop opens, end by the close:  begins + their time <= close.

    An iterate that goes on to loops has that closing time among its own.
    """
    linear = loops.linear
    rows = [
        (s, by_opening)
        for s, opening in enumerate(loops.openings)
        if not opening.goes and math.isfinite(opening.site.stop.loops_close_s)
        for by_opening in {False, opening.site.stop.opens_s > linear.case.start.time_s}
    ]

    def rule(_: Model, row: int) -> Expression:
        s, by_opening = rows[row]
        opening, stop = loops.openings[s], loops.openings[s].site.stop
        last_hold_s = 0.0 if stop.ends_a_stage else opening.options[0].allowed.loop.after_s
        if by_opening:
            begins_s, ends = (
                stop.opens_s + stop.duration_s * (not stop.ends_a_stage),
                _laps_seconds(model, linear, opening),
            )
        elif opening.piece == opening.node:
            begins_s, ends = opening.time_s, model.late[opening.node] + _laps_seconds(model, linear, opening)
        else:
            begins_s, ends = opening.time_s, model.late[opening.node]
        spare_s = linear.iterate.timetable.racing_seconds(begins_s, stop.loops_close_s) + last_hold_s
        return ends <= spare_s + _FAR_S * (1 - model.goes[s])

    return pyo.Constraint(range(len(rows)), rule=rule)


def loops_open(model: Model, loops: Loops) -> pyo.Constraint:
    """Loops cannot take the place of waiting for a stop to open:  late[free] >= -how long it has been open."""
    linear = loops.linear
    waiting = [
        opening
        for opening in loops.openings
        if not (opening.goes or opening.begun or opening.site.stop.ends_a_stage)
        and opening.site.stop.opens_s > -math.inf
    ]

    def rule(_: Model, row: int) -> Expression:
        opening, stop = waiting[row], waiting[row].site.stop
        open_s = linear.iterate.timetable.racing_seconds(stop.opens_s, opening.time_s) - stop.duration_s
        return model.late[opening.node] >= -max(open_s, 0.0)

    return pyo.Constraint(range(len(waiting)), rule=rule)


def sinking_sun(model: Model, loops: Loops) -> pyo.Constraint:
    """Driving that ends much later gets less sun than the iterate's last:  lost[d] >= slope * later + offset."""
    linear, rows = loops.linear, [(dusk, line) for dusk in loops.dusks for line in dusk.lines]

    def rule(_: Model, row: int) -> Expression:
        dusk, (slope, offset) = rows[row]
        later = model.late[linear.last_node] if dusk.day is None else stage_ends_later(model, linear, dusk.day)
        return extra(model, linear, ("dusk", dusk.day)) >= MILLI * (slope * later + offset)

    return pyo.Constraint(range(len(rows)), rule=rule)


def rule_out(model: Model, loops: Loops, failed: list[Counts]) -> None:
    """More loops are never easier, so some count must be lower than in each choice f that failed.

    count[l] <= failed[f][l] - 1 wherever lower[f, l], and lower[f, l] for at least one l.
    """
    live = [counts for counts in failed if all(counts.get(one.name, 0) <= one.most for one in loops.options)]
    pairs = [(f, one.name) for f in range(len(live)) for one in loops.options]
    most = {one.name: one.most for one in loops.options}
    model.lower = pyo.Var(pairs, domain=pyo.Binary)

    def is_lower(_: Model, f: int, name: str) -> Expression:
        return model.count[name] <= most[name] - (most[name] - live[f].get(name, 0) + 1) * model.lower[f, name]

    model.is_lower = pyo.Constraint(pairs, rule=is_lower)
    model.some_lower = pyo.Constraint(range(len(live)), rule=lambda _, f: sum(model.lower[f, :]) >= 1)


def _laps_seconds(model: Model, linear: Linearisation, opening: Opening) -> Expression:
    keys = [opening.hold, opening.sooner, *(key for one in opening.options for key in (*one.more(), one.fewer))]
    return sum(linear.extras[key].seconds * extra(model, linear, key) for key in keys)
