"""The 10 to 90% bands round the plan's figures, as the page shows them."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from weakref import WeakKeyDictionary

import numpy as np

from strategy.live.controller.closed_loop import Departures, simulate_departures
from strategy.race.replay import Replay
from strategy.rules.calendar import Calendar
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import Outlook
from strategy.telemetry.estimator.prediction import BAND_QUANTILES


@dataclass(frozen=True)
class SocBand:
    """An SoC at `time`. `middle` is the plan's, and the truth is between `low` and `high` 8 times in 10."""

    time: datetime
    low: float
    middle: float
    high: float


@dataclass(frozen=True)
class TimeBand:
    """An arrival. `middle` is the plan's, and the truth is between `low` and `high` 8 times in 10."""

    low: datetime
    middle: datetime
    high: datetime


@dataclass(frozen=True)
class Bands:
    """What a team that follows the calls can expect. A figure that the plan does not have is None.

    `evening_soc` is for the end of the day that is being driven, or else of the next. It is None on the day of the
    finish. `arrivals` are by the stop's id, for the stops that the plan has yet to reach.
    """

    evening_soc: SocBand | None = None
    arrivals: dict[str, TimeBand] = field(default_factory=dict)
    finish: TimeBand | None = None


_BY_PLAN: WeakKeyDictionary[Replay, Bands] = WeakKeyDictionary()


def find_bands(played: Replay, belief: Belief, outlook: Outlook) -> Bands:
    """Return the bands round the plan in `played`. They are worked out only once for each plan."""
    if belief.progress.finished_s is not None:
        return Bands()
    if played not in _BY_PLAN:
        _BY_PLAN[played] = _work_out_bands(played, simulate_departures(played, belief, outlook))
    return _BY_PLAN[played]


def _work_out_bands(played: Replay, departures: Departures) -> Bands:
    case = played.course.case
    calendar = case.calendar
    arrivals = {}
    for visit in played.timeline.visits:
        stop = visit.stop
        if stop and visit.arrival_s > case.start.time_s:
            band = _find_time_band(calendar, departures, visit.arrival_s, stop.closes_s if stop.night else math.inf)
            arrivals[stop.id] = band
    finish = None
    if played.crossed_line:
        latest_s = case.finish_closes_s if case.loops else math.inf
        finish = _find_time_band(calendar, departures, played.run.steps.end_s, latest_s)
    camps = (camp for camp in played.of_kind("camp") if camp.time_s > case.start.time_s)
    camp = next(camps, None)
    if camp is None:
        return Bands(None, arrivals, finish)
    under, over = np.quantile(departures.soc[departures.index_at(camp.time_s)], BAND_QUANTILES)
    low = max(camp.soc + min(float(under), 0.0), 0.0)
    high = min(camp.soc + max(float(over), 0.0), 1.0)
    return Bands(SocBand(calendar.moment(camp.time_s), low, camp.soc, high), arrivals, finish)


def _find_time_band(calendar: Calendar, departures: Departures, planned_s: float, latest_s: float) -> TimeBand:
    """Return the band round an arrival. The controller would drop a loop rather than come after `latest_s`."""
    early_s, late_s = np.quantile(departures.delay_s[departures.index_at(planned_s)], BAND_QUANTILES)
    low_s = _add_racing_time(calendar, planned_s, min(float(early_s), 0.0))
    high_s = _add_racing_time(calendar, planned_s, max(float(late_s), 0.0))
    high_s = min(high_s, max(latest_s, planned_s))
    return TimeBand(calendar.moment(low_s), calendar.moment(planned_s), calendar.moment(high_s))


def _add_racing_time(calendar: Calendar, time_s: float, seconds: float) -> float:
    """Return the moment that is `seconds` of racing after `time_s`. A small overrun keeps it on the same day."""
    day = calendar.day_of(time_s)
    if calendar.opens(day) <= time_s + seconds <= max(calendar.latest_end_s(day), time_s):
        return time_s + seconds
    over_s = max(time_s - calendar.closes(day), 0.0)
    return float(calendar.wall_time(np.array(max(calendar.race_clock(time_s) + over_s + seconds, 0.0))))
