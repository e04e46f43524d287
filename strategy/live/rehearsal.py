"""A simulated race to practise on. Its crew does as it is advised, in a car and a weather that the loop cannot see."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.case.state import RaceState
from strategy.live.truth import Truth
from strategy.race.ambient import Posture
from strategy.race.course import Course
from strategy.race.physics import Air, Flows, air_at, flows
from strategy.race.plan import Plan
from strategy.race.result import Result
from strategy.race.timetable import INSTANT_S
from strategy.units import HOUR, KM, KMH, MINUTE, Array

_CRAWL = 15 * KMH  # Rather than drive slower, the crew pulls over.
_RECOVERED_SOC = 0.002  # above the floor
_RUNGS = np.linspace(1, 0, 40)
_LONGEST_STEP_S = MINUTE
_FORECAST_BEFORE_S = HOUR / 2
_NOISE = {"speed_kmh": 0.3, "battery_v": 0.05, "battery_a": 0.1, "solar_w": 5.0}


class Rehearsal:
    """Call `forecast` and `drive` in turn until `is_over`, and give what they return to a `Live`.

    There is a row every `row_s`. `time_s`, `distance_m` and `soc` are the truth, and `floor_s` is the racing time for
    which a flat pack has held the car under its advice.
    """

    def __init__(self, case: Case, seed: int, row_s: float = 10.0) -> None:
        self.truth, self._row_s = Truth.drawn(case, seed), row_s
        self._case, self._course = self.truth.case, Course.of(self.truth.case)
        self._random = np.random.default_rng([seed, 1])
        self.time_s, self.distance_m, self.soc = case.start.time_s, 0.0, case.start.soc
        self.floor_s, self.race_time_h = 0.0, math.nan
        self._speed, self._late_s, self._is_flat = 0.0, 0.0, False
        self._stops, self._left_s, self._forecast_day = list(case.stops), 0.0, 0

    @property
    def is_over(self) -> bool:
        """The car has finished, in `race_time_h`, or the days have run out."""
        return self.distance_m >= self._case.finish_m or self.time_s >= self._case.deadline_s

    @property
    def state(self) -> RaceState:
        """The truth, as a strategist with perfect instruments would report it."""
        at_stop = bool(self._stops) and self.distance_m >= self._stops[0].distance_m
        return RaceState(self.distance_m, self.time_s, self.soc, self._speed, self._left_s if at_stop else None)

    def forecast(self, folder: Path) -> Path | None:
        """A new file in `folder` at the start and then each morning; otherwise None."""
        day = min(self._case.calendar.day_of(self.time_s + _FORECAST_BEFORE_S), self._case.last_day)
        if day == self._forecast_day:
            return None
        self._forecast_day, path = day, folder / f"forecast-day{day}.csv"
        self.truth.write_forecast(day, path)
        return path

    def drive(self, advice: Result, seconds: float) -> pd.DataFrame:
        """The rows of the next `seconds`, as `Live.feed` takes them. The crew keeps to the plan and its wait."""
        now, plan = advice.figures.now, advice.replay.plan
        wait_s = now.wait_until.timestamp() if now and now.wait_until else -math.inf
        # The crew goes by the loop's km, which may be a little off the road's.
        off_m = advice.replay.course.case.start.distance_m - self.distance_m
        stands = {at_m - off_m: stand_s for at_m, stand_s in plan.stand_s.items() if at_m - off_m > self.distance_m + 1}
        rows, until_s = [], self.time_s + seconds
        while self.time_s < until_s - INSTANT_S and not self.is_over:
            row_end_s = min(self.time_s + self._row_s, until_s)
            while self.time_s < row_end_s - INSTANT_S and not self.is_over:
                if reached := [at_m for at_m in stands if at_m <= self.distance_m]:
                    wait_s = self.time_s + self._left_s + sum(stands.pop(at_m) for at_m in reached)
                reading = self._step(plan, off_m, wait_s, min(row_end_s - self.time_s, _LONGEST_STEP_S))
            rows.append((self.time_s, *reading, self.distance_m * self.truth.odometer / KM))
        frame = pd.DataFrame(rows, columns=["time", *_NOISE, "distance_km"], dtype=float)
        noise = self._random.normal(0, list(_NOISE.values()), (len(frame), len(_NOISE)))
        noise[:, 0] *= frame["speed_kmh"] > 0
        frame[list(_NOISE)] += noise
        times = pd.to_datetime(np.round(frame["time"] * 1000), unit="ms", utc=True)
        return frame.assign(time=times.dt.tz_convert(self._case.calendar.zone))

    def _step(self, plan: Plan, off_m: float, wait_s: float, seconds: float) -> tuple[float, float, float, float]:
        """Up to `seconds` on, or to the next event. Returns what the sensors read."""
        case, calendar = self._case, self._case.calendar
        day = calendar.day_of(self.time_s + INSTANT_S)
        close_s, opens_s = case.closes(day), calendar.opens(day) + self._late_s
        end_s = plan.day_end(self._course, day, self.distance_m) if self._speed else close_s
        stop = self._stops[0] if self._stops else None
        at_stop = stop is not None and self.distance_m >= stop.distance_m
        ready_s = max(opens_s, stop.opens_s if stop and at_stop else wait_s)
        events_s = [at_s - self.time_s for at_s in (ready_s, end_s, calendar.opens(day + 1))]
        seconds = min(seconds, *(until_s for until_s in events_s if until_s > INSTANT_S))
        is_racing = ready_s - INSTANT_S <= self.time_s < end_s - INSTANT_S

        if is_racing and not at_stop:
            return self._drive(plan, off_m, seconds, close_s)
        if is_racing and stop:
            seconds = min(seconds, self._left_s)
            self._left_s -= seconds
            if self._left_s <= INSTANT_S:
                self._stops.pop(0)
        is_flat = stop is not None and at_stop and not stop.may_tilt and self.time_s < close_s
        posture = Posture.FLAT if is_flat else Posture.TILTED
        return self._spend(0.0, Posture.IMPOUNDED if calendar.impounded(np.array(self.time_s)) else posture, seconds)

    def _drive(self, plan: Plan, off_m: float, seconds: float, close_s: float) -> tuple[float, float, float, float]:
        case, course = self._case, self._course
        cell = course.cell_at(self.distance_m)
        segment = min(int(np.searchsorted(plan.end_m, self.distance_m + off_m, side="right")), len(plan.speed) - 1)
        speed = asked = min(float(plan.speed[segment]), float(course.top_speed[cell]))
        floor = min(case.floor, case.finish_soc) if case.finish_m - self.distance_m < 9 * HOUR * asked else case.floor
        self._is_flat = self.soc < floor + _RECOVERED_SOC * self._is_flat
        if self._is_flat:  # The car goes as fast as the sun alone takes it.
            speeds = asked * _RUNGS
            can = self._flows(speeds, self._air(Posture.DRIVING, 0.0, 0.0)).pack_w <= 0
            speed = float(speeds[can.argmax()]) if can.any() and speeds[can.argmax()] >= _CRAWL else 0.0
        goal_m = self._stops[0].distance_m if self._stops else case.finish_m
        to_m = min(float(course.cell_edges[cell + 1]), self.distance_m + speed * seconds)
        seconds = (to_m - self.distance_m) / speed if speed else seconds
        reading = self._spend(speed, Posture.DRIVING if speed else Posture.TILTED, seconds)
        self.distance_m = to_m
        self.floor_s += seconds * (speed < asked)
        self._late_s = case.calendar.late_start(max(self.time_s - close_s, 0.0))
        if to_m >= goal_m and self._stops:
            self._left_s = self._stops[0].duration_s
        elif to_m >= goal_m:
            self.race_time_h = case.calendar.race_clock(self.time_s, driving=True) / HOUR
        return reading

    def _air(self, posture: Posture, metres: float, seconds: float) -> Air:
        course, cell = self._course, self._course.cell_at(self.distance_m)
        middle = np.array([self.distance_m + metres / 2]), np.array([self.time_s + seconds / 2])
        return air_at(course.ambient, posture, *middle, course.heading(cell))

    def _flows(self, speed: Array, air: Air, connected: bool = True) -> Flows:
        course, cell = self._course, self._course.cell_at(self.distance_m)
        return flows(course, speed, course.slope[cell], air, connected, course.crr_factor[cell])

    def _spend(self, speed: float, posture: Posture, seconds: float) -> tuple[float, float, float, float]:
        car, pack = self._course.car, self._course.pack
        air = self._air(posture, speed * seconds, seconds)
        pack_w = self._flows(np.array([speed]), air, posture != Posture.IMPOUNDED).pack_w
        if speed != self._speed:  # It passes through the pack apart, since no row would catch it whole.
            surge_j = car.surge_energy(np.diff(car.kinetic_energy(np.array([self._speed, speed]))))
            self.soc = float(pack.cycle(self.soc, surge_j / _LONGEST_STEP_S, np.array([_LONGEST_STEP_S])).soc[1])
        cycle = pack.cycle(self.soc, pack_w, np.array([seconds]))
        amps, volts = float(cycle.current[0]), float(pack.ocv(cycle.soc[1]) - cycle.drop_v[0])
        held_back_w = max(volts * amps - float(pack_w[0]), 0.0) if cycle.curtailed[0] else 0.0
        self.soc, self.time_s, self._speed = float(cycle.soc[1]), self.time_s + seconds, speed
        solar_w = max(float(air.sun_w[0]) - held_back_w, 0.0)
        return speed * self.truth.odometer / KMH, volts, amps + self.truth.offset_a, solar_w
