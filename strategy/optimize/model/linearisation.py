"""The linear model of the race around an iterate, as plain numbers. The constraint families read their data here.

For each piece it says how the piece's time and its gain in SoC change with the decisions, and with the car's lateness
and SoC at the piece's start. The effect of speed is piecewise linear, through the points in `candidates.py`. The
other effects are first derivatives. Only constraints that the trust region can reach get a row.

Charge and the excess over a limit are in thousandths, which keeps the coefficients near 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from strategy.car.limits import KNEE_CURRENT
from strategy.optimize.iterate import KNEE_SOC_PER_EXCESS, Iterate
from strategy.optimize.model.candidates import CURRENT, Candidates
from strategy.optimize.model.hours import StopHours
from strategy.optimize.model.nights import Nights
from strategy.optimize.model.pieces import Pieces
from strategy.optimize.model.rates import Rates, Terms
from strategy.optimize.model.slides import Slides
from strategy.optimize.model.stands import Stands
from strategy.optimize.model.trust_region import LIMIT_MARGIN, WHOLE_RACE, Scope, TrustRegion
from strategy.race.physics import soc_rate
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import Array, Indices, Mask

MILLI = 1000.0
_NEAR_SOC = 0.03
_FAR_UNDER = -1e3  # the excess of a step to which a limit does not apply
_DEEPEST_TAPER = 0.9
_INTO_TAPER = np.array([0.05, 0.18, 0.35, 0.55])  # shares of the taper at which its bend is followed


class Response(NamedTuple):
    """The change in one figure of one piece: `offset` at its leg's middle candidate, plus a term for each decision."""

    offset: float
    per_part: Terms
    per_stand: Terms
    per_further: Terms
    per_slide: Terms


@dataclass(frozen=True)
class SocPoint:
    """A moment `share` of the way through a piece, at which the SoC is `headroom` above some level.

    `stand` is the gain for each second of a new stand before the piece, so far as `share` does not count it.
    """

    piece: int
    share: float
    headroom: float
    stand: Terms
    weight: float = 0.0


@dataclass(frozen=True)
class LimitRow:
    """The worst excess over one limit in one piece, and its derivatives with the decisions, lateness and SoC."""

    piece: int
    excess: float
    response: Response
    per_late: float
    per_soc: float
    emptier_node: int


