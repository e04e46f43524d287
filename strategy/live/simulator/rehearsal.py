"""A simulated race to practise on. Its crew does as it is advised, in a car and a weather that the loop cannot see."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.live.live import Live
from strategy.live.notes import CorrectKm
from strategy.live.simulator.crew import Crew
from strategy.live.simulator.injector import Injector
from strategy.live.simulator.mishaps import Mishap
from strategy.live.simulator.sensors import Row, Sensors, to_frame
from strategy.live.simulator.truth import Truth
from strategy.race.ambient import Posture
from strategy.race.course import Course
from strategy.race.driver import CRAWL
from strategy.race.physics import Air, Flows, air_at, compute_flows, find_supply
from strategy.race.result import Result
from strategy.race.steps import parked_posture
from strategy.rules.phases import Drive, Ended, Stand
from strategy.rules.rulebook import INSTANT_S
from strategy.rules.state import RaceState
from strategy.units import HOUR, KM, KMH, MINUTE, Array

_RECOVERED_SOC = 0.002  # A flat pack has recovered when it is this far above the floor.
_RUNGS = np.linspace(1, 0, 40)  # the shares of the advised speed that are tried with a flat pack
_LONGEST_STEP_S = MINUTE
_LAST_DAY_S = 9 * HOUR  # Within this much driving of the finish, the crew may use the reserve under the floor.
_FORECAST_BEFORE_S = HOUR / 2
_PULLING_UP_S = (10.0, 20.0, 30.0)  # when the last rows come, after the finish line

Reading = tuple[float, float, float, float]  # the speed, volts, amps and sun of a `Row`


class Rehearsal:
    """A simulated car and crew that make telemetry for a `Live`.

    Call `forecast` and `drive` in turn until `is_over`, and give what they return to the `Live`.
    There is a row every `row_s`. `time_s`, `distance_m` and `soc` are the truth, and `floor_s` is the racing time for
    which a flat pack has held the car under its advice. `late_m` is the length of loops that ended too late to count.
    `carried_m` is the road covered on the trailer, and `heard_s` is the true time of the last row that was given out.
    `injector` starts the `mishaps`, and lists what happened.
    """

    def __init__(self, case: Case, seed: int, row_s: float = 10.0, mishaps: Iterable[Mishap] = ()) -> None:
        self.truth = Truth.draw(case, seed)
        self.row_s = row_s
        self.crew = Crew(self.truth.case, seed)
        self.injector = Injector(self.crew, mishaps)
        self._sensors = Sensors(seed)
        self._sound_rows = self._sensors.log(case, [])
        self._course_case = self.crew.case  # the case that `_cached_course` was cut from
        self._cached_course = Course.of(self.crew.case)
        self.soc = case.start.soc
        self.floor_s = 0.0
        self.late_m = 0.0
        self.carried_m = 0.0
        self.heard_s = self.time_s
        self._speed = 0.0
        self._is_flat = False
        self._forecast_day = 0

    @property
    def _case(self) -> Case:
        return self.crew.case

    @property
    def _course(self) -> Course:
        if self._course_case is not self._case:  # The crew has changed its loops or its rides.
            self._course_case = self._case
            self._cached_course = Course.of(self._case, ambient=self._cached_course.ambient)
        return self._cached_course

    @property
    def is_finished(self) -> bool:
        return self.crew.timeline.finished

    @property
    def race_time_h(self) -> float:
        return self.crew.timeline.race_time_s / HOUR if self.is_finished else math.nan

    @property
    def time_s(self) -> float:
        return self.crew.timeline.end_s

    @property
    def distance_m(self) -> float:
        return self.crew.timeline.end_m

    @property
    def is_over(self) -> bool:
        """Whether the car has finished, or the days have run out."""
        return self.is_finished or self.time_s >= self._case.deadline_s - INSTANT_S

    @property
    def state(self) -> RaceState:
        """The truth, as a strategist with perfect instruments would report it."""
        return RaceState(self.distance_m, self.time_s, self.soc, self._speed, self.crew.stop_left_s)

    def report_to(self, live: Live, rows: pd.DataFrame) -> None:
        """Feed `rows` to `live`. At the finish the odometer may be out, but the crew sees the line and says so."""
        live.feed(rows)
        belief = live.belief()
        if self.is_finished and belief.progress.finished_s is None:
            live.tell(CorrectKm(km=(belief.progress.as_driven(live.case).finish_m - 1) / KM))

    def forecast(self, folder: Path) -> Path | None:
        """Write a new forecast into `folder` at the start and on each morning. At other times, return None."""
        day = min(self._case.calendar.day_of(self.time_s + _FORECAST_BEFORE_S), self._case.last_day)
        if day == self._forecast_day:
            return None
        self._forecast_day = day
        path = folder / f"forecast-day{day}.csv"
        self.truth.write_forecast(day, path)
        return path

    def drive(self, advice: Result | None, seconds: float) -> pd.DataFrame:
        """Follow `advice` for the next `seconds`, and return their telemetry as `Live.feed` takes it.

        With None, the crew goes on by the last advice that it heard.
        """
        if advice:
            self.crew.hear(advice, self.state)
        rows = []
        until_s = self.time_s + seconds
        while self.time_s < until_s - INSTANT_S and not self.is_over:
            row_end_s = min(self.time_s + self.row_s, until_s)
            while self.time_s < row_end_s - INSTANT_S and not self.is_over:
                reading = self._step(min(row_end_s - self.time_s, _LONGEST_STEP_S))
            rows.append(Row(self.time_s, *reading, self._odometer_km, self.distance_m))
        if rows and self.is_finished:
            rows += [rows[-1]._replace(time=self.time_s + after_s, speed_kmh=0.0) for after_s in _PULLING_UP_S]
        self._sound_rows = self._sensors.log(self._case, rows)
        logged = self.injector.spoil(self._sound_rows)
        if len(logged):
            self.heard_s = float(logged.index[-1])
        return to_frame(self._case, logged)

    @property
    def clean_rows(self) -> pd.DataFrame:
        """The rows of the last `drive`, as sound sensors and a sound radio would have given them."""
        return to_frame(self._case, self._sound_rows)

    @property
    def _odometer_km(self) -> float:
        return (self.distance_m - self.carried_m) * self.truth.odometer / KM

    def _step(self, seconds: float) -> Reading:
        """Go up to `seconds` on, within one phase of the rulebook."""
        phase = self.crew.next_phase()
        while self.injector.start_next(phase):
            phase = self.crew.next_phase()
        if isinstance(phase, Drive):
            return self._drive(phase, seconds)
        if isinstance(phase, Ended):  # The car stands until the last moment of the race.
            phase = Stand("night", self._case.deadline_s)
        posture = parked_posture(self._case, np.array(self.time_s + INSTANT_S), phase.may_tilt, phase.sealed_until_s)
        end_s = min(self.time_s + seconds, phase.until_s)
        reading = self._run_pack(0.0, Posture(int(posture)), end_s - self.time_s)
        self.crew.timeline.advance(phase, end_s)
        return reading

    def _drive(self, phase: Drive, seconds: float) -> Reading:
        timeline = self.crew.timeline
        end_s = phase.close_s
        if self.time_s > end_s - INSTANT_S:
            end_s = timeline.rulebook.day_end_s(timeline.intent, timeline.day, self.distance_m)
        seconds = min(seconds, end_s - self.time_s)
        if self.crew.is_carried:
            return self._ride(phase, seconds)
        cell = self._course.cell_at(self.distance_m)
        asked = min(self._find_advised_speed(), float(self._course.top_speed[cell]))
        speed = self._limit_by_the_pack(asked)
        to_m = min(self.distance_m + speed * seconds, float(self._course.cell_edges[cell + 1]), phase.to_m)
        to_m = min(to_m, self.injector.find_next_place_m())
        if speed:
            seconds = (to_m - self.distance_m) / speed
        if speed < asked:
            self.floor_s += seconds
        reading = self._run_pack(speed, Posture.DRIVING if speed else Posture.TILTED, seconds)
        self.late_m += self._late_loop_m(self.time_s + seconds, to_m)
        self.crew.drive(phase, self.time_s + seconds, to_m)
        return reading

    def _ride(self, phase: Drive, seconds: float) -> Reading:
        """Go up to `seconds` on by trailer. The car's wheels do not turn."""
        trailer = self.crew.trailer
        speed = trailer.kmh * KMH
        to_m = min(self.distance_m + speed * seconds, phase.to_m, self.crew.unloads_at_m)
        seconds = (to_m - self.distance_m) / speed
        reading = self._run_pack(0.0, Posture.CARRIED if trailer.may_charge else Posture.CARRIED_OFF, seconds)
        self.carried_m += to_m - self.distance_m
        self.crew.drive(phase, self.time_s + seconds, to_m)
        return reading

    def _find_advised_speed(self) -> float:
        plan = self.crew.plan
        segment = int(np.searchsorted(plan.end_m, self.distance_m + self.crew.off_m, side="right"))
        return float(plan.speed[min(segment, len(plan.speed) - 1)])

    def _limit_by_the_pack(self, asked: float) -> float:
        """Return the speed that the car can hold. With a flat pack it goes as fast as the sun alone takes it."""
        case = self._case
        floor = case.floor
        if case.finish_m - self.distance_m < _LAST_DAY_S * asked:
            floor = min(floor, case.finish_soc)
        self._is_flat = self.soc < (floor + _RECOVERED_SOC if self._is_flat else floor)
        if not self._is_flat:
            return asked
        speeds = asked * _RUNGS
        possible = speeds[self._compute_flows(speeds, self._sample_air(Posture.DRIVING, 0.0, 0.0)).pack_w <= 0]
        return float(possible[0]) if len(possible) and possible[0] >= CRAWL else 0.0

    def _late_loop_m(self, time_s: float, to_m: float) -> float:
        """Return the length of any loop that ends on the way to `to_m`, after its stop's loops have closed."""
        sites = self._case.layout.sites if self._case.layout else ()
        closed = (site for site in sites if time_s > site.stop.loops_close_s and site.leave_m > self.distance_m)
        return sum(
            lap.end_m - lap.start_m for site in closed for lap in site.laps if self.distance_m < lap.end_m <= to_m
        )

    def _sample_air(self, posture: Posture, metres: float, seconds: float) -> Air:
        """Return the weather at the middle of the next `metres` and `seconds`."""
        middle_m = np.array([self.distance_m + metres / 2])
        middle_s = np.array([self.time_s + seconds / 2])
        heading = self._course.heading(self._course.cell_at(self.distance_m))
        air = air_at(self._course.ambient, posture, middle_m, middle_s, heading)
        return replace(air, sun_w=air.sun_w * self.injector.array_share)

    def _compute_flows(self, speed: Array, air: Air, posture: Posture = Posture.DRIVING) -> Flows:
        course = self._course
        cell = course.cell_at(self.distance_m)
        connected, grid_w = find_supply(course, np.array([posture]))
        return compute_flows(course, speed, course.slope[cell], air, connected, course.crr_factor[cell], grid_w)

    def _run_pack(self, speed: float, posture: Posture, seconds: float) -> Reading:
        """Run the pack for `seconds` at `speed`, and return what the sensors read."""
        car = self._course.car
        pack = self.injector.pack
        air = self._sample_air(posture, speed * seconds, seconds)
        power = self._compute_flows(np.array([speed]), air, posture)
        pack_w = power.pack_w
        if speed != self._speed:  # The surge goes through the pack on its own, since no row would catch it whole.
            surge_j = car.surge_energy(np.diff(car.kinetic_energy(np.array([self._speed, speed]))))
            self.soc = float(pack.cycle(self.soc, surge_j / _LONGEST_STEP_S, np.array([_LONGEST_STEP_S])).soc[1])
        cycle = pack.cycle(self.soc, pack_w, np.array([seconds]))
        amps = float(cycle.current[0])
        volts = float(pack.ocv(cycle.soc[1]) - cycle.drop_v[0])
        held_back_w = max(volts * amps - float(pack_w[0]), 0.0) if cycle.curtailed[0] else 0.0
        self.soc = float(cycle.soc[1])
        self._speed = speed
        # A full pack turns the charger away before the sun.
        solar_w = max(float(air.sun_w[0]) - max(held_back_w - float(power.grid_w[0]), 0.0), 0.0)
        return speed * self.truth.odometer / KMH, volts, amps + self.truth.offset_a, solar_w
