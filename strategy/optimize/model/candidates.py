"""The seven candidate times of each leg in one SLP step, and what each does according to the full physics.

The LP interpolates between the candidates. So it sees the curvature of energy against time, as in separable
programming, and can stop inside the trust region. The LP chooses only each leg's time. How that time is shared among
the leg's segments is settled here first, by a Newton step towards using the least charge.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from strategy.car.limits import excesses
from strategy.optimize.iterate import group_starts
from strategy.optimize.model.pieces import Pieces
from strategy.optimize.model.trust_region import Scope, TrustRegion
from strategy.race.physics import Air, Flows, air_along, flows_along, restart_loss, soc_rate
from strategy.units import Array, Indices

# A leg's candidate times, as fractions of the radius. They are closest near the iterate, where the answer is.
STRETCHES = np.array([-1, -0.4, -0.12, 0, 0.12, 0.4, 1])
CURRENT = 3  # the index of the middle candidate
_SOC_NUDGE = 0.005
_SPEED_NUDGE = (0.003, 0.03)  # the least and the most, as a fraction, for finding a segment's slope and curvature
_RESHAPING = np.array([[2.0], [20.0]])  # times the radius: a segment's short and long step within its leg
_FURTHEST_RESHAPING = 0.25
_LEAST_CURVATURE = 0.1  # of the leg's mean: a segment that coasts has none, and would move without end
_AT_BOUND = 1e-4


class Candidates:
    """The candidates' `speed`, with a row for each candidate and a column for each segment, and their effects.

    `more_seconds`, `more_gain` and `more_excess` are each candidate's change from the iterate, in each driving step.
    The `per_late` and `per_soc` arrays are derivatives by central differences.
    """

    def __init__(self, pieces: Pieces, trust: TrustRegion, scope: Scope) -> None:
        iterate = self._iterate = pieces.iterate
        self._pieces = pieces
        self._trust = trust
        self._course = iterate.course
        self.driving: Indices = np.flatnonzero(iterate.run.steps.speed > 0)
        self._steps = iterate.run.steps[self.driving]
        self._segment = iterate.segment[self.driving]
        self._driven_s = self._by_segment(self._steps.seconds)
        self._soc = iterate.run.soc[:, self.driving].mean(axis=0)
        self._air = self._air_at(0.0)
        self._now = self._flows(self._steps.speed, self._air)
        self._gain_now = self._gain(self._now, self._steps.speed)

        self._nudge_s = nudge_s = max(trust.late_s / 2, 10.0)
        self._early, self._late = (self._flows(self._steps.speed, self._air_at(by)) for by in (-nudge_s, nudge_s))
        late, early = (self._gain(power, self._steps.speed) for power in (self._late, self._early))
        self.gain_per_late: Array = (late - early) / (2 * nudge_s)

        wanted = self._within_reach(self._best_shape()) if scope.legs is None else self._one_speed()
        self.radius = self._leg_max(np.broadcast_to(trust.segment_radius, wanted.shape))
        stretched = np.clip(wanted / (1 + self.radius * STRETCHES[:, None]), *iterate.course.segment_speeds)
        self.speed: Array = np.where(iterate.plan.end_m <= scope.speeds_from_m, iterate.plan.speed, stretched)
        self._speeds = self.speed[:, self._segment]
        self._power = self._flows(self._speeds, self._air)
        self.more_seconds: Array = self._steps.seconds * (self._steps.speed / self._speeds - 1)
        self.more_gain: Array = self._gain(self._power, self._speeds) - self._gain_now

    @cached_property
    def more_excess(self) -> dict[str, Array]:
        now = self._excesses(self._now, self._steps.speed)
        return {name: excess - now[name] for name, excess in self._excesses(self._power, self._speeds).items()}

    @cached_property
    def excess_per_late(self) -> dict[str, Array]:
        early, late = (self._excesses(power, self._steps.speed) for power in (self._early, self._late))
        return {name: (late[name] - early[name]) / (2 * self._nudge_s) for name in early}

    @cached_property
    def excess_per_soc(self) -> dict[str, Array]:
        nudge = min(_SOC_NUDGE, self._trust.soc / 5)
        low, high = (self._excesses(self._now, self._steps.speed, by) for by in (-nudge, nudge))
        return {name: np.minimum(high[name] - low[name], 0) / (2 * nudge) for name in low}

    def _air_at(self, later_s: float) -> Air:
        """Return the weather in the middle of each step, if the car were `later_s` later."""
        steps = self._steps
        middles = replace(steps, time_s=steps.time_s.mean(axis=0) + later_s, distance_m=steps.distance_m.mean(axis=0))
        return air_along(self._course, middles)

    def _flows(self, speed: Array, air: Air) -> Flows:
        return flows_along(self._course, self._steps, air, speed)

    def _gain(self, power: Flows, speed: Array) -> Array:
        seconds = self._steps.seconds * self._steps.speed / speed
        return soc_rate(self._course, power.pack_w, self._soc) * seconds

    def _excesses(self, power: Flows, speed: Array, more_soc: float = 0.0) -> dict[str, Array]:
        return excesses(power.load(self._course, speed, self._soc + more_soc))

    def _by_segment(self, per_step: Array) -> Array:
        return np.bincount(self._segment, per_step, len(self._iterate.plan.speed)).astype(float)

    def _leg_mean(self, values: Array, weights: Array) -> Array:
        """Give each segment the weighted mean over its leg, or its own value if the leg has no weight."""
        leg = self._pieces.leg
        total = np.bincount(leg, weights)[leg]
        return np.where(total > 0, np.bincount(leg, values * weights)[leg] / np.where(total > 0, total, 1), values)

    def _leg_max(self, values: Array) -> Array:
        leg = self._pieces.leg
        return np.maximum.reduceat(values, group_starts(leg))[leg]

    def _one_speed(self) -> Array:
        """Give each leg a single speed: that of its segments that no limit holds down, or else its fastest."""
        speed = self._iterate.plan.speed
        free = speed < self._course.segment_speeds[1] * (1 - _AT_BOUND)
        return self._leg_mean(np.where(free, speed, self._leg_max(speed)), free * 1.0)

    def _best_shape(self) -> Array:
        """Take a Newton step towards the speeds at which one more second gains the same in every segment of a leg."""
        speed = self._iterate.plan.speed
        slowest, fastest = self._course.segment_speeds
        nudge = float(np.clip(self._trust.radius / 2, *_SPEED_NUDGE))
        quicker, slower = self._segment_gains(speed / (1 + np.array([[-nudge], [nudge]])))
        seconds = np.maximum(self._driven_s, 1e-9)
        slope = (slower - quicker) / (2 * nudge * seconds)
        curvature = -(slower + quicker) / (nudge**2 * seconds)
        curvature = np.maximum(curvature, _LEAST_CURVATURE * self._leg_mean(np.abs(curvature), self._driven_s) + 1e-15)

        at_top = speed > fastest * (1 - _AT_BOUND)
        at_bottom = speed < slowest * (1 + _AT_BOUND)
        give = np.where(at_top | at_bottom, 0.0, self._driven_s / curvature)  # how readily a segment's time changes
        price = self._leg_mean(slope, give)  # the Lagrange multiplier that keeps the leg's time the same
        step = -np.clip((slope - price) / curvature, -1, 1) * (self._driven_s > 0)  # in the speed's logarithm
        # A segment keeps its leg's speed unless it gains more by straying than the two changes of speed lose.
        strays = np.log(speed) + step - self._leg_mean(np.log(speed) + step, give)
        dead_band = 2 * restart_loss(self._course, speed) / (curvature * seconds)
        step -= np.clip(strays, -dead_band, dead_band) * (give > 0)

        # The Newton step may leap over a kink in the physics, so a long one is taken only if it beats a short one.
        reaches = np.minimum(_RESHAPING * self._trust.radius, _FURTHEST_RESHAPING)
        short, long = tried = np.clip(speed * np.exp(np.clip(step, -reaches, reaches)), slowest, fastest)
        short_gain, long_gain = self._segment_gains(tried) - price * seconds * (speed / tried - 1)
        held = (at_top & (step > 0)) | (at_bottom & (step < 0))
        return np.asarray(np.where(held, speed * np.exp(step), np.where(long_gain > short_gain, long, short)))

    def _within_reach(self, wanted: Array) -> Array:
        """Scale the `wanted` speeds so that each leg's time stays within half the radius of the iterate's.

        The Newton steps cancel within a leg only while the physics is convex, which it is not for a car that sails.
        If they moved its time by more than the candidates can undo, the LP would have no solution.
        """
        driven = np.clip(wanted, *self._course.segment_speeds)
        longer = self._leg_mean(self._iterate.plan.speed / driven, self._driven_s)
        allowed = np.clip(longer, 1 - self._trust.radius / 2, 1 + self._trust.radius / 2)
        return np.asarray(wanted * longer / allowed)

    def _segment_gains(self, speeds: Array) -> Array:
        """Return the SoC that each segment would gain if it alone changed speed, for each row of `speeds`."""
        worth = self._pieces.worth[1, self.driving]
        by_step = speeds[:, self._segment]
        more_gain = (self._gain(self._flows(by_step, self._air), by_step) - self._gain_now) * worth
        # A second more here also puts all that follows a second later in the sun.
        knock_on = self._by_segment(self.gain_per_late * worth)
        later = (knock_on / 2 - np.cumsum(knock_on)) * self._driven_s * (self._iterate.plan.speed / speeds - 1)
        return np.asarray([self._by_segment(row) for row in more_gain] + later)
