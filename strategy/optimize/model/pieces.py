"""An iterate cut into legs and pieces: long where nothing binds, and short where something might.

A *leg* is a run of segments whose time the model chooses as one. A *piece* is a run of steps of one activity within
one leg. Piece `k` goes from *node* `k` to node `k + 1`, and the LP has its states at the nodes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strategy.optimize.iterate import Iterate
from strategy.optimize.model.trust_region import TrustRegion
from strategy.race.physics import soc_rate
from strategy.units import KM, Array, Indices, Mask

_LEG_M = 60 * KM
_FEWEST_LEGS = 12
# Legs are short within these of the floor or a full pack, and of one of the car's limits.
_NEAR_SOC = 0.006
_NEAR_LIMIT = 0.015
_COARSE_RADIUS = 0.05  # A step that may move further than this is too rough for short legs to help.
_SHORT_LEG_M = 4 * KM
_COARSE_SHORT_LEG_M = 15 * KM
_MOST_SHORT_LEGS = 700  # The simplex method's time grows as the square of their number.
_LEAST_SPILL = 1e-7  # marks a step that the pack curtailed, though by less than the steady resistance would show
_SOC_NUDGE = 0.005


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each segment's `leg`, each piece's `first_step`, and the SoC that a full pack `spilled` in each step."""

    iterate: Iterate
    leg: Indices
    first_step: Indices
    spilled: Array

    @classmethod
    def of(cls, iterate: Iterate, trust: TrustRegion, legs: Indices | None = None) -> "Pieces":
        """Cut an iterate into legs and pieces. If `legs` are given, only the pieces are chosen."""
        steps = iterate.run.steps
        spilled = _spilled(iterate)
        natural = _legs(iterate, trust)
        legs = natural if legs is None else legs
        # The pack is lowest or fullest where it turns from charging to giving, so a parked piece does only one.
        parked_and_charging = (steps.speed == 0) & (iterate.run.draw.power_w < 0)
        labels = np.array([natural[iterate.segment], legs[iterate.segment], parked_and_charging, spilled > 0])
        changes = np.flatnonzero(np.diff(labels).any(axis=0)) + 1
        return cls(iterate, legs, np.union1d(changes, iterate.spell_starts[:-1]), spilled)

    def __len__(self) -> int:
        return len(self.first_step)

    @cached_property
    def worth(self) -> Array:
        """What a unit of SoC at each end of each step counts for, against one at the start.

        A fuller pack has a higher voltage, so the same power moves its SoC less, and a difference in SoC does not last.
        """
        draw = self.iterate.run.draw
        nudged = draw.soc.mean(axis=0) + np.array([[-_SOC_NUDGE], [_SOC_NUDGE]])
        low, high = soc_rate(self.iterate.course, draw.power_w, nudged) * draw.seconds
        growth = np.where(self.spilled > 0, 0.0, (high - low) / (2 * _SOC_NUDGE))
        so_far = np.cumsum(growth)
        return np.asarray(np.exp(-np.array([so_far - growth, so_far])))

    @cached_property
    def last_step(self) -> Indices:
        return np.append(self.first_step[1:] - 1, len(self.iterate.run.steps) - 1)

    @cached_property
    def moving(self) -> Mask:
        return self.iterate.run.steps.speed[self.first_step] > 0

    @cached_property
    def spilling(self) -> Mask:
        return self.spilled[self.first_step] > 0

    @cached_property
    def of_step(self) -> Indices:
        """The piece that each step is in."""
        return np.repeat(np.arange(len(self)), self.last_step - self.first_step + 1)

    @cached_property
    def spell_node(self) -> list[int]:
        """The node at which each spell of the timetable begins, and then the last node."""
        nodes: list[int] = np.searchsorted(self.first_step, self.iterate.spell_starts).tolist()
        return nodes

    @cached_property
    def soc(self) -> Array:
        """The SoC at each node."""
        return np.append(self.iterate.run.surge.soc[0, self.first_step], self.iterate.run.soc[1, -1])

    def total(self, per_step: Array) -> Array:
        return np.add.reduceat(per_step, self.first_step, axis=-1)

    def worst(self, per_step: Array) -> Array:
        return np.maximum.reduceat(per_step, self.first_step, axis=-1)

    def so_far(self, per_step: Array) -> Array:
        """Return the running sum, starting again in each piece."""
        running = np.cumsum(per_step, axis=-1)
        return np.asarray(running - (running - per_step)[..., self.first_step[self.of_step]])


