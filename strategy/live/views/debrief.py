"""After the race, or at any time in it: what was predicted against what happened, and where the minutes went."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from strategy.car.pack import Pack
from strategy.case.case import Case
from strategy.case.loops import say_loops
from strategy.live.storage.expectation import Expectation, Expectations
from strategy.live.storage.journal import Journal, Point
from strategy.live.views.official_result import estimate_score
from strategy.live.views.view import Learned, Sample
from strategy.rules.score import Score
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.ticks import tick_end_s
from strategy.telemetry.expected import Expected
from strategy.units import HOUR, KM, METRIC, MINUTE, WH, Measure

_NUDGE = 0.01
_MOST_POINTS = 20_000  # enough to keep every tick of a long race


@dataclass(frozen=True)
class DayReview:
    """A day's plan, as it stood that morning, against the day up to `time`: its close, the finish, or now."""

    day: int
    time: datetime
    predicted_km: float
    km: float
    predicted_soc: float
    soc: float
    predicted_sun_wh: float
    sun_wh: float


@dataclass(frozen=True)
class Loss:
    """Negative minutes are a gain."""

    cause: str
    minutes: float


@dataclass(frozen=True)
class Debrief:
    """The race as far as `km`, against the first plan. The `losses` add up to `late_min`.

    `first_plan` is that plan's path, as (time, km, SoC). Each of `history` has its own day's plan.
    A race with loops is won on distance, so there `late_min` is the driving that the car is short of `predicted_km`.
    """

    is_finished: bool
    km: float
    race_time_h: float
    predicted_race_time_h: float
    late_min: float
    losses: list[Loss]
    days: list[DayReview]
    learned: list[Learned]
    history: list[Sample]
    first_plan: list[tuple[datetime, float, float]]
    predicted_km: float | None = None
    loops: str | None = None
    measure: Measure = METRIC
    score: Score | None = None  # the official result, once the car has finished or is out of the race


def build_debrief(
    case: Case,
    belief: Belief,
    journal: Journal,
    expectations: Expectations,
    learned: list[Learned],
    history: list[Sample],
) -> Debrief:
    case = belief.progress.as_driven(case)
    calendar, first = case.calendar, expectations.by_day[min(expectations.by_day)]
    finished_s = belief.progress.finished_s
    end_s, end_m = finished_s or belief.time_s, case.finish_m if finished_s else belief.distance_m
    score = estimate_score(case, belief, journal.points(_MOST_POINTS) or [Point.of(belief)])
    if finished_s:  # The pack goes on charging after the line.
        belief = journal.belief(tick_end_s(calendar, finished_s)) or belief
    clock_s = calendar.race_clock(end_s, driving=finished_s is not None)
    there_s, predicted_m = first.reaches_s(end_m), None
    if case.scoring.is_by_distance:
        there_s = float(first.time_s[-1] if finished_s else min(end_s, first.time_s[-1]))
        predicted_m = first.at(there_s, first.distance_m)
    predicted_s = calendar.race_clock(there_s, driving=finished_s is not None)
    late_s = clock_s - predicted_s
    if predicted_m is not None:
        late_s = (predicted_m - end_m) * belief.progress.driving_s / max(end_m, KM)
    stride = len(first.time_s) // len(history or [0]) + 1
    path = zip(first.time_s[::stride], first.distance_m[::stride], first.soc[::stride], strict=True)
    reviews = (
        _review(case, day, expected, belief if end_s <= calendar.closes(day) else journal.belief(calendar.closes(day)))
        for day, expected in sorted(expectations.by_day.items())
        if end_s > calendar.opens(day)
    )
    return Debrief(
        is_finished=finished_s is not None,
        km=end_m / KM,
        race_time_h=clock_s / HOUR,
        predicted_race_time_h=predicted_s / HOUR,
        late_min=late_s / MINUTE,
        losses=_losses(case, belief, first, (end_s, there_s), end_m, late_s),
        days=[review for review in reviews if review],
        learned=learned,
        history=history,
        first_plan=[(calendar.moment(time_s), float(at_m) / KM, float(soc)) for time_s, at_m, soc in path],
        predicted_km=None if predicted_m is None else predicted_m / KM,
        loops=say_loops(tuple(lap.loop.name for lap in case.layout.laps if lap.start_m < end_m))
        if case.layout
        else None,
        measure=case.measure,
        score=score,
    )


def _review(case: Case, day: int, expected: Expectation, belief: Belief | None) -> DayReview | None:
    if belief is None or belief.time_s <= expected.time_s[0]:
        return None
    time_s = min(belief.time_s, belief.progress.finished_s or belief.time_s)
    return DayReview(
        day=day,
        time=case.calendar.moment(time_s),
        predicted_km=expected.at(time_s, expected.distance_m) / KM,
        km=min(belief.distance_m, case.finish_m) / KM,
        predicted_soc=expected.at(time_s, expected.soc),
        soc=belief.soc,
        predicted_sun_wh=expected.at(time_s, expected.sun_j) / WH,
        sun_wh=(belief.totals.sun_j - expected.totals.sun_j) / WH,
    )


def _losses(
    case: Case, belief: Belief, first: Expectation, ends_s: tuple[float, float], end_m: float, late_s: float
) -> list[Loss]:
    """Time that was stood is counted as it is. Energy is priced by what it buys at the race's mean speed.

    `ends_s` are the moments at which the car and the first plan are compared.
    """
    progress, totals, before, pack = belief.progress, belief.totals, first.totals, Pack(case.car.battery)
    end_s, there_s = ends_s
    driven_m = end_m - first.distance_m[0]
    stops_s = progress.stops_s - first.stops_s - first.at(there_s, first.halted_s)
    standing_s = progress.standing_s - first.standing_s - first.allowance_s(there_s)
    # The sun is compared over the hours that both the plan and the car were on the road.
    shared_s = min(end_s, first.time_s[-1])
    sun_per_s = first.sun_j[-1] / max(
        case.calendar.race_clock(first.time_s[-1]) - case.calendar.race_clock(first.time_s[0]), 1.0
    )
    later_j = sun_per_s * (case.calendar.race_clock(end_s) - case.calendar.race_clock(shared_s))
    car_j = (totals.car_j - before.car_j) - (totals.book_j - before.book_j)
    energies_j = {
        "Sun and array": first.at(shared_s, first.sun_j) + later_j - (totals.sun_j - before.sun_j),
        "Drag and tyres": car_j,
        "Wind and other loads": (totals.used_j - before.used_j) - (totals.car_j - before.car_j),
        "Charge in hand": pack.energy_j(belief.soc) - pack.energy_j(first.at(there_s, first.soc)),
    }
    price = _seconds_per_joule(case, end_m / max(progress.driving_s, 1.0)) if driven_m > KM else 0.0
    seconds = {"Stops": stops_s, "Standing": standing_s} | {name: price * j for name, j in energies_j.items()}
    seconds["Pacing and the rest"] = late_s - sum(seconds.values())
    return [Loss(cause, float(lost_s) / MINUTE) for cause, lost_s in seconds.items()]


def _seconds_per_joule(case: Case, speed: float) -> float:
    """A metre takes 1/v seconds and P/v joules. Going slower also gains the array's power, which is about P."""
    speeds = np.clip(speed, 5.0, 40.0) * np.array([1.0, 1 + _NUDGE])
    power_w = Expected.of(case).cruising_w(speeds)
    return float(_NUDGE / np.diff(power_w)[0])