class Linearisation:
    """The coefficients of one LP subproblem. Lists have an item for each piece, unless a comment says otherwise."""

    def __init__(self, iterate: Iterate, trust: TrustRegion, scope: Scope = WHOLE_RACE) -> None:
        self.iterate = iterate
        self.trust = trust
        self.case = iterate.course.case
        self.pieces = pieces = Pieces.of(iterate, trust, scope.legs)
        self.candidates = Candidates(pieces, trust, scope)
        self.piece_indices = range(len(pieces))
        self.last_node = len(pieces)
        self.soc: list[float] = (pieces.soc * MILLI).tolist()  # at each node
        self._piece_leg = pieces.leg[iterate.segment[pieces.first_step]]

        # How the gain depends on the states. A step's gain is scaled by `worth`, to what is left at its piece's end.
        worth_after = pieces.worth[1, pieces.last_step]
        to_the_end = pieces.worth.mean(axis=0) / worth_after[pieces.of_step]
        per_late = self._gain_per_late() * to_the_end
        self.per_late: list[float] = (pieces.total(per_late) * MILLI).tolist()
        self.carried: list[float] = (pieces.worth[0, pieces.first_step] / worth_after).tolist()
        rates = Rates(pieces, trust, pieces.total(per_late))
        self.stands = Stands(rates, scope)
        self.nights = Nights(rates, self.stands, scope)
        self.slides = Slides(rates, scope)
        self.hours = StopHours(pieces, self.stands.by_piece)

        # How the time and the gain depend on the decisions. A step is also later by what those before it have lost.
        step_s = self._every_step(self.candidates.more_seconds)
        step_gain = self._every_step(self.candidates.more_gain) * to_the_end
        step_gain += per_late * (pieces.so_far(step_s) - step_s / 2)
        seconds = pieces.total(step_s)
        self.parts, self._piece_parts = self._parts(seconds)
        self.open_ended = self._open_ended()
        halts = [self.stands.effects, self.nights.effects, self.slides.effects]
        self.seconds = self._responses(seconds, [effects.seconds for effects in halts])
        halt_gains = [_in_milli(effects.gain) for effects in halts]
        self._stand_gain = halt_gains[0]
        self.gain = self._responses(pieces.total(step_gain) * MILLI, halt_gains)

        # Where the pack is full or nearly so. `room` has an item for each node.
        self.room: list[float] = (np.maximum(iterate.course.pack.full_soc - pieces.soc, 0) * MILLI).tolist()
        self.spilled: list[float] = (pieces.total(pieces.spilled) * MILLI).tolist()
        self.tapers = self._tapers()
        self.taper_entries = self._taper_entries()
        near_full = {k for k in self.piece_indices if self.room[k + 1] < trust.soc * MILLI or self.spilled[k]}
        self.may_spill = sorted(near_full | {k for k, _, _ in self.taper_entries})

        # An item for each row of the floor's and the limits' constraints.
        self.floor = self._lowest_points(self._find_floor_levels())
        self.recovery = self._recovery_points()
        above_knee = self._stays_above_knee()
        self.knee = self._lowest_points(np.where(above_knee, iterate.course.pack.knee, -np.inf))
        self.limit_rows = {name: self._limit_rows(name, above_knee) for name in iterate.excess}

    def _every_step(self, per_driving_step: Array) -> Array:
        """Fill in a 0 for each parked step."""
        values = np.zeros((*per_driving_step.shape[:-1], len(self.iterate.run.steps)))
        values[..., self.candidates.driving] = per_driving_step
        return values

    def _taper_entries(self) -> list[tuple[int, float, float]]:
        """List tangents to what each piece that ends near the voltage ceiling would spill, as (piece, slope, from).

        Going a share `y` of the way from the start of the taper to its top spills `-log(1 - y) - y` of that way.
        """
        pack = self.iterate.course.pack
        pieces = self.pieces
        start, top = pack.taper_span(self.iterate.run.draw.current[pieces.last_step])
        near = (start < top) & (start - pieces.soc[1:] < self.trust.soc) & (start < pack.full_soc) & ~pieces.spilling
        entries = []
        for k in np.flatnonzero(near).tolist():
            span = top[k] - start[k]
            now = (pieces.soc[k + 1] - start[k]) / span
            into = min(max(now, 0.0), _DEEPEST_TAPER)
            for y in into + (1 - into) * _INTO_TAPER:
                slope = y / (1 - y)
                more_spill = np.log((1 - into) / (1 - y)) - (y - into)
                entries.append((k, float(slope), float((y - min(now, into) - more_spill / slope) * span * MILLI)))
        return entries

    def _gain_per_late(self) -> Array:
        """Return what each step gains if it is a second later. A parked piece swaps its first second for a new last."""
        run = self.iterate.run
        pieces = self.pieces
        per_late = self._every_step(self.candidates.gain_per_late)
        parked = np.flatnonzero(~self.pieces.moving)
        first = pieces.first_step[parked]
        last = pieces.last_step[parked]
        # Where the pack is impounded or plugged in by the clock, the change comes no later for a later car.
        by_the_clock = np.diff(run.steps.posture, prepend=-1, append=-1) != 0
        by_the_clock[self.iterate.spell_starts] = False
        first = first[~by_the_clock[first]]
        last = last[~by_the_clock[last + 1]]
        per_late[first] -= soc_rate(self.iterate.course, run.flows.pack_w[0, first], run.soc[0, first])
        per_late[last] += soc_rate(self.iterate.course, run.flows.pack_w[1, last], run.soc[1, last])
        return per_late

    def _parts(self, seconds: Array) -> tuple[list[tuple[int, int]], list[list[tuple[int, int]]]]:
        """List the `part` variables as (leg, interval between candidates), and each piece's as (part, interval)."""
        widths = np.zeros((self.pieces.leg[-1] + 1, len(seconds) - 1))
        np.add.at(widths, self._piece_leg, np.diff(seconds, axis=0).T)
        parts: list[tuple[int, int]] = [(leg, interval) for leg, interval in np.argwhere(widths > 1e-6).tolist()]
        of_leg: list[list[tuple[int, int]]] = [[] for _ in widths]
        for part, (leg, interval) in enumerate(parts):
            of_leg[leg].append((part, interval))
        legs = zip(self._piece_leg.tolist(), self.pieces.moving.tolist(), strict=True)
        return parts, [of_leg[leg] if moving else [] for leg, moving in legs]

    def _open_ended(self) -> set[tuple[int, int]]:
        """Find the outermost parts whose bound comes from the trust region, and not from a speed limit."""
        speed = self.candidates.speed
        leg = self.pieces.leg
        slowest, fastest = self.iterate.course.segment_speeds
        quicker = {(one, 0) for one in leg[speed[0] < fastest].tolist()}
        return quicker | {(one, len(speed) - 2) for one in leg[speed[-1] > slowest].tolist()}

    def _responses(
        self, by_candidate: Array, by_halt: list[dict[int, Terms]], only: list[int] | None = None
    ) -> list[Response]:
        """Turn a figure's change at each candidate into a piecewise linear response, for each piece or `only` some.

        `by_halt` has the terms of the stands, of the evenings and of the slides, each by piece.
        """
        offsets = by_candidate[CURRENT].tolist()
        steps = np.diff(by_candidate, axis=0).T.tolist()
        by_stand, by_further, by_slide = by_halt
        return [
            Response(
                offsets[k],
                [(part, steps[k][interval]) for part, interval in self._piece_parts[k]],
                by_stand.get(k, []),
                by_further.get(k, []),
                by_slide.get(k, []),
            )
            for k in (self.piece_indices if only is None else only)
        ]

    def _tapers(self) -> dict[int, tuple[float, float]]:
        """Return, for each spilling piece, the share of a change in SoC that it retains and its gain a second."""
        pieces = self.pieces
        pack = self.iterate.course.pack
        draw = self.iterate.run.draw
        spilling = np.flatnonzero(pieces.spilling)
        if not len(spilling):
            return {}
        nudge = 1e-4
        high, low = (pack.ceiling(np.minimum(draw.soc[0], 1) - by, draw.seconds) for by in (0, nudge))
        step_retains = np.clip((high - low) / nudge + 0 * draw.seconds, 0, 1)
        retained = np.multiply.reduceat(step_retains, pieces.first_step)[spilling]
        last = pieces.last_step[spilling]
        rate = np.where(draw.soc[1, last] < pack.full_soc - 1e-9, pack.soc_rate(draw.current[last]) * MILLI, 0.0)
        return dict(zip(spilling.tolist(), zip(retained.tolist(), rate.tolist(), strict=True), strict=True))

    def _points(self, steps: Indices, sides: Indices, headroom: Array, weights: Array) -> list[SocPoint]:
        """Make a point at the start (side 0) or the end (side 1) of each of `steps`."""
        pieces = self.pieces
        time_s = self.iterate.run.steps.time_s
        piece = pieces.of_step[steps]
        begins_s = time_s[0, pieces.first_step[piece]]
        ends_s = time_s[1, pieces.last_step[piece]]
        shares = (time_s[sides, steps] - begins_s) / np.maximum(ends_s - begins_s, 1e-9)
        columns = piece.tolist(), shares.tolist(), (headroom * MILLI).tolist(), weights.tolist()
        return [
            SocPoint(k, share, room, self._new_stand(k, 1 - share), weight)
            for k, share, room, weight in zip(*columns, strict=True)
        ]

    def _new_stand(self, piece: int, share: float) -> Terms:
        terms = self._stand_gain.get(piece, []) if self.pieces.moving[piece] and share > 0 else []
        return [(stand, gain * share) for stand, gain in terms]

    def _find_floor_levels(self) -> Array:
        """Return the floor in each step. A car that stands until its days run out may drive on, so it ends on that."""
        iterate = self.iterate
        levels = iterate.lowest_allowed.copy()
        if not iterate.timetable.finished and np.isinf(levels[-1]):
            steps = iterate.run.steps[[-1]]
            driving = iterate.floor.while_driving(steps.time_s[0], steps.distance_m[1] + 2 * SAME_PLACE_M)
            levels[-1] = min(driving[0], iterate.run.soc[:, -1].min())
        return levels

    def _lowest_points(self, level: Array) -> list[SocPoint]:
        """Make a point at each piece's end and at its lowest moment, if the trust region lets them reach `level`."""
        pieces = self.pieces
        headroom = self.iterate.run.soc - level
        lowest = headroom.min(axis=0)
        is_lowest_of_piece = lowest <= -pieces.worst(-lowest)[pieces.of_step]
        steps = np.flatnonzero(is_lowest_of_piece & (lowest < self.trust.soc))
        steps = steps[np.diff(pieces.of_step[steps], append=-1) != 0]  # the last of equals
        sides = (headroom[1, steps] <= headroom[0, steps]).astype(int)
        # Nothing can change the SoC that the car starts with, unless it stands first.
        movable = (steps > 0) | (sides > 0) | self.pieces.moving[0]
        ends = pieces.last_step[headroom[1, pieces.last_step] < self.trust.soc]
        moments = np.union1d(2 * steps[movable] + sides[movable], 2 * ends + 1)
        steps, sides = np.divmod(moments, 2)
        return self._points(steps, sides, headroom[sides, steps], np.zeros(len(steps)))

    def _recovery_points(self) -> list[SocPoint]:
        """Make a point wherever the SoC may end under what is preferred, weighted as its soft penalty is."""
        iterate = self.iterate
        headroom = iterate.run.soc[1] - iterate.preferred
        # Steps that are well clear are left to their piece's end, which keeps the model small.
        reach = np.full(len(headroom), min(self.trust.soc, _NEAR_SOC))
        reach[self.pieces.last_step] = self.trust.soc
        steps = np.flatnonzero((iterate.exposure_km > 0) & (headroom < reach))
        return self._points(steps, np.ones(len(steps), dtype=int), headroom[steps], iterate.exposure_km[steps])

    def _stays_above_knee(self) -> Mask:
        """Choose the steps that must stay above the knee. The others keep to its current, which leaves more room."""
        iterate = self.iterate
        knee = self.iterate.course.pack.knee
        if KNEE_CURRENT not in iterate.excess:
            return np.zeros(len(iterate.run.steps), dtype=bool)
        depth = knee + self.trust.knee_band - iterate.run.soc.min(axis=0)
        roomier = depth < KNEE_SOC_PER_EXCESS * iterate.raw_excess[KNEE_CURRENT].max(axis=0)
        return np.asarray((iterate.run.steps.wheel_speed > 0) & (iterate.lowest_allowed < knee) & roomier)

    def _limit_rows(self, name: str, above_knee: Mask) -> list[LimitRow]:
        """Make a row for each piece that the trust region lets reach the limit."""
        pieces = self.pieces
        candidates = self.candidates
        trust = self.trust
        now = np.where(self.iterate.run.steps.is_carried, _FAR_UNDER, self.iterate.raw_excess[name].max(axis=0))
        if name == KNEE_CURRENT:
            holds = ~above_knee & (self.iterate.lowest_allowed < self.iterate.course.pack.knee)
            now = np.where(holds, now, _FAR_UNDER)
        excess = pieces.worst(now)
        by_candidate = pieces.worst(now + self._every_step(candidates.more_excess[name])) - excess
        worst_step = now >= excess[pieces.of_step]
        per_late, per_soc = (
            pieces.total(self._every_step(slopes[name]) * worst_step) / pieces.total(worst_step * 1.0)
            for slopes in (candidates.excess_per_late, candidates.excess_per_soc)
        )
        by_state = np.abs(per_soc) * trust.soc + np.abs(per_late) * trust.late_s
        # A limit that depends on speed alone, as a chopper's bus does, is exact and needs no margin.
        threshold = np.where(by_state, -LIMIT_MARGIN, 1e-6)
        worst_excess = excess + by_candidate.max(axis=0) + by_state
        reached: list[int] = np.flatnonzero(pieces.moving & (worst_excess > threshold)).tolist()
        responses = self._responses(by_candidate * MILLI, [{}, {}, {}], reached) if reached else []
        return [
            LimitRow(
                piece=k,
                excess=float(excess[k]) * MILLI,
                response=response,
                per_late=float(per_late[k]) * MILLI,
                per_soc=float(per_soc[k]),
                emptier_node=k + 1 if self.soc[k + 1] < self.soc[k] else k,
            )
            for k, response in zip(reached, responses, strict=True)
        ]


def _in_milli(terms: dict[int, Terms]) -> dict[int, Terms]:
    return {piece: [(index, value * MILLI) for index, value in row] for piece, row in terms.items()}
