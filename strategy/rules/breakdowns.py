"""The `race.breakdowns` table: unplanned halts as random events, and the draw of one team's halts in one race."""

import math
from statistics import NormalDist
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from strategy.files.document import UNSET
from strategy.files.spec import KeyProblem, Spec
from strategy.messages import Message
from strategy.units import HOUR, MINUTE, Array

MOST_MINUTES_PER_HOUR = 15
_STREAM = 2  # This keeps the halts independent of the weather that has the same seed.

HaltMinutes = Annotated[float, Field(strict=True, ge=1, le=600)]
Spread = Annotated[float, Field(strict=True, ge=0, le=2)]  # a standard deviation, as a share of the mean
ExtraMinutes = Annotated[float, Field(strict=True, ge=0, le=120)]


class DrawnHalts(NamedTuple):
    """The time that one team loses in one race. Each halt comes after `driven_s` of driving, and takes `length_s`."""

    driven_s: Array
    length_s: Array
    stop_extra_s: float | None  # at each control stop; None keeps the race's own figure


class Breakdowns(Spec):
    """How often a team halts, for how long, and what it loses at a control stop."""

    halts_per_hour: Annotated[float, Field(strict=True, ge=0, le=2)]
    mean_minutes: HaltMinutes
    median_minutes: HaltMinutes | None = None  # By default it is half of the mean.
    team_spread: Spread = 0.0
    stop_extra_minutes: ExtraMinutes | None = None
    stop_spread: Spread = 0.0

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.median_minutes and self.median_minutes > self.mean_minutes:
            text = "is above mean_minutes, which is {mean:g}. Lower it."
            raise KeyProblem("median_minutes", "halt_median_above_mean", text, mean=self.mean_minutes)
        if self.minutes_per_hour > MOST_MINUTES_PER_HOUR:
            text = "and mean_minutes make {lost:g} minutes for each hour of driving, and the most is {most}. Lower one."
            lost = self.minutes_per_hour
            raise KeyProblem("halts_per_hour", "halts_too_long", text, lost=lost, most=MOST_MINUTES_PER_HOUR)
        return self

    @property
    def minutes_per_hour(self) -> float:
        """The mean time lost for each hour of driving, which is what a plan allows for."""
        return self.halts_per_hour * self.mean_minutes

    def find_length_s(self, quantile: float) -> float:
        """Return the length that this share of the halts are shorter than."""
        median_minutes, sigma = self._fit_log_normal()
        return median_minutes * MINUTE * math.exp(sigma * NormalDist().inv_cdf(quantile))

    def _fit_log_normal(self) -> tuple[float, float]:
        """Return the median minutes of a halt, and the standard deviation of their logarithm."""
        median_minutes = self.median_minutes or self.mean_minutes / 2
        return median_minutes, math.sqrt(2 * math.log(self.mean_minutes / median_minutes))

    def draw(self, seed: int, driving_s: float) -> DrawnHalts:
        """Draw a team, and then its halts in the first `driving_s` of driving. A longer race only adds later halts.

        The team's rate of halts and its time at a stop are gamma-distributed. Its halts are a Poisson process, and
        their lengths are log-normal.
        """
        random = np.random.default_rng([seed, _STREAM])
        halts_per_s = self.halts_per_hour / HOUR * _draw_factor(random, self.team_spread)
        stop_factor = _draw_factor(random, self.stop_spread)
        median_minutes, sigma = self._fit_log_normal()
        driven_s = []
        length_s = []
        expected_halts = random.exponential()  # Counted in expected halts, the gaps have a mean of 1.
        while expected_halts < halts_per_s * driving_s:
            driven_s.append(expected_halts / halts_per_s)
            length_s.append(median_minutes * MINUTE * random.lognormal(0, sigma))
            expected_halts += random.exponential()
        stop_extra_s = None if self.stop_extra_minutes is None else self.stop_extra_minutes * MINUTE * stop_factor
        return DrawnHalts(np.array(driven_s), np.array(length_s), stop_extra_s)


def _draw_factor(random: np.random.Generator, spread: float) -> float:
    """Draw from the gamma distribution that has a mean of 1 and a standard deviation of `spread`."""
    variance = spread**2
    return float(random.gamma(1 / variance, variance)) if variance > 1e-12 else 1.0


# Our fits to the halts of 13 teams in the World Solar Challenge 2025: the first five, and eight of the rest. Their
# positions were saved from the organiser's tracker by Rad0n1/WorldSolarChallengeTracker (MIT licence).
# `benchmarks.real_runs.fit_breakdowns` makes these figures.
PRESETS = {
    "leaders": {
        "halts_per_hour": 0.097,
        "mean_minutes": 8.6,
        "median_minutes": 7.5,
        "team_spread": 0.22,
        "stop_extra_minutes": 4.0,
        "stop_spread": 0.18,
    },
    "mid-field": {
        "halts_per_hour": 0.126,
        "mean_minutes": 24.1,
        "median_minutes": 11.0,
        "team_spread": 0.5,
        "stop_extra_minutes": 4.7,
        "stop_spread": 0.25,
    },
}


def _expand_preset(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if given not in (*PRESETS, UNSET):
        text = 'should be "leaders", "mid-field" or a table of your own figures, but is {given}.'
        raise ValueError(Message("breakdowns_unknown", text, given=repr(given)))
    return PRESETS.get(given)


GivenBreakdowns = Annotated[Breakdowns | None, BeforeValidator(_expand_preset)]
