"""What a driver does about a pack that is off its pace card, so as to end the day with the card's charge.

A first-order estimate says how far to hold a change of speed. The rest of the day is then simulated, to check it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strategy.optimize.card.pacing import SHORTEST_M
from strategy.optimize.card.rest_of_day import SPARE_SOC, CardDay
from strategy.race.card import list_stretches
from strategy.race.physics import TOLERANCE, flows_along, soc_rate
from strategy.race.replay import Replay
from strategy.units import KMH, MINUTE, Array, Mask

OFF_BY = 0.02  # of SoC: about the least that a team's own count can be trusted to
_MOST_STEPS = 6  # whole km/h or mph. A larger change of speed calls for a new plan.
_STAND_MINUTES = (2, 3, 5, 7, 10, 15, 20, 25, 30)  # So does a longer stand.
_AIM = 0.002  # A correction aims to end the day this much above the card's SoC, and never below it.
_MOST_OVER = 0.004  # It may end the day at most this much above.
_TRIES = 3
_LAST_S = 3 * MINUTE  # A correction delays the car by about this much.


@dataclass(frozen=True)
class Correction:
    """What the driver does: add `change` (m/s) to the card's speeds until `until_m`, or else stand for `stand_s`.

    Both are 0 if nothing need be done, because the card's pack would later be full and spill that much sun.
    """

    change: float
    until_m: float
    stand_s: float = 0.0


@dataclass(frozen=True)
class _Change:
    """A change of speed, by step: the new `speed`, its `gain` in the day's last SoC, and whether a limit bars it."""

    speed: Array
    gain: Array
    barred: Mask


class DayCorrections:
    """The corrections for one day of a card, in whole multiples of `step`. None means that a new plan is needed."""

    def __init__(self, card: Replay, day: int, step: float = KMH) -> None:
        self._day = CardDay.of(card, day)
        self._step = step
        self._changes: dict[int, _Change] = {}

    def if_behind(self, distance_m: float) -> Correction | None:
        """Find the smallest slowing, or else the shortest stand, that makes up for a pack that is `OFF_BY` low."""
        day = self._day
        if distance_m >= day.end.distance_m:  # A halt here lasts until the close, so nothing is left to change today.
            return None
        speed = self._day.run.steps.speed
        wanted = OFF_BY + _AIM
        if day.run.draw.curtailed[day.step_leaving(distance_m) :].any():
            left_alone = day.simulate_rest(distance_m, -OFF_BY, speed)
            assert left_alone is not None  # The card is on time.
            if left_alone.legal and left_alone.miss > -_AIM:
                return Correction(0.0, day.end.distance_m)
            wanted = _AIM - left_alone.miss
        for steps in range(1, _MOST_STEPS + 1):
            found = self._hold_change(distance_m, -OFF_BY, -steps, wanted)
            if found:
                return found
        for stand_s in (minutes * MINUTE for minutes in _STAND_MINUTES):
            ending = day.simulate_rest(distance_m, -OFF_BY, speed, stand_s)
            if ending is None:
                break
            if ending.legal and ending.miss >= 0:
                return Correction(0.0, distance_m, stand_s)
        return None

    def if_ahead(self, distance_m: float) -> Correction | None:
        """Find the smallest speeding up that spends the surplus of a pack that is `OFF_BY` high."""
        day = self._day
        if day.run.soc[0, day.step_leaving(distance_m)] + OFF_BY > day.card.course.pack.full_soc:
            return None  # The pack cannot be that high.
        found = (self._hold_change(distance_m, OFF_BY, steps, OFF_BY - _AIM) for steps in range(1, _MOST_STEPS + 1))
        return next(filter(None, found), None)

    def _hold_change(self, distance_m: float, off_by: float, steps: int, wanted: float) -> Correction | None:
        """Hold a change until it has moved the day's last SoC by `wanted`. Return None if that breaks a rule."""
        day = self._day
        first = self._day.step_leaving(distance_m)
        direction = -np.sign(steps)
        if steps not in self._changes:
            self._changes[steps] = self._estimate_change(steps * self._step)
        change = self._changes[steps]
        moved = np.cumsum(change.gain[first:]) * direction
        for _ in range(_TRIES):
            held = slice(first, first + int(np.argmax(moved >= wanted)) + 1)
            if moved.max() < wanted or change.barred[held].any():
                return None
            speed = day.run.steps.speed.copy()
            speed[held] = change.speed[held]
            ending = day.simulate_rest(distance_m, off_by, speed)
            if ending is None:
                return None
            if not SPARE_SOC <= ending.miss <= _MOST_OVER:
                wanted += (_AIM - ending.miss) * direction
            elif ending.legal:
                return Correction(steps * self._step, float(day.run.steps.distance_m[1, held.stop - 1]))
            else:
                return None
        return None

    def _estimate_change(self, change: float) -> _Change:
        """Estimate what a change of speed gains in each step.

        A step's time changes by dt and its SoC by ds. The sun goes by the clock, not the road, so to first order:

        gain = ds - sun here * dt + (sun at the day's end - the net charging that lateness cuts off) * dt

        If the day ends at the close, a late car loses the last of its driving. If the day ends at a place, it loses the
        first of its standing there.
        """
        course = self._day.card.course
        run = self._day.run
        steps = self._day.run.steps
        end = self._day.end
        changed = (steps.wheel_speed > 0) & ~self._in_slow_zone
        speed = np.where(changed, np.maximum(steps.speed + change, KMH), steps.speed)
        delay_s = steps.seconds * np.where(changed, steps.speed / np.maximum(speed, KMH) - 1, 0.0)

        soc = run.soc.mean(axis=0)
        pack_w = run.flows.pack_w.mean(axis=0)
        rate = soc_rate(course, pack_w, soc)
        sun_rate = run.air.sun_w.mean(axis=0) * (soc_rate(course, pack_w - 1, soc) - rate)
        new_rate = soc_rate(course, flows_along(course, steps, run.air, speed).pack_w.mean(axis=0), soc)
        last = steps.time_s[1] > steps.end_s - _LAST_S
        cut_off = rate if end.kind == "camp" else np.zeros(len(rate))
        if self._day.ends_at_a_place:
            arrival_s = steps.time_s[1, steps.speed > 0].max()
            last = (steps.speed > 0) & (steps.time_s[1] > arrival_s - _LAST_S)
            cut_off = np.full(len(rate), self._day.standing_rate)
        at_the_end = np.average((sun_rate - cut_off)[last], weights=steps.seconds[last])
        gain = new_rate * (steps.seconds + delay_s) - rate * steps.seconds + (at_the_end - sun_rate) * delay_s

        slowest = course.cell_speeds[0][steps.cell]
        fastest = course.cell_speeds[1][steps.cell]
        barred = changed & ((speed < slowest - TOLERANCE) | (speed > fastest + TOLERANCE))
        return _Change(speed, gain, barred)

    @cached_property
    def _in_slow_zone(self) -> Mask:
        """Whether each step is under a short speed limit, where the driver keeps to the limit whatever the charge."""
        middle_m = self._day.run.steps.distance_m.mean(axis=0)
        inside = np.zeros(len(middle_m), dtype=bool)
        for part in list_stretches(self._day.card):
            if part.limited and part.length_m < SHORTEST_M:
                inside |= (middle_m > part.from_m) & (middle_m < part.to_m)
        return inside
