"""The search's rough physics. It counts the pack's energy, as a share of full, since that gains the same at any SoC."""

from dataclasses import dataclass

import numpy as np

from strategy.car.limits import KNEE_CURRENT, Load, excesses
from strategy.optimize.search.grid import Sections
from strategy.race.ambient import Posture
from strategy.race.physics import Air, State, air_at, flows, run_steps, supply
from strategy.race.steps import parked
from strategy.units import MINUTE, Array, Indices

_TABLE_STEP_S = 20 * MINUTE  # The sun is close to a straight line over this.
_NIGHT_STRIDE = 3  # of a parked car's steps
_SOCS = np.linspace(0, 1, 41)


@dataclass(frozen=True)
class Night:
    """A night in camp: its whole `gain` and its deepest `dip` while the pack has room, and the same from full."""

    gain: float
    dip: float
    end_from_full: float
    lowest_from_full: float

    def lowest(self, energy: Array) -> Array:
        return np.asarray(np.minimum(energy + self.dip, self.lowest_from_full))

    def morning(self, energy: Array) -> Array:
        return np.asarray(np.minimum(energy + self.gain, self.end_from_full))


class CoarseModel:
    """The weather at each section through the racing hours, by the race clock, and what it does to the pack."""

    def __init__(self, sections: Sections) -> None:
        self._sections, self._course = sections.all, sections.course
        course, case, pack = sections.course, sections.course.case, sections.course.pack
        volts = pack.ocv(_SOCS)
        stored = np.append(0, np.cumsum(volts[1:] + volts[:-1]))
        self._energies: Array = stored / stored[-1]
        self._mean_v, self._ohm = float(np.trapezoid(volts, _SOCS)), float(np.mean(pack.resistance(_SOCS)))
        self.full = float(self.energy(pack.full_soc))

        wall_s, self._clock_s = self._racing_hours()
        self._starts_m = np.array([section.start_m for section in sections.all])[:, None]
        self._middles_m = np.array([(section.start_m + section.end_m) / 2 for section in sections.all])[:, None]
        east, north = np.array([(section.east, section.north) for section in sections.all]).T[..., None]
        air = air_at(course.ambient, Posture.DRIVING, self._middles_m, wall_s, (east, north))
        self._air_tables = [air.sun_w, air.headwind, air.density]
        if course.car.cda_by_yaw:  # No other car feels a crosswind, and each table takes time to look up.
            self._air_tables.append(air.crosswind)
        self._parked_rate = {
            tilted: self._standing(Posture.TILTED if tilted else Posture.FLAT, self._starts_m, wall_s)
            for tilted in {True, *(stop.may_tilt for stop in case.stops)}
        }
        self._nights: dict[int, list[Night]] = {}

    def energy(self, soc: Array | float) -> Array:
        return np.asarray(np.interp(soc, _SOCS, self._energies))

    def ready_energy(self) -> float:
        """When the car may first set off."""
        case = self._course.case
        soc, opens_s = case.start.soc, case.opens(case.first_day)
        if opens_s > case.start.time_s:
            hold = parked(self._course, case.start.distance_m, case.start.time_s, opens_s, tilted=True)
            soc = State.after(run_steps(self._course, hold, State(soc), empty=0.0)).soc
        return float(self.energy(soc))

    def parked_rate(self, index: int, clock_s: Array, *, tilted: bool = True) -> Array:
        """The gain a second, standing at the start of section `index`."""
        return np.asarray(np.interp(clock_s, self._clock_s, self._parked_rate[tilted][index]))

    def driving(self, index: int, speed: Array, leaves_s: Array, seconds: Array, energy: Array) -> tuple[Array, Array]:
        """The gain a second in section `index`, and the most by which any of the car's limits is exceeded there."""
        course, section, middle_s = self._course, self._sections[index], leaves_s + seconds / 2
        air = Air(*(np.interp(middle_s, self._clock_s, table[index]) for table in self._air_tables))
        power = flows(course, speed, section.slopes[:, None, None], air, crr_factor=section.crr_factor)
        rate, wheel_w, pack_w = (
            (both[0] + both[1]) / 2 for both in (self._rate(power.pack_w), power.wheel_w, power.moving_pack_w)
        )
        soc = np.interp(energy + rate * seconds / 2, self._energies, _SOCS)
        worst = np.zeros(pack_w.shape)
        for name, excess in excesses(Load(course.car, course.pack, speed, wheel_w, pack_w, soc)).items():
            worst = np.maximum(worst, excess * (soc < course.pack.knee) if name == KNEE_CURRENT else excess)
        return rate, worst

    def night(self, day: int, index: int, *, on_the_road: bool) -> Night:
        """For a camp at the start of section `index`, or somewhere along it."""
        if day not in self._nights:
            self._nights[day] = self._nights_of(day)
        return self._nights[day][index + on_the_road * len(self._sections)]

    def _racing_hours(self) -> tuple[Array, Array]:
        """Moments through each day, by the wall and by the race clock."""
        case, wall_s, clock_s = self._course.case, [], []
        for day in range(case.first_day, case.last_day + 1):
            opens_s = case.calendar.opens(day)
            length_s = (case.deadline_s if day == case.last_day else case.closes(day) - 1e-3) - opens_s
            since_s = np.linspace(0, length_s, int(length_s / _TABLE_STEP_S) + 2)
            wall_s.append(opens_s + since_s)
            clock_s.append(case.calendar.race_clock(opens_s) + since_s)
        return np.concatenate(wall_s), np.concatenate(clock_s)

    def _standing(self, posture: Indices | int, distance_m: Array, time_s: Array) -> Array:
        sun_w, _, _, density = self._course.ambient.sample(posture, distance_m, time_s)
        still = np.zeros(1)
        connected, grid_w = supply(self._course, np.asarray(posture))
        return self._rate(
            flows(self._course, still, still, Air(sun_w, still, density), connected, grid_w=grid_w).pack_w
        )

    def _rate(self, pack_w: Array) -> Array:
        pack = self._course.pack
        return pack.soc_rate(pack.open_current(pack_w, np.array(self._mean_v), self._ohm))

    def _nights_of(self, day: int) -> list[Night]:
        case = self._course.case
        dusk_s = max(case.closes(day), case.start.time_s)
        steps = parked(self._course, 0.0, dusk_s, case.opens(day + 1), tilted=True)
        firsts = np.arange(0, len(steps), _NIGHT_STRIDE)
        seconds = np.add.reduceat(steps.seconds, firsts)
        places_m = np.concatenate([self._starts_m, self._middles_m])
        posture = steps.posture[np.minimum(firsts + _NIGHT_STRIDE // 2, len(steps) - 1)]
        gained = np.cumsum(self._standing(posture, places_m, steps.time_s[0, firsts] + seconds / 2) * seconds, axis=1)
        from_full = self.full + gained - np.maximum(np.maximum.accumulate(gained, axis=1), 0)
        figures = gained[:, -1], np.minimum(gained.min(axis=1), 0), from_full[:, -1], from_full.min(axis=1)
        return [Night(*row) for row in np.transpose(figures).tolist()]
