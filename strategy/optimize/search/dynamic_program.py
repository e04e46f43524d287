"""A dynamic programme over place and race clock.

More charge at the same place and time is never worse, so keeping only the fullest pack at each grid point finds the
best schedule on the grid, wherever the cloud and the camps fall. It never refuses: where nothing on the grid keeps a
rule, those that break it least go on, and the model decides.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.ranks import WEIGHTS
from strategy.optimize.search.coarse_model import CoarseModel, Night
from strategy.optimize.search.grid import Sections
from strategy.race.physics import restart_loss
from strategy.rules.stops import Stop
from strategy.units import HOUR, Array, Indices

# The grid is given the benefit of its own error, so that it cannot hide a race that is just possible.
_ENERGY_LEEWAY, _LIMIT_LEEWAY = 0.004, 0.002
_TICK_WORTH_W = 4000.0  # about the most that a tick's more driving uses: the grid cannot land on a target more closely
_LANDING = 0.02  # the same, for the steps between the speeds tried
_MISS_WORTH = 20.0  # the energy that a car would give to be one unit nearer its targets
# A pack that is still not full this far behind the leader has little to wait for at one place.
_WIDEST_FRONT_S, _MOST_TICKS = 12 * HOUR, 2000
_FULL = 0.999
_BOTHER = 0.001  # the energy that a stand must gain to be worth pulling over for


class OutOfTime(Exception):
    pass


@dataclass(frozen=True)
class Front:
    """The best car at each tick after `clock_s`, at one place. `energy` is minus infinity where there is none.

    `missed` is how far it has been off its targets. It came from tick `parent` of the front `before`, by driving at
    `cruise` or by standing; `stands` is whether that standing was by choice.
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
    """A cruising speed and a time to stand first, for each section that is reached. `finish_s` is on the race clock.

    `nearly_day` is a day before the finish by whose close the car can be almost there. `reserve_s` is when the car is
    first under its floor.
    """

    cruise: list[float]
    stand_s: list[float]
    finish_s: float
    nearly_day: int | None
    reserve_s: float


