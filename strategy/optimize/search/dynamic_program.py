"""A forward dynamic programme over place and race clock.

The state is a section of the road and a tick of the race clock. Its value is the most energy that a car can have there
and then: more charge is never worse, so no other car needs to be remembered. The decisions in each section are how
long to stand first, and how many ticks to take over it. A night is a jump in energy when the clock passes a close.
The earliest tick at the finish wins, and following its parents back gives the schedule.

The search never refuses. If no state keeps a rule, those that break it least go on, and SLP decides.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.ranks import LOW_POINT_KM, WEIGHTS
from strategy.optimize.search.coarse_model import CoarseModel
from strategy.optimize.search.grid import Sections
from strategy.optimize.search.pack_energy import Night
from strategy.race.physics import restart_loss
from strategy.rules.stops import Stop
from strategy.units import HOUR, KM, Array, Indices

# A rule may be broken by this much, so that the grid's own error cannot hide a race that is just possible.
_ENERGY_LEEWAY = 0.004
_LIMIT_LEEWAY = 0.002
# The grid cannot land on a target exactly. It may be over by what one more tick of driving uses, at about this power,
# plus this share of the pack for the gaps between its speeds.
_TICK_WORTH_W = 4000.0
_LANDING = 0.02
_MISS_WORTH = 20.0  # the energy that a car would give to be one unit nearer its targets
_MISS_PER_DEPTH_KM = WEIGHTS.recovery / WEIGHTS.aims  # A dip under the floor is counted as a miss, at its own price.
_WIDEST_FRONT_S = 12 * HOUR  # A pack that is still not full this far behind the leader has little to wait for.
_MOST_TICKS = 2000
_FULL = 0.999
_LEAST_STAND_GAIN = 0.001  # of the pack: a stand that gains less is not worth pulling over for


class OutOfTime(Exception):
    """The time for computing has run out."""


@dataclass(frozen=True)
class Front:
    """The states at one place: the best car at each tick after `clock_s`. `energy` is -inf where there is none.

    `missed` is how far the car has been off its targets, or under its floor. It came from tick `parent` of the front
    `before`, by driving at `cruise` or by standing. `stands` is whether that standing was by choice.
    """

    clock_s: float
    energy: Array
    missed: Array
    before: "Front | None" = None
    parent: Indices | None = None
    cruise: Array | None = None
    stands: bool = False

    def part(self, first: int, after: int, tick_s: float) -> "Front":
        ticks = slice(first, after)
        return replace(
            self,
            clock_s=self.clock_s + first * tick_s,
            energy=self.energy[ticks],
            missed=self.missed[ticks],
            parent=None if self.parent is None else self.parent[ticks],
            cruise=None if self.cruise is None else self.cruise[ticks],
        )


@dataclass(frozen=True)
class Schedule:
    """A cruising speed and a time to stand first, for each section that is reached. Times are on the race clock."""

    cruise: list[float]
    stand_s: list[float]
    finish_s: float
    nearly_day: int | None  # a day before the finish, by whose close the car can be almost there
    reserve_s: float  # when the car is first under its floor


def _value(energy: Array, missed: Array) -> Array:
    """Return the value that decides between two cars in the same state."""
    return energy - _MISS_WORTH * missed


class DynamicProgram:
    """Searches the road once for the best speeds. It may not finish, or use the reserve, before `earliest_day`."""

    def __init__(self, sections: Sections, earliest_day: int = 0) -> None:
        self._sections = sections.all
        self._tick_s = sections.tick_s
        self._coarse = CoarseModel(sections)
        self._course = sections.course
        self._case = case = sections.course.case
        self._clock = case.calendar.race_clock
        self._closes = {day: self._clock(case.closes(day)) for day in range(case.first_day, case.last_day)}
        self._deadline_s = self._clock(case.closes(case.last_day)) + case.deadline_s - case.closes(case.last_day)
        self._earliest_s = self._clock(case.calendar.opens(earliest_day)) if earliest_day else -math.inf
        self._widest = min(int(_WIDEST_FRONT_S / self._tick_s), _MOST_TICKS)
        self._floor = float(self._coarse.energy(case.floor)) + sections.grid.margin
        self._finish = float(self._coarse.energy(case.finish_soc)) + sections.grid.margin
        self._starts_moving = case.start.moving and case.opens(case.first_day) <= case.start.time_s
        dip = sections.grid.dip
        self._dip_until_m = dip.until_m if dip else -math.inf
        self._dip_floor = float(self._coarse.energy(dip.soc if dip else case.floor)) + sections.grid.margin
        self._surplus = _LANDING + _TICK_WORTH_W * self._tick_s / self._course.pack.full_j
        quickest = np.array([one.seconds[0] + (one.stop.duration_s if one.stop else 0) for one in self._sections])
        self._quickest_after: list[float] = (quickest.sum() - np.cumsum(quickest)).tolist()

    def run(self, cutoff_s: float) -> Schedule | None:
        """Return the best schedule on the grid, or None if no car finishes as late as `earliest_day`."""
        start_s = self._clock(self._case.opens(self._case.first_day))
        front = Front(start_s, np.array([self._coarse.ready_energy()]), np.zeros(1))
        nearly_day = None
        for index, section in enumerate(self._sections):
            if time.monotonic() > cutoff_s:
                raise OutOfTime
            ready = self._serve_stop(front, section.stop, index) if section.stop else front
            beyond = self._drive(self._stand(ready, index), index)
            if beyond is None:
                return self._backtrack(front, 0, math.inf, None)
            nearly_day = nearly_day or self._day_within_reach(ready, beyond, index)
            front = beyond
        clock_s = self._clocks(front)
        missed = front.missed + np.maximum(self._finish - _ENERGY_LEEWAY - front.energy, 0)
        cost = np.where(clock_s > self._earliest_s, clock_s + WEIGHTS.aims * missed, np.inf)
        if not np.isfinite(cost.min()):
            return None
        tick = int(cost.argmin())
        return self._backtrack(front, tick, float(clock_s[tick]), nearly_day)

    def _clocks(self, front: Front) -> Array:
        return front.clock_s + np.arange(len(front.energy)) * self._tick_s

    def _morning_tick(self, front: Front, day: int) -> int:
        """Return the first tick after the close of `day`."""
        return math.floor((self._closes[day] - front.clock_s) / self._tick_s) + 1

    def _day_within_reach(self, front: Front, beyond: Front, index: int) -> int | None:
        """Return the first car's day, if it may close in this section and the car might just finish in its overrun."""
        overrun_s = self._case.calendar.max_overrun_s
        day = next((day for day, close_s in self._closes.items() if front.clock_s < close_s + overrun_s), None)
        if day is None:
            return None
        line_s = front.clock_s + self._sections[index].seconds[0] + self._quickest_after[index]
        at_the_close = max(front.clock_s + self._sections[index].seconds[-1], beyond.clock_s) > self._closes[day]
        return day if at_the_close and line_s < self._closes[day] + overrun_s + 2 * self._tick_s else None

    def _serve_stop(self, front: Front, stop: Stop, index: int) -> Front:
        """Drop the cars that are too late for a stop, and hold the rest for as long as its rules ask."""
        if math.isfinite(stop.latest_s):
            latest_s = self._clock(stop.latest_s, driving=stop.latest_s < self._day_end(stop.latest_s))
            front = front.part(0, max(int((latest_s - front.clock_s) / self._tick_s) + 2, 1), self._tick_s)
        if stop.is_passed_at(float(self._case.calendar.wall_time(np.array(front.clock_s)))):
            return front
        front = self._hold(self._wait_until(front, index, stop.opens_s), stop, index)
        if stop.night in self._closes:
            return self._stand_until_tick(front, index, self._morning_tick(front, stop.night))
        return self._wait_until(front, index, stop.release_s)

    def _wait_until(self, front: Front, index: int, until_s: float) -> Front:
        wait_s = self._clock(until_s) - front.clock_s if math.isfinite(until_s) else 0.0
        return self._stand_until_tick(front, index, round(wait_s / self._tick_s)) if wait_s > 0 else front

    def _stand_until_tick(self, front: Front, index: int, tick: int) -> Front:
        front = replace(self._stand(front, index, tick + 1), stands=False)
        return front.part(min(max(tick, 0), len(front.energy) - 1), len(front.energy), self._tick_s)

    def _hold(self, front: Front, stop: Stop, index: int) -> Front:
        # A design hold ends with the day, which the first car's does if any does.
        close_s = min((close_s for close_s in self._closes.values() if close_s > front.clock_s), default=math.inf)
        duration_s = stop.duration_s + min(stop.hold_s, max(close_s - front.clock_s - stop.duration_s, 0.0))
        seconds = np.array([[duration_s]])
        rate = self._coarse.parked_rate(index, self._clocks(front)[None] + seconds / 2, tilted=stop.may_tilt)
        energy, missed, under = self._advance(front, rate, seconds, index, on_the_road=False)
        energy = np.where(under <= under.min() + _ENERGY_LEEWAY, energy, -np.inf)
        return Front(front.clock_s + duration_s, energy[0], missed[0], front, np.arange(len(front.energy)))

    def _day_end(self, time_s: float) -> float:
        calendar = self._case.calendar
        return calendar.latest_end_s(calendar.day_of(time_s))

    def _stand(self, front: Front, index: int, fewest: int = 0) -> Front:
        """Let each car stand here and charge, so that it competes for every later tick.

        The front ends at its first full pack, once it has `fewest` ticks. A later car could as well stand further on.
        """
        count = min(max(self._widest, fewest), int((self._deadline_s - front.clock_s) / self._tick_s) + 1)
        count = max(count, 1)
        ticks = np.arange(count)
        energy = np.full(count, -np.inf)
        energy[: len(front.energy)] = front.energy[:count]
        missed = np.zeros(count)
        missed[: len(front.energy)] = front.missed[:count]
        parent = ticks.copy()
        least_missed = front.missed[np.isfinite(front.energy)].min()
        gain = self._coarse.parked_rate(index, front.clock_s + (ticks - 0.5) * self._tick_s) * self._tick_s
        section = self._sections[index]
        if not self._course.case.may_stand_at(section.start_m):
            gain = np.zeros(count)
        is_at_rest = section.stop or (index == 0 and not self._starts_moving)
        stand_cost = 0.0 if is_at_rest else float(restart_loss(self._course, section.cruise[-1])) + _LEAST_STAND_GAIN
        mornings = {self._morning_tick(front, day): day for day in self._closes}

        first = 0
        for after in [*(tick for tick in mornings if 0 < tick < count), count]:
            today = slice(first, after)
            # Less the sun so far, the cars of all ticks compare directly. So the best to stand is a running maximum.
            gained = np.cumsum(gain[today])
            score = _value(energy[today], missed[today]) - gained
            own = np.arange(len(score))
            best = np.maximum.accumulate(np.where(score >= np.maximum.accumulate(score), own, 0))
            stood = np.minimum(energy[today][best] + gained - gained[best], self._coarse.full)
            stood -= np.where(parent[today][best] == ticks[today][best], stand_cost, 0.0)  # unless it stood overnight
            is_better = _value(stood, missed[today][best]) > _value(energy[today], missed[today])
            best = np.where(is_better, best, own)
            energy[today] = np.where(is_better, stood, energy[today])
            missed[today] = missed[today][best]
            parent[today] = parent[today][best]

            is_full = energy[today] >= _FULL * self._coarse.full - stand_cost
            is_last = is_full & (missed[today] <= least_missed) & (ticks[today] >= fewest - 1)
            if is_last.any():
                count = first + int(is_last.argmax()) + 1
                break
            if after < count:  # The day's last car may stand on through the night.
                night = self._coarse.night(mornings[after], index, on_the_road=False)
                dawn, miss, under = self._camp(mornings[after], night, energy[after - 1 : after], section.start_m)
                dawn_missed = missed[after - 1] + miss[0]
                # A night under the floor is no fault of a car that has not yet moved, or that the rules make wait.
                must_stay = index == 0 or (after < fewest and np.isinf(energy[after:]).all())
                may_stay = must_stay or under[0] <= _ENERGY_LEEWAY
                if may_stay and _value(dawn[0], dawn_missed) > _value(energy[after], missed[after]):
                    energy[after] = dawn[0]
                    missed[after] = dawn_missed
                    parent[after] = parent[after - 1]
            first = after
        count = int(np.flatnonzero(np.isfinite(energy[:count]))[-1]) + 1
        return Front(front.clock_s, energy[:count], missed[:count], front, parent[:count], stands=True)

    def _drive(self, front: Front, index: int) -> Front | None:
        """Drive section `index` from each tick at each speed, and keep the best car at each tick of arrival.

        Arrays have a row for each speed and a column for each tick. Return None if the days run out first.
        """
        section = self._sections[index]
        seconds = section.seconds[:, None]
        leaves_s = self._clocks(front)
        rate, excess = self._coarse.driving(index, section.speed[:, None], leaves_s, seconds, front.energy)
        energy, missed, under = self._advance(front, rate, seconds, index, on_the_road=True)
        floor = self._floor_at(leaves_s + seconds, index)
        if section.end_m <= self._dip_until_m:
            arrives = index + 1 == len(self._sections) or self._sections[index + 1].stop
            km = (section.end_m - section.start_m) / KM + (LOW_POINT_KM if arrives else 0.0)
            missed = missed + _MISS_PER_DEPTH_KM * km * np.clip(floor - energy, 0, 1)
            floor = np.minimum(floor, self._dip_floor)
        under = np.maximum(under, floor - np.minimum(energy, front.energy if index == 0 else np.inf))
        fault = np.maximum(np.maximum(under / _ENERGY_LEEWAY, excess / _LIMIT_LEEWAY), 1)  # 1 within the leeway
        in_time = leaves_s + seconds <= self._deadline_s + self._tick_s
        allowed = (fault <= fault.min()) & in_time & np.isfinite(front.energy)
        if not allowed.any():
            return None

        ticks = np.arange(len(front.energy))
        options = np.arange(len(section.ticks))[:, None]
        by_arrival = np.full((len(options), len(ticks) + section.ticks[-1]), -np.inf)
        by_arrival[options, ticks + section.ticks[:, None]] = np.where(allowed, _value(energy, missed), -np.inf)
        alive = np.flatnonzero(np.isfinite(by_arrival.max(axis=0)))
        reached = np.arange(alive[0], alive[-1] + 1)
        option = by_arrival[:, reached].argmax(axis=0)
        parent = np.clip(reached - section.ticks[option], 0, len(ticks) - 1)
        return Front(
            clock_s=front.clock_s + section.seconds[0] + alive[0] * self._tick_s,
            energy=np.where(np.isfinite(by_arrival[option, reached]), energy[option, parent], -np.inf),
            missed=missed[option, parent],
            before=front,
            parent=parent,
            cruise=section.cruise[option],
        )

    def _advance(
        self, front: Front, rate: Array, seconds: Array, index: int, *, on_the_road: bool
    ) -> tuple[Array, Array, Array]:
        """Charge at `rate` for `seconds`. Return the energy, the target misses and a night's depth under the floor."""
        leaves_s = self._clocks(front)
        section = self._sections[index]
        full = self._coarse.full
        energy = np.minimum(front.energy + rate * seconds, full)
        missed = front.missed + np.zeros(rate.shape)
        under = np.where(np.isfinite(energy), 0.0, np.inf)
        for day, close_s in self._closes.items():
            if leaves_s[0] <= close_s < leaves_s[-1] + seconds.max():
                spans = (leaves_s <= close_s) & (leaves_s + seconds > close_s) & np.isfinite(front.energy)
                option, tick = np.nonzero(spans)
                evening_s = close_s - leaves_s[tick]
                dusk = np.minimum(front.energy[tick] + rate[spans] * evening_s, full)
                night = self._coarse.night(day, index, on_the_road=on_the_road)
                dawn, miss, under[spans] = self._camp(
                    day, night, dusk, section.end_m if on_the_road else section.start_m
                )
                energy[spans] = np.minimum(dawn + rate[spans] * (seconds[option, 0] - evening_s), full)
                missed[spans] += miss
        return energy, missed, under

    def _camp(self, day: int, night: Night, dusk: Array, at_m: float) -> tuple[Array, Array, Array]:
        """Return the energy next morning, the miss of the day's target, and how far the night goes under the floor."""
        miss = np.zeros(len(dusk))
        if day in self._case.targets:
            target = float(self._coarse.energy(self._case.targets[day]))
            miss = np.maximum(np.maximum(target - _ENERGY_LEEWAY - dusk, dusk - target - self._surplus), 0)
            # A small surplus is forfeit, so the search spends it on distance instead.
            dusk = np.where(miss > 0, dusk, target)
        dawn = np.maximum(night.morning(dusk), 0)
        under = np.maximum(self._floor - night.lowest(dusk), 0)
        if at_m <= self._dip_until_m:
            return dawn, miss + _MISS_PER_DEPTH_KM * LOW_POINT_KM * np.minimum(under, 1), np.where(under > 1, under, 0)
        return dawn, miss, under

    def _floor_at(self, clock_s: Array, index: int) -> Array:
        """Return the floor at the end of section `index`. The reserve is open to a car that could finish that day."""
        case = self._case
        floor = np.array(self._floor)
        if case.has_reserve:
            ends_s = np.array([*self._closes.values(), np.inf])
            close_s = ends_s[np.searchsorted(ends_s, clock_s)] + case.calendar.max_overrun_s
            last_day = (clock_s + self._quickest_after[index] <= close_s) & (clock_s > self._earliest_s)
            floor = np.where(last_day, self._finish, floor)
        place_m = np.array(self._sections[index].end_m)
        floor = floor + self._course.reserve.at(place_m)
        if self._course.caution.margin.any():
            floor = floor + self._course.caution.margin_at(case.calendar.wall_time(clock_s), place_m)
        return np.asarray(floor)

    def _backtrack(self, front: Front, tick: int, finish_s: float, nearly_day: int | None) -> Schedule:
        """Follow the parents from one tick of the last front back to the start."""
        cruise = []
        stand_s = []
        reserve_s = math.inf
        while front.before is not None and front.parent is not None:
            parent = int(front.parent[tick])
            if front.cruise is not None:
                cruise.append(float(front.cruise[tick]))
                if front.energy[tick] < self._floor - 2 * _ENERGY_LEEWAY:
                    reserve_s = front.clock_s + tick * self._tick_s
            elif front.stands:
                stand_s.append((tick - parent) * self._tick_s)
            front = front.before
            tick = parent
        return Schedule(cruise[::-1], stand_s[::-1], finish_s, nearly_day, reserve_s)
