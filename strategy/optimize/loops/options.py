"""The laps that the model may add to an iterate or take from it: where they go in, and what each takes."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from strategy.car.limits import KNEE_CURRENT, excesses
from strategy.case.loops import LoopBounds, list_loop_bounds
from strategy.optimize.iterate import Iterate
from strategy.optimize.model.halts import Extra
from strategy.optimize.model.linearisation import MILLI, Linearisation
from strategy.race.laps import LapSampler
from strategy.race.physics import air_along, flows_along, restart_loss, soc_rate
from strategy.race.steps import make_parked_steps
from strategy.rules.layout import Site
from strategy.rules.stops import Loop

# Of the speed that the iterate has nearby. The first is that speed itself, at which a lap is taken away too.
_SPEED_FACTORS = (1.0, 0.72, 0.84, 0.93, 1.07, 1.18, 1.35)


@dataclass(frozen=True)
class Option:
    """A loop that may be driven `least` to `most` times. A lap at each of `speeds` is an extra, keyed by `more`."""

    allowed: LoopBounds
    least: int
    most: int
    speeds: tuple[float, ...]

    @property
    def name(self) -> str:
        return self.allowed.loop.name

    def more(self) -> list[Hashable]:
        return [("more", self.name, index) for index in range(len(self.speeds))]

    @property
    def fewer(self) -> Hashable:
        return "fewer", self.name


@dataclass(frozen=True)
class Opening:
    """Where a site's laps go in: at the end of `piece` if the iterate drives up to there, and else at its start.

    The iterate is then at `node` at `time_s`. It `goes` if it begins a lap there that it has not begun yet.
    """

    site: Site
    options: list[Option]
    piece: int
    node: int
    time_s: float
    goes: bool

    @property
    def begun(self) -> int:
        return sum(option.allowed.begun for option in self.options)

    @property
    def hold(self) -> Hashable:
        """The key of the hold that a stage's finish asks only of cars that go on to its loops."""
        return "hold", self.site.stop.name

    @property
    def sooner(self) -> Hashable:
        """The key of seconds that are given for nothing, to ask how many a choice lacks."""
        return "sooner", self.site.stop.name


def openings(linear: Linearisation, samples: LapSampler) -> tuple[list[Opening], dict[Hashable, Extra]]:
    found, extras = [], dict[Hashable, Extra]()
    choices = list_loop_bounds(linear.case)
    for site in linear.case.layout.sites if linear.case.layout else ():
        loops = [one for one in choices if one.site is site]
        if all(one.least == one.most for one in loops) or (place := _place(linear, site)) is None:
            continue
        piece, node = place
        opening = Opening(site, [], piece, node, _time_at(linear, node), any(one.count > one.begun for one in loops))
        laps_of = [_laps(linear, samples, opening, one) for one in loops]
        usuals = [next(iter(laps.values())) for laps in laps_of]
        spent_s = [(one.count - one.least) * usual.seconds for one, usual in zip(loops, usuals, strict=True)]
        for one, laps, usual, own_s in zip(loops, laps_of, usuals, spent_s, strict=True):
            # The clock may move only so far, but one of a stop's loops can take the place of all the others.
            more = max(int((linear.trust.late_s + sum(spent_s) - own_s) / usual.seconds), 1)
            least = one.least if len(loops) > 1 else max(one.least, one.count - more)
            option = Option(one, least, min(one.most, one.count + more), tuple(laps))
            extras |= dict(zip(option.more(), laps.values(), strict=True))
            extras[option.fewer] = Extra(piece, -usual.seconds, -usual.gain, least=0.0)
            opening.options.append(option)
        hold_s = 0.0 if opening.begun else site.first_hold_s(loops[0].loop)
        extras[opening.hold] = _put_in(linear, opening, hold_s, hold_s * _standing_rate(linear, opening), None)
        extras[opening.sooner] = replace(_put_in(linear, opening, -1.0, 0.0, 0.0), most=0.0)
        found.append(opening)
    return found, extras


