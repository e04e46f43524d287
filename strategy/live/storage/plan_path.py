"""A plan's path, in a form that the journal can store, so that the race can be compared with it later."""

from dataclasses import dataclass

import numpy as np

from strategy.race.physics import Run
from strategy.telemetry.estimator.stored import StoredArray
from strategy.units import Array


@dataclass(frozen=True, eq=False)
class PlanPath:
    """What a plan expects at its start and after each of its steps. The array's energy is counted from the start."""

    time_s: StoredArray
    distance_m: StoredArray
    soc: StoredArray
    sun_j: StoredArray

    def at(self, time_s: float, values: Array) -> float:
        """Return one of the path's arrays at a time."""
        return float(np.interp(time_s, self.time_s, values))

    def reaches_s(self, distance_m: float) -> float:
        """Return when the plan first reaches a place."""
        after = int(np.clip(np.searchsorted(self.distance_m, distance_m), 1, len(self.time_s) - 1))
        return float(np.interp(distance_m, self.distance_m[after - 1 : after + 1], self.time_s[after - 1 : after + 1]))


def trace_path(run: Run) -> PlanPath:
    steps = run.steps
    return PlanPath(
        time_s=np.append(steps.time_s[0, 0], steps.time_s[1]),
        distance_m=np.append(steps.distance_m[0, 0], steps.distance_m[1]),
        soc=np.append(run.soc[0, 0], run.soc[1]),
        sun_j=add_up_energy_j(run, run.air.sun_w),
    )


def add_up_energy_j(run: Run, watts: Array) -> Array:
    """Return the energy of one of the run's powers, from the start to each point of its path."""
    return np.append(0.0, np.cumsum(watts.mean(axis=0) * run.steps.seconds))
