"""How good a trial is, when it may break rules."""

from dataclasses import dataclass

import numpy as np

from strategy.optimize.model.electrical import KNEE_SOC_PER_EXCESS
from strategy.optimize.model.energy import SPARE_CHARGE_WORTH
from strategy.optimize.model.timing import OVERRUN_COST
from strategy.optimize.trial import Trial


@dataclass(frozen=True)
class Prices:
    """Seconds that a unit of each kind of fault counts for: more than the fault could buy."""

    soc: float
    limit: float
    clock: float

    def merit(self, trial: Trial) -> float:
        """The race time plus the price of the faults; lower is better."""
        soc = max(trial.floor_shortfall, trial.finish_shortfall) + sum(map(abs, trial.target_misses.values()))
        limit = 0.0
        for name, excess in trial.excess.items():
            if name == "knee_current":
                depth = trial.course.pack.knee - trial.run.soc.min(axis=0)
                soc += float(np.minimum(depth, KNEE_SOC_PER_EXCESS * excess).max(initial=0.0))
            else:
                first_steps = np.searchsorted(trial.run.steps.cell, trial.course.first_cells)
                limit += float(np.maximum(np.maximum.reduceat(excess, first_steps), 0).sum())
        lateness_s = sum(late_s for _, late_s in trial.late_stops) + trial.finish_lateness_s
        overrun_s = sum(seconds for day, seconds in trial.timetable.overrun_s.items() if day < trial.timetable.day)
        faults_s = self.soc * soc + self.limit * limit + self.clock * lateness_s
        tie_breaks_s = OVERRUN_COST * overrun_s - SPARE_CHARGE_WORTH * float(trial.run.soc[1, -1])
        return trial.race_time_s + tie_breaks_s + faults_s


def standing(trial: Trial) -> float:
    """For ranking legal trials. A target is not to be shaved for speed, even within its tolerance."""
    return Prices(soc=3e4, limit=0.0, clock=0.0).merit(trial)