def _place(linear: Linearisation, site: Site) -> tuple[int, int] | None:
    """The piece and the node. None where the iterate drives past, or arrives only as the day ends."""
    timetable, pieces = linear.iterate.timetable, linear.pieces
    if site.stop.kind == "finish":
        return linear.last_node - 1, linear.last_node
    visit = next((visit for visit in timetable.visits if visit.distance_m == site.leave_m), None)
    if visit is None or visit.stop is None or visit.stop.is_passed_at(visit.arrival_s):
        return None
    node = pieces.spell_node[visit.first]
    if site.laps and site.leave_m > linear.case.start.distance_m:
        return node - 1, node
    kinds = [spell.kind for spell in timetable.spells[visit.first : visit.after + 1]]
    served = max((index + 1 for index, kind in enumerate(kinds) if kind in ("stop", "held")), default=0)
    node = pieces.spell_node[visit.first + served]
    return None if kinds[served] == "night" else (node, node)


def _time_at(linear: Linearisation, node: int) -> float:
    time_s = linear.iterate.run.steps.time_s
    return float(time_s[1, -1] if node == linear.last_node else time_s[0, linear.pieces.first_step[node]])


def _laps(linear: Linearisation, samples: LapSampler, opening: Opening, one: LoopBounds) -> dict[float, Extra]:
    """By speed. The sun is that of one moment, since the pieces after it are moved through the sun that they miss."""
    course, loop, soc = samples.course, one.loop, np.array(linear.soc[opening.node] / MILLI)
    usual, holds_s = usual_speed(linear.iterate, one.site, loop), loop.before_s + loop.after_s
    found: dict[float, Extra] = {}
    first = samples.lap(loop, usual, 0.0)
    air = air_along(course, replace(first, time_s=np.full_like(first.time_s, opening.time_s)))
    holds_gain = holds_s * _standing_rate(linear, opening)
    for speed in (usual * factor for factor in _SPEED_FACTORS):
        steps = samples.lap(loop, speed, 0.0)
        power = flows_along(course, steps, air, steps.speed)
        limits = excesses(power.load(course, steps.speed, soc))
        too_fast = any(excess.mean() > 0 for name, excess in limits.items() if name != KNEE_CURRENT)
        is_new = all(not math.isclose(steps.end_s + holds_s, other.seconds) for other in found.values())
        if is_new and not (too_fast and speed > usual):
            gain = float(soc_rate(course, power.pack_w.mean(axis=0), soc) @ steps.seconds) + holds_gain
            gain -= float(restart_loss(course, steps.speed[0])) * (holds_s > 0)
            found[speed] = _put_in(linear, opening, steps.end_s + holds_s, gain, 0.0)
    return found


def usual_speed(iterate: Iterate, site: Site, loop: Loop) -> float:
    """The iterate's speed on its last lap of that loop, or else on the road around its stop."""
    steps, here_m = iterate.run.steps, iterate.course.case.start.distance_m
    laps = [lap for lap in site.laps if lap.loop is loop and lap.end_m > here_m + 1]
    from_m, to_m = site.leave_m - loop.road.length_m, site.leave_m + loop.road.length_m
    if laps:
        from_m, to_m = laps[-1].start_m, laps[-1].end_m
    near = (steps.speed > 0) & (steps.distance_m[1] > from_m) & (steps.distance_m[0] < to_m)
    metres = (steps.distance_m[1] - steps.distance_m[0])[near]
    return float(metres.sum() / (metres / steps.speed[near]).sum())


def _standing_rate(linear: Linearisation, opening: Opening) -> float:
    course = linear.iterate.course
    steps = make_parked_steps(course, opening.site.leave_m, opening.time_s - 1, opening.time_s, tilted=True)
    pack_w = flows_along(course, steps, air_along(course, steps), steps.speed).pack_w
    return float(soc_rate(course, pack_w.mean(), np.array(linear.soc[opening.node] / MILLI)))


def _put_in(linear: Linearisation, opening: Opening, seconds: float, gain: float, least: float | None) -> Extra:
    """What goes in at a piece's start makes that piece later too."""
    later = linear.per_late[opening.piece] / MILLI * seconds * (opening.piece == opening.node)
    return Extra(opening.piece, seconds, gain + later, least)
