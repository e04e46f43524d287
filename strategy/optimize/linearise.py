"""A trial as a chain of pieces, and how each would answer small changes, priced by the real physics.

A piece is a few steps of one activity. Node `k` is where piece `k` begins. The changes are in each segment's time,
and in how late and how full the car is at each node.
"""

from dataclasses import dataclass, replace

import numpy as np

from strategy.car.limits import Load, excesses
from strategy.optimize.trial import Trial, speed_range
from strategy.race.course import Course
from strategy.race.physics import State, air_along, excesses_along, flows_along, kinetic_gains, soc_rate, surges
from strategy.race.steps import Steps
from strategy.units import KM, MINUTE, Array, Indices, Mask

# Candidate segment times, as fractions of the trust region: close together near the trial, where the answer is.
CANDIDATES = np.array([-1, -0.4, -0.12, 0, 0.12, 0.4, 1])
CURRENT = 3
SOC_MARGIN = 1e-4
LIMIT_MARGIN = 3e-4
_LATE_PER_TRUST_S = 150 * MINUTE
_LONGEST_PIECE_M = 10 * KM
_CHARGING_PIECE_S = 20 * MINUTE
_SOC_NUDGE = 0.005


@dataclass(frozen=True)
class Trust:
    """How far one round may move: segment times by `fraction`, and the rest in proportion.

    `soc_margin` is kept above the floor, for what the model gets wrong. Segments that are still on
    their way somewhere may have a `wider` fraction.
    """

    fraction: float
    soc_margin: float = SOC_MARGIN
    wider: Array | float = 0.0

    @property
    def late_s(self) -> float:
        return self.fraction * _LATE_PER_TRUST_S

    @property
    def soc(self) -> float:
        return 1.5 * self.fraction + 0.005


@dataclass(frozen=True)
class Response:
    """A quantity for each piece: its `value` in the trial, and its change for a second more in each interval
    between candidates, for a second of lateness, and for a unit of SoC."""

    value: Array
    per_interval: Array
    per_late: Array
    per_soc: Array


