"""The pack as both dynamic programmes see it. Their state is its energy, as a share of full.

Unlike SoC, that changes by the same amount at any voltage, so a gain can be worked out once for every state.
"""

from dataclasses import dataclass

import numpy as np

from strategy.race.course import Course
from strategy.race.physics import Air, State, compute_flows, find_supply, run_steps
from strategy.race.steps import make_parked_steps
from strategy.units import Array, Indices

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


class PackEnergy:
    def __init__(self, course: Course) -> None:
        self._course = course
        volts = course.pack.ocv(_SOCS)
        stored = np.append(0, np.cumsum(volts[1:] + volts[:-1]))
        self._energies: Array = stored / stored[-1]
        self._mean_v = float(np.trapezoid(volts, _SOCS))
        self._ohm = float(np.mean(course.pack.resistance(_SOCS)))
        self.full = float(self.energy(course.pack.full_soc))

    def energy(self, soc: Array | float) -> Array:
        return np.asarray(np.interp(soc, _SOCS, self._energies))

    def soc(self, energy: Array | float) -> Array:
        return np.asarray(np.interp(energy, self._energies, _SOCS))

    def rate(self, pack_w: Array) -> Array:
        """Return the gain a second while the pack gives `pack_w`."""
        pack = self._course.pack
        return pack.soc_rate(pack.open_current(pack_w, np.array(self._mean_v), self._ohm))

    def parked_gain(self, posture: Indices | int, distance_m: Array, time_s: Array) -> Array:
        """Return the gain a second of a car that stands at these places and times."""
        sun_w, _, _, density = self._course.ambient.sample(posture, distance_m, time_s)
        still = np.zeros(1)
        connected, grid_w = find_supply(self._course, np.asarray(posture))
        power = compute_flows(self._course, still, still, Air(sun_w, still, density), connected, grid_w=grid_w)
        return self.rate(power.pack_w)

    def make_nights(self, gained: Array) -> list[Night]:
        """Summarise nights. Each row of `gained` is the running total of one night's gains, with no limit."""
        from_full = self.full + gained - np.maximum(np.maximum.accumulate(gained, axis=1), 0)
        figures = gained[:, -1], np.minimum(gained.min(axis=1), 0), from_full[:, -1], from_full.min(axis=1)
        return [Night(*row) for row in np.transpose(figures).tolist()]

    def ready_energy(self) -> float:
        """Return the energy at the moment when the car may first set off."""
        case = self._course.case
        state = case.rulebook.first_state()
        if state.ready_s <= state.time_s:
            return float(self.energy(case.start.soc))
        here = [stop.sealed_until_s for stop in case.stops if stop.distance_m == state.distance_m]
        hold = make_parked_steps(self._course, state.distance_m, state.time_s, state.ready_s, True, *here)
        return float(self.energy(State.after(run_steps(self._course, hold, State(case.start.soc), empty=0.0)).soc))