def _spilled(iterate: Iterate) -> Array:
    """Return the SoC that a full pack refuses in each step."""
    draw = iterate.run.draw
    offered = soc_rate(iterate.course, draw.power_w, draw.soc.mean(axis=0)) * draw.seconds
    full = draw.curtailed & (draw.power_w < 0) & (draw.current > -0.9999 * iterate.course.pack.max_charge_a)
    return np.where(full, np.maximum(offered - (draw.soc[1] - draw.soc[0]), _LEAST_SPILL), 0.0)


def _legs(iterate: Iterate, trust: TrustRegion) -> Indices:
    """Group the segments into legs, and return each segment's leg."""
    course = iterate.course
    run = iterate.run
    segment = iterate.segment
    starts_m = course.segment_edges[:-1]
    driving = run.steps.speed > 0

    def segments_where(steps: Mask) -> Mask:
        return np.bincount(segment[steps & driving], minlength=len(starts_m)) > 0

    could_be_faster = iterate.plan.speed[segment] < course.segment_speeds[1][segment] * (1 - 1e-4)
    near_floor = run.soc.min(axis=0) < np.maximum(iterate.lowest_allowed, iterate.preferred) + _NEAR_SOC
    near_full = (run.soc.max(axis=0) > course.pack.full_soc - _NEAR_SOC) & could_be_faster
    near_bound = segments_where(near_floor | near_full)
    near_limit = np.zeros(len(starts_m), dtype=bool)
    for excess in iterate.excess.values():
        near_limit |= segments_where(excess > -_NEAR_LIMIT)

    coarse = trust.radius > _COARSE_RADIUS
    limited_m = float(np.diff(course.segment_edges)[near_limit].sum())
    leg_m = np.full(len(starts_m), min(_LEG_M, (course.segment_edges[-1] - starts_m[0]) / _FEWEST_LEGS))
    # A car that can go no slower may be about to stand, and needs places to choose from.
    at_slowest = iterate.plan.speed < course.segment_speeds[0] * (1 + 1e-4)
    leg_m[at_slowest & (course.segment_speeds[0] < course.segment_speeds[1])] = min(leg_m[0], _COARSE_SHORT_LEG_M)
    leg_m[near_bound] = min(leg_m.max(), _COARSE_SHORT_LEG_M if coarse else _SHORT_LEG_M)
    leg_m[near_limit] = min(leg_m.max(), _COARSE_SHORT_LEG_M) if coarse else max(limited_m / _MOST_SHORT_LEGS, 1.0)

    # Counted from the last stop, so that no scrap of a leg is left just after one.
    stops_m = np.array([starts_m[0], *(stop.distance_m for stop in course.case.stops)])
    since_m = starts_m - stops_m[np.searchsorted(stops_m, starts_m, side="right") - 1]
    begins = (np.diff(since_m // leg_m, prepend=-1) != 0) | (np.diff(leg_m, prepend=0) != 0) | (since_m == 0)
    # Charge is worth more or less after a night or a stand than before it, so each has a leg's end on either side.
    for spell, first in zip(iterate.timetable.spells, iterate.spell_starts, strict=False):
        if spell.kind in ("night", "stand"):
            begins[segment[first] : segment[first] + 2] = True
    return np.asarray(np.cumsum(begins) - 1)
