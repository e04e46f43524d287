"""The dynamic programme's simplified physics, with the weather in look-up tables."""

import numpy as np

from strategy.car.limits import KNEE_CURRENT, Load, excesses
from strategy.optimize.search.grid import Sections
from strategy.optimize.search.pack_energy import Night, PackEnergy
from strategy.race.ambient import Posture
from strategy.race.physics import Air, air_at, compute_flows, find_supply
from strategy.race.steps import make_parked_steps
from strategy.units import MINUTE, Array

_TABLE_STEP_S = 20 * MINUTE  # The sun is close to a straight line over this.
_NIGHT_STRIDE = 3  # of a parked car's steps


class CoarseModel(PackEnergy):
    """The weather at each section through the racing hours, by the race clock, and what it does to the pack."""

    def __init__(self, sections: Sections) -> None:
        self._sections = sections.all
        course = sections.course
        super().__init__(course)
        wall_s, self._clock_s = self._racing_hours()
        self._starts_m = np.array([section.start_m for section in sections.all])[:, None]
        self._middles_m = np.array([(section.start_m + section.end_m) / 2 for section in sections.all])[:, None]
        east, north = np.array([(section.east, section.north) for section in sections.all]).T[..., None]
        postures = np.array([section.posture for section in sections.all])[:, None]
        air = air_at(course.ambient, postures, self._middles_m, wall_s, (east, north))
        self._air_tables = [air.sun_w, air.headwind, air.density]
        if course.car.cda_by_yaw:  # No other car feels a crosswind, and each table takes time to look up.
            self._air_tables.append(air.crosswind)
        self._parked_rate = {
            tilted: self.parked_gain(Posture.TILTED if tilted else Posture.FLAT, self._starts_m, wall_s)
            for tilted in {True, *(stop.may_tilt for stop in course.case.stops)}
        }
        self._nights: dict[int, list[Night]] = {}

    def parked_rate(self, index: int, clock_s: Array, *, tilted: bool = True) -> Array:
        """Return the gain a second, standing at the start of section `index`."""
        return np.asarray(np.interp(clock_s, self._clock_s, self._parked_rate[tilted][index]))

    def driving(self, index: int, speed: Array, leaves_s: Array, seconds: Array, energy: Array) -> tuple[Array, Array]:
        """Return the gain a second in section `index`, and the worst excess over any of the car's limits there."""
        course = self._course
        section = self._sections[index]
        middle_s = leaves_s + seconds / 2
        air = Air(*(np.interp(middle_s, self._clock_s, table[index]) for table in self._air_tables))
        if section.posture != Posture.DRIVING:
            connected, _ = find_supply(course, np.asarray(section.posture))
            rate = self.rate(compute_flows(course, 0 * speed, np.zeros(1), air, connected).pack_w)
            return rate, np.zeros(rate.shape)
        power = compute_flows(course, speed, section.slopes[:, None, None], air, crr_factor=section.crr_factor)
        rate, wheel_w, pack_w = (
            (both[0] + both[1]) / 2 for both in (self.rate(power.pack_w), power.wheel_w, power.moving_pack_w)
        )
        soc = self.soc(energy + rate * seconds / 2)
        worst = np.zeros(pack_w.shape)
        for name, excess in excesses(Load(course.car, course.pack, speed, wheel_w, pack_w, soc)).items():
            applies = soc < course.pack.knee if name == KNEE_CURRENT else True
            worst = np.maximum(worst, np.where(applies, excess, 0.0))
        return rate, worst

    def night(self, day: int, index: int, *, on_the_road: bool) -> Night:
        """Return the night in a camp at the start of section `index` or, if `on_the_road`, along it."""
        if day not in self._nights:
            self._nights[day] = self._nights_of(day)
        return self._nights[day][len(self._sections) + index if on_the_road else index]

    def _racing_hours(self) -> tuple[Array, Array]:
        """Return the times of the tables' columns, on the wall clock and on the race clock."""
        case = self._course.case
        wall_s = []
        clock_s = []
        for day in range(case.first_day, case.last_day + 1):
            opens_s = case.calendar.opens(day)
            length_s = (case.deadline_s if day == case.last_day else case.closes(day) - 1e-3) - opens_s
            since_s = np.linspace(0, length_s, int(length_s / _TABLE_STEP_S) + 2)
            wall_s.append(opens_s + since_s)
            clock_s.append(case.calendar.race_clock(opens_s) + since_s)
        return np.concatenate(wall_s), np.concatenate(clock_s)

    def _nights_of(self, day: int) -> list[Night]:
        """Work out one night at the start of each section, and then at the middle of each."""
        case = self._course.case
        dusk_s = max(case.closes(day), case.start.time_s)
        steps = make_parked_steps(self._course, 0.0, dusk_s, case.opens(day + 1), tilted=True)
        firsts = np.arange(0, len(steps), _NIGHT_STRIDE)
        seconds = np.add.reduceat(steps.seconds, firsts)
        places_m = np.concatenate([self._starts_m, self._middles_m])
        posture = steps.posture[np.minimum(firsts + _NIGHT_STRIDE // 2, len(steps) - 1)]
        rate = self.parked_gain(posture, places_m, steps.time_s[0, firsts] + seconds / 2)
        return self.make_nights(np.cumsum(rate * seconds, axis=1))