class Linearised:
    def __init__(self, trial: Trial, trust: Trust) -> None:
        self.trial, self.trust, self.course = trial, trust, trial.course
        course, run, steps = trial.course, trial.run, trial.run.steps
        self._step_segment = np.searchsorted(course.first_cells, steps.cell, side="right") - 1
        self._tapering = self._near_taper()
        self.first_step = self._first_steps()
        self.tapering: Mask = self._tapering[self.first_step]
        self.count = len(self.first_step)
        self.moving: Mask = steps.speed[self.first_step] > 0
        self.segment: Indices = self._step_segment[self.first_step]
        self.spell_node: Indices = np.searchsorted(self.first_step, trial.spell_starts)
        self.soc: Array = np.append(run.surge.soc[0, self.first_step], run.soc[1, -1])
        self.seconds = self.total(steps.seconds)

        length_m = np.diff(course.segment_edges)
        slowest, fastest = speed_range(course)
        self.segment_s: Array = length_m / trial.plan.speed
        times = self.segment_s * (1 + np.maximum(trust.fraction, trust.wider) * CANDIDATES[:, None])
        times = np.clip(
            times, np.minimum(length_m / fastest, self.segment_s), np.maximum(length_m / slowest, self.segment_s)
        )
        self.intervals: Array = np.diff(times, axis=0)
        self.share: Array = np.where(self.moving, self.seconds / self.segment_s[self.segment], 0.0)

        self._stretch = np.where(steps.speed > 0, (times / self.segment_s)[:, self._step_segment], 1.0)
        self._speeds = steps.speed / self._stretch[:, None]
        self._candidates = flows_along(course, steps, run.air, self._speeds)
        self._nudge_s = max(trust.late_s / 2, 10.0)
        self._shifted = [
            flows_along(course, steps, air_along(course, replace(steps, time_s=steps.time_s + shift)), steps.speed)
            for shift in (-self._nudge_s, self._nudge_s)
        ]

    def total(self, per_step: Array) -> Array:
        return np.add.reduceat(per_step, self.first_step, axis=-1)

    def worst(self, per_step_end: Array) -> Array:
        return np.maximum.reduceat(per_step_end.max(axis=-2), self.first_step, axis=-1)

    def gain(self) -> Response:
        """The SoC that each piece adds while the pack has room."""
        run, soc = self.trial.run, self.trial.run.soc.mean(axis=0)

        def gained(pack_w: Array, at_soc: Array = soc) -> Array:
            return soc_rate(self.course, pack_w.mean(axis=-2), at_soc) * run.steps.seconds

        by_candidate = self.total(gained(self._candidates.pack_w) * self._stretch)
        early, late = (self.total(gained(flows.pack_w)) for flows in self._shifted)
        low, high = (self.total(gained(run.flows.pack_w, soc + nudge)) for nudge in (-_SOC_NUDGE, _SOC_NUDGE))
        surge = self.total(soc_rate(self.course, run.surge.power_w, run.surge.soc.mean(axis=0)) * run.surge.seconds)
        return Response(
            by_candidate[CURRENT] + surge,
            self._slopes(by_candidate),
            (late - early) / (2 * self._nudge_s),
            (high - low) / (2 * _SOC_NUDGE),
        )

    def limits(self) -> dict[str, Response]:
        """Each limit's worst excess in each piece. The knee's is given at any SoC."""
        run, car, pack = self.trial.run, self.course.car, self.course.pack
        speed, flows, nudge = run.steps.speed, run.flows, min(_SOC_NUDGE, self.trust.soc / 5)
        by_candidate = excesses(
            Load(car, pack, self._speeds, self._candidates.wheel_w, self._candidates.pack_w, run.soc)
        )
        early, late = (
            excesses(Load(car, pack, speed, moved.wheel_w, moved.pack_w, run.soc)) for moved in self._shifted
        )
        low, high = (
            excesses(Load(car, pack, speed, flows.wheel_w, flows.pack_w, run.soc + step)) for step in (-nudge, nudge)
        )
        actual = excesses_along(self.course, run)
        return {
            name: Response(
                self.worst(actual[name]),
                self._slopes(self.worst(excess)),
                (self.worst(late[name]) - self.worst(early[name])) / (2 * self._nudge_s),
                np.minimum(self.worst(high[name]) - self.worst(low[name]), 0) / (2 * nudge),
            )
            for name, excess in by_candidate.items()
        }

    def values_with(self, course: Course) -> tuple[Array, dict[str, Array]]:
        """Each piece's gain and excesses for another car, driven the same way on the same SoC."""
        run, steps = self.trial.run, self.trial.run.steps
        flows = flows_along(course, steps, air_along(course, steps), steps.speed)
        surge_w, surge_s = surges(course, kinetic_gains(course, steps, State.at(course.case.start)))
        soc = run.soc.mean(axis=0)
        gain = (
            soc_rate(course, flows.pack_w.mean(axis=0), soc) * steps.seconds + soc_rate(course, surge_w, soc) * surge_s
        )
        excess = excesses(Load(course.car, course.pack, steps.speed, flows.wheel_w, flows.pack_w, run.soc))
        return self.total(gain), {name: self.worst(values) for name, values in excess.items()}

    def taper(self) -> tuple[Array, Array]:
        """The most that the voltage ceiling lets each piece end on, and its change for a unit of SoC at the start."""
        pack, nudge = self.course.pack, 1e-4
        if not self.tapering.any():
            return np.full(self.count, np.inf), np.zeros(self.count)
        high, low = (pack.tapered_soc(np.minimum(self.soc[:-1], 1) - step, self.seconds) for step in (0, nudge))
        return np.where(self.tapering, high, np.inf), (high - low) / nudge

    def headroom(self, level: Array) -> Array:
        """At each node, how far the SoC may fall before a piece beside it dips under its `level`."""
        lowest: Array = -self.worst(-self.trial.run.soc) - level
        at_end = (self.soc[1:] <= self.soc[:-1]) | (np.arange(self.count) == 0)
        after = np.where(at_end, np.inf, lowest)
        before = np.where(at_end, lowest, self.soc[1:] - level)
        return np.asarray(np.minimum(np.append(np.inf, before), np.append(after, np.inf)))

    def surge_prices(self) -> tuple[Array, Array]:
        """At the start of each piece, the SoC that a joule of speeding up costs and a joule of slowing returns."""
        (up_w, down_w), (up_s, down_s) = surges(self.course, np.array([1.0, -1.0]))
        soc = self.soc[:-1]
        return -soc_rate(self.course, up_w, soc) * up_s, soc_rate(self.course, down_w, soc) * down_s

    def rate_at(self, step: int, time_s: float, soc: float) -> float:
        """The SoC gained a second in `step`'s activity, were it at another time."""
        steps = self.trial.run.steps[[step]]
        at = replace(steps, time_s=np.array([[time_s]]), distance_m=steps.distance_m[1:])
        return float(soc_rate(self.course, _pack_w(self.course, at), np.array(soc))[0, 0])

    def gain_per_metre(self, nudge_m: float) -> Array:
        """How each parked piece's gain changes with its place."""
        run = self.trial.run
        standing = np.flatnonzero(run.steps.speed == 0)
        steps, per_step = run.steps[standing], np.zeros(len(run.steps))
        back, on = (
            soc_rate(
                self.course,
                _pack_w(self.course, replace(steps, distance_m=steps.distance_m + nudge)),
                run.soc[:, standing],
            )
            for nudge in (-nudge_m, nudge_m)
        )
        per_step[standing] = (on - back).mean(axis=0) * steps.seconds / (2 * nudge_m)
        return self.total(per_step)

    def _slopes(self, by_candidate: Array) -> Array:
        return np.diff(by_candidate, axis=0) / np.maximum(self.intervals[:, self.segment], 1e-9)

    def _near_taper(self) -> Mask:
        """The steps in which a little more charge would meet the voltage ceiling."""
        pack, run = self.course.pack, self.trial.run
        fuller = np.minimum(run.soc[0] + min(self.trust.soc, 0.03), 1)
        return (run.draw.power_w < 0) & (
            -run.draw.power_w / pack.full_v > pack.taper_current(pack.ocv(fuller), run.steps.seconds)
        )

    def _first_steps(self) -> Indices:
        """Pieces are short wherever the floor or the ceiling could bind inside them; a dark night is one piece."""
        steps, charging = self.trial.run.steps, self.trial.run.draw.power_w < 0
        into_m = steps.distance_m.mean(axis=0) - self.course.segment_edges[self._step_segment]
        part = np.where(
            steps.speed > 0, into_m // _LONGEST_PIECE_M, np.where(charging, steps.time_s[0] // _CHARGING_PIECE_S, -1)
        )
        # The taper bends too sharply for one row to cover several steps.
        alone = self._tapering[1:] | self._tapering[:-1]
        changes = np.flatnonzero((np.diff(part) != 0) | (np.diff(self._step_segment) != 0) | alone) + 1
        return np.union1d(changes, self.trial.spell_starts[:-1])


def _pack_w(course: Course, steps: Steps) -> Array:
    air = air_along(course, steps)
    return flows_along(course, steps, air, steps.speed).pack_w