class DynamicProgram:
    """One pass down the road. Neither the finish nor any use of the reserve may come before `earliest_day`."""

    def __init__(self, sections: Sections, earliest_day: int = 0) -> None:
        self._sections, self._tick_s, self._coarse = sections.all, sections.tick_s, CoarseModel(sections)
        self._course, case = sections.course, sections.course.case
        self._case, self._clock = case, case.calendar.race_clock
        self._start_s = self._clock(case.opens(case.first_day))
        self._closes = {day: self._clock(case.closes(day)) for day in range(case.first_day, case.last_day)}
        self._deadline_s = self._clock(case.closes(case.last_day)) + case.deadline_s - case.closes(case.last_day)
        self._earliest_s = self._clock(case.calendar.opens(earliest_day)) if earliest_day else -math.inf
        self._widest = min(int(_WIDEST_FRONT_S / self._tick_s), _MOST_TICKS)
        self._floor = float(self._coarse.energy(case.floor)) + sections.grid.caution
        self._finish = float(self._coarse.energy(case.finish_soc)) + sections.grid.caution
        self._surplus = _LANDING + _TICK_WORTH_W * self._tick_s / self._course.pack.full_j
        quickest = np.array(
            [section.seconds[0] + (section.stop.duration_s if section.stop else 0) for section in self._sections]
        )
        self._quickest_after: list[float] = (quickest.sum() - np.cumsum(quickest)).tolist()

    def run(self, cutoff_s: float) -> Schedule | None:
        """None if no car on the grid finishes as late as it must. `cutoff_s` is on the monotonic clock."""
        front = Front(self._start_s, np.array([self._coarse.ready_energy()]), np.zeros(1))
        nearly_day = None
        for index, section in enumerate(self._sections):
            if time.monotonic() > cutoff_s:
                raise OutOfTime
            ready = self._serve_stop(front, section.stop, index) if section.stop else front
            nearly_day = nearly_day or self._might_finish_today(ready, index)
            beyond = self._drive(self._stand(ready, index), index)
            if beyond is None:
                return self._backtrack(front, 0, math.inf, None)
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

    def _might_finish_today(self, front: Front, index: int) -> int | None:
        """The day that the first car is in, if it is in the last sections and the line is within that day's hours."""
        overrun_s = self._case.calendar.max_overrun_s
        day = next((day for day, close_s in self._closes.items() if front.clock_s < close_s + overrun_s), None)
        if day is None:
            return None
        line_s = front.clock_s + self._sections[index].seconds[0] + self._quickest_after[index]
        at_the_close = front.clock_s + self._sections[index].seconds[-1] > self._closes[day]
        return day if at_the_close and line_s < self._closes[day] + overrun_s + 2 * self._tick_s else None

    def _serve_stop(self, front: Front, stop: Stop, index: int) -> Front:
        if math.isfinite(stop.latest_s):
            latest_s = self._clock(stop.latest_s, driving=stop.latest_s < self._day_end(stop.latest_s))
            front = front.part(0, max(int((latest_s - front.clock_s) / self._tick_s) + 2, 1), self._tick_s)
        if stop.is_passed_at(float(self._case.calendar.wall_time(np.array(front.clock_s)))):
            return front
        front = self._hold(self._wait_until(front, index, stop.opens_s), stop, index)
        if stop.night in self._closes:
            return self._stand_until_tick(
                front, index, math.floor((self._closes[stop.night] - front.clock_s) / self._tick_s) + 1
            )
        return self._wait_until(front, index, stop.release_s)

    def _wait_until(self, front: Front, index: int, until_s: float) -> Front:
        if not math.isfinite(until_s) or (early_s := self._clock(until_s) - front.clock_s) <= 0:
            return front
        return self._stand_until_tick(front, index, round(early_s / self._tick_s))

    def _stand_until_tick(self, front: Front, index: int, tick: int) -> Front:
        front = replace(self._stand(front, index, tick + 1), stands=False)
        return front.part(min(max(tick, 0), len(front.energy) - 1), len(front.energy), self._tick_s)

    def _hold(self, front: Front, stop: Stop, index: int) -> Front:
        # A design hold ends with the day, which the first car's does if any does.
        close_s = min((close_s for close_s in self._closes.values() if close_s > front.clock_s), default=math.inf)
        duration_s = stop.duration_s + min(stop.hold_s, max(close_s - front.clock_s - stop.duration_s, 0.0))
        leaves_s, seconds = self._clocks(front)[None], np.array([[duration_s]])
        rate = self._coarse.parked_rate(index, leaves_s + seconds / 2, tilted=stop.may_tilt)
        energy, missed, under = self._advance(front, rate, seconds, index, on_the_road=False)
        energy = np.where(under <= under.min() + _ENERGY_LEEWAY, energy, -np.inf)
        return Front(front.clock_s + duration_s, energy[0], missed[0], front, np.arange(len(front.energy)))

    def _day_end(self, time_s: float) -> float:
        calendar = self._case.calendar
        return calendar.closes(calendar.day_of(time_s)) + calendar.max_overrun_s

    def _stand(self, front: Front, index: int, fewest: int = 0) -> Front:
        """With each car free to stand here, as far as the first tick from `fewest` on that has a full pack.

        A later car than that one has nothing that it could not get by standing further on.
        """
        full, least_missed = _FULL * self._coarse.full, front.missed[np.isfinite(front.energy)].min()
        count = min(max(self._widest, fewest), int((self._deadline_s - front.clock_s) / self._tick_s) + 1)
        count = max(count, 1)
        energy, missed, parent = np.full(count, -np.inf), np.zeros(count), np.arange(count)
        energy[: len(front.energy)], missed[: len(front.energy)] = front.energy[:count], front.missed[:count]
        gain = self._coarse.parked_rate(index, front.clock_s + (parent - 0.5) * self._tick_s) * self._tick_s
        mornings = {
            math.floor((close_s - front.clock_s) / self._tick_s) + 1: day for day, close_s in self._closes.items()
        }
        section = self._sections[index]
        pulling_over = 0.0 if section.stop else float(restart_loss(self._course, section.cruise[-1])) + _BOTHER
        first = 0
        for after in [*(tick for tick in mornings if 0 < tick < count), count]:
            today = slice(first, after)
            gained = np.cumsum(gain[today])
            score = energy[today] - _MISS_WORTH * missed[today] - gained
            best = np.maximum.accumulate(np.where(score >= np.maximum.accumulate(score), np.arange(len(score)), 0))
            stood = np.minimum(energy[today][best] + gained - gained[best], self._coarse.full)
            stood -= pulling_over * (parent[today][best] == np.arange(first, after)[best])
            better = stood - _MISS_WORTH * missed[today][best] > energy[today] - _MISS_WORTH * missed[today]
            best = np.where(better, best, np.arange(len(best)))
            energy[today] = np.where(better, stood, energy[today])
            missed[today], parent[today] = missed[today][best], parent[today][best]
            done = (
                (energy[today] >= full - pulling_over)
                & (missed[today] <= least_missed)
                & (np.arange(first, after) >= fewest - 1)
            )
            if done.any():
                count = first + int(done.argmax()) + 1
                break
            if after < count:
                night = self._coarse.night(mornings[after], index, on_the_road=False)
                dawn, miss, under = self._camp(mornings[after], night, energy[after - 1 : after])
                # A car that has not yet moved is not to blame for what the night takes, and one may have to wait.
                allowed = (
                    under[0] <= _ENERGY_LEEWAY or index == 0 or (after < fewest and np.isinf(energy[after:]).all())
                )
                dawn_missed = missed[after - 1] + miss[0]
                if allowed and dawn[0] - _MISS_WORTH * dawn_missed > energy[after] - _MISS_WORTH * missed[after]:
                    energy[after], missed[after], parent[after] = dawn[0], dawn_missed, parent[after - 1]
            first = after
        count = int(np.flatnonzero(np.isfinite(energy[:count]))[-1]) + 1
        return Front(front.clock_s, energy[:count], missed[:count], front, parent[:count], stands=True)

    def _drive(self, front: Front, index: int) -> Front | None:
        """The front beyond section `index`, or None if the days run out first. Arrays are option by tick."""
        section, ticks = self._sections[index], np.arange(len(front.energy))
        seconds, leaves_s = section.seconds[:, None], self._clocks(front)
        rate, excess = self._coarse.driving(index, section.speed[:, None], leaves_s, seconds, front.energy)
        energy, missed, under = self._advance(front, rate, seconds, index, on_the_road=True)
        floor = self._floor_at(leaves_s + seconds, index)
        under = np.maximum(under, floor - np.minimum(energy, front.energy if index == 0 else np.inf))
        fault = np.maximum(np.maximum(under / _ENERGY_LEEWAY, excess / _LIMIT_LEEWAY), 1)
        in_time = leaves_s + seconds <= self._deadline_s + self._tick_s
        allowed = (fault <= fault.min()) & in_time & np.isfinite(front.energy)
        if not allowed.any():
            return None

        options, arrives = np.arange(len(section.ticks))[:, None], ticks + section.ticks[:, None]
        score = np.full((len(options), len(ticks) + section.ticks[-1]), -np.inf)
        score[options, arrives] = np.where(allowed, energy - _MISS_WORTH * missed, -np.inf)
        alive = np.flatnonzero(np.isfinite(score.max(axis=0)))
        reached = np.arange(alive[0], alive[-1] + 1)
        option = score[:, reached].argmax(axis=0)
        parent = np.clip(reached - section.ticks[option], 0, len(ticks) - 1)
        return Front(
            clock_s=front.clock_s + section.seconds[0] + alive[0] * self._tick_s,
            energy=np.where(np.isfinite(score[option, reached]), energy[option, parent], -np.inf),
            missed=missed[option, parent],
            before=front,
            parent=parent,
            cruise=section.cruise[option],
        )

    def _advance(
        self, front: Front, rate: Array, seconds: Array, index: int, *, on_the_road: bool
    ) -> tuple[Array, Array, Array]:
        """After `seconds` at `rate`: the energy, the targets missed, and how far any night went under the floor."""
        leaves_s, full = self._clocks(front), self._coarse.full
        energy = np.minimum(front.energy + rate * seconds, full)
        missed, under = front.missed + np.zeros(rate.shape), np.where(np.isfinite(energy), 0.0, np.inf)
        for day, close_s in self._closes.items():
            if leaves_s[0] <= close_s < leaves_s[-1] + seconds.max():
                spans = (leaves_s <= close_s) & (leaves_s + seconds > close_s) & np.isfinite(front.energy)
                option, tick = np.nonzero(spans)
                evening_s = close_s - leaves_s[tick]
                dusk = np.minimum(front.energy[tick] + rate[spans] * evening_s, full)
                dawn, miss, under[spans] = self._camp(
                    day, self._coarse.night(day, index, on_the_road=on_the_road), dusk
                )
                energy[spans] = np.minimum(dawn + rate[spans] * (seconds[option, 0] - evening_s), full)
                missed[spans] += miss
        return energy, missed, under

    def _camp(self, day: int, night: Night, dusk: Array) -> tuple[Array, Array, Array]:
        """The energy next morning, the miss of the day's target, and how far the night goes under the floor."""
        miss = np.zeros(len(dusk))
        if day in self._case.targets:
            target = float(self._coarse.energy(self._case.targets[day]))
            miss = np.maximum(np.maximum(target - _ENERGY_LEEWAY - dusk, dusk - target - self._surplus), 0)
            # A small surplus is forfeit, so the search spends it on distance instead.
            dusk = np.where(miss > 0, dusk, target)
        return np.maximum(night.morning(dusk), 0), miss, np.maximum(self._floor - night.lowest(dusk), 0)

    def _floor_at(self, clock_s: Array, index: int) -> Array:
        """At the end of section `index`. The reserve is open to a car that could finish that day."""
        case, floor = self._case, np.array(self._floor)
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
        cruise, stand_s, reserve_s = [], [], math.inf
        while front.before is not None and front.parent is not None:
            parent = int(front.parent[tick])
            if front.cruise is not None:
                cruise.append(float(front.cruise[tick]))
                if front.energy[tick] < self._floor - 2 * _ENERGY_LEEWAY:
                    reserve_s = front.clock_s + tick * self._tick_s
            elif front.stands:
                stand_s.append((tick - parent) * self._tick_s)
            front, tick = front.before, parent
        return Schedule(cruise[::-1], stand_s[::-1], finish_s, nearly_day, reserve_s)
