"""The dynamic programme's clock: the racing time of one stage, in ticks of a minute."""

import math
from collections.abc import Mapping

import numpy as np

from strategy.case.case import Case
from strategy.grids import bracket
from strategy.units import DAY, MINUTE, Array

TICK_S = MINUTE  # The race's hours, holds and penalties are mostly whole minutes, so they fall on ticks.
_SAMPLE_S = 20 * MINUTE  # The weather is close to a straight line over this.


class StageClock:
    """Numbers the minutes of racing from `first_day` to `last_day`. A night between them takes no ticks.

    `overruns_s` makes some days longer. The tick at the close of a day is dusk, so its night is in the next step.
    """

    def __init__(self, case: Case, first_day: int, last_day: int, overruns_s: Mapping[int, float]) -> None:
        self.first_day = first_day
        self.last_day = last_day
        self.overruns_s = overruns_s
        self.dusk_ticks: dict[int, int] = {}  # by day, for the nights within the stage
        edges_s: list[float] = []
        edge_ticks: list[int] = []
        middles_s = []
        samples_s = []
        self.last_tick = 0
        for day in range(first_day, last_day + 1):
            close_s = case.closes(day)
            opens_s = close_s - math.ceil((close_s - case.opens(day)) / TICK_S - 1e-6) * TICK_S
            ticks = max(math.ceil((close_s + overruns_s.get(day, 0.0) - opens_s) / TICK_S - 1e-6), 0)
            edges_s += [opens_s, opens_s + ticks * TICK_S]
            edge_ticks += [self.last_tick, self.last_tick + ticks]
            middles_s.append(opens_s + (np.arange(ticks) + 0.5) * TICK_S)
            samples_s.append(np.linspace(opens_s, edges_s[-1], math.ceil(ticks * TICK_S / _SAMPLE_S) + 2))
            self.last_tick += ticks
            if day < last_day:
                self.dusk_ticks[day] = self.last_tick
        # The clock runs on beyond both ends, so that a time outside the stage is plainly early or late.
        self._edges_s = [edges_s[0] - DAY, *edges_s, edges_s[-1] + DAY]
        self._edge_ticks = [-DAY / TICK_S, *edge_ticks, self.last_tick + DAY / TICK_S]
        self.samples_s: Array = np.concatenate(samples_s)  # when to look up the weather
        self.middles_s: Array = np.concatenate(middles_s)
        self.ticks_s: Array = np.append(edges_s[0], self.middles_s + TICK_S / 2)
        self._between = bracket(self.samples_s, self.middles_s)

    def tick_at(self, time_s: float) -> float:
        return float(np.interp(time_s, self._edges_s, self._edge_ticks))

    def integrate(self, rate: Array) -> Array:
        """Turn rates at `samples_s`, on the last axis, into the running total at each tick."""
        before, fraction = self._between
        gains = (rate[..., before] * (1 - fraction) + rate[..., before + 1] * fraction) * TICK_S
        return np.concatenate([np.zeros((*rate.shape[:-1], 1)), np.cumsum(gains, axis=-1)], axis=-1)
