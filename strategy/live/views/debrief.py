"""Compares the race so far with what was predicted, and says where the minutes went."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from strategy.car.pack import Pack
from strategy.case.case import Case
from strategy.case.loops import say_loops
from strategy.live.controller.call_log import CallChange
from strategy.live.storage.expectation import Expectation, Expectations
from strategy.live.storage.journal import Journal
from strategy.live.views.figures import list_history, list_learned
from strategy.live.views.official_result import estimate_score
from strategy.live.views.view import Learned, Sample
from strategy.rules.score import Score
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.ticks import tick_end_s
from strategy.telemetry.expected import Expected
from strategy.units import HOUR, KM, METRIC, MINUTE, WH, Measure

_SPEED_STEP = 0.01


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
    """The minutes that one cause has lost. Negative minutes are a gain."""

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
    calls: list[CallChange] = field(default_factory=list)


def build_debrief(
    case: Case, belief: Belief, journal: Journal, expectations: Expectations, calls: list[CallChange]
) -> Debrief:
    learned = list_learned(case, belief)
    history = list_history(case, belief, journal, expectations)
    case = belief.progress.as_driven(case)
    calendar = case.calendar
    score = estimate_score(case, belief, journal)
    finished_s = belief.progress.finished_s
    is_finished = finished_s is not None
    end_s = finished_s or belief.time_s
    end_m = case.finish_m if is_finished else belief.distance_m
    if is_finished:  # The pack goes on charging after the line.
        belief = journal.belief(tick_end_s(calendar, end_s)) or belief

    # The first plan is compared at `planned_s`: when it had come as far, or now if the race is won on distance.
    first = expectations.by_day[min(expectations.by_day)]
    clock_s = calendar.race_clock(end_s, driving=is_finished)
    if case.scoring.is_by_distance:
        planned_s = float(first.time_s[-1] if is_finished else min(end_s, first.time_s[-1]))
        predicted_m = first.at(planned_s, first.distance_m)
        late_s = (predicted_m - end_m) * belief.progress.driving_s / max(end_m, KM)
    else:
        planned_s = first.reaches_s(end_m)
        predicted_m = None
        late_s = clock_s - calendar.race_clock(planned_s, driving=is_finished)

    days = []
    for day, expected in sorted(expectations.by_day.items()):
        at_close = belief if end_s <= calendar.closes(day) else journal.belief(calendar.closes(day))
        if end_s > calendar.opens(day) and at_close and at_close.time_s > expected.time_s[0]:
            days.append(_review_day(case, day, expected, at_close))

    stride = len(first.time_s) // len(history) + 1
    path = zip(first.time_s[::stride], first.distance_m[::stride], first.soc[::stride], strict=True)
    laps = case.layout.laps if case.layout else ()
    return Debrief(
        is_finished=is_finished,
        km=end_m / KM,
        race_time_h=clock_s / HOUR,
        predicted_race_time_h=calendar.race_clock(planned_s, driving=is_finished) / HOUR,
        late_min=late_s / MINUTE,
        losses=_list_losses(case, belief, first, end_s, end_m, planned_s, late_s),
        days=days,
        learned=learned,
        history=history,
        first_plan=[(calendar.moment(time_s), float(at_m) / KM, float(soc)) for time_s, at_m, soc in path],
        predicted_km=None if predicted_m is None else predicted_m / KM,
        loops=say_loops(tuple(lap.loop.name for lap in laps if lap.start_m < end_m)) if case.layout else None,
        measure=case.measure,
        score=score,
        calls=calls,
    )


def _review_day(case: Case, day: int, expected: Expectation, belief: Belief) -> DayReview:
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


def _list_losses(
    case: Case, belief: Belief, first: Expectation, end_s: float, end_m: float, planned_s: float, late_s: float
) -> list[Loss]:
    """Divide `late_s` among its causes. Time spent standing is counted, and energy is priced at the mean speed."""
    progress = belief.progress
    totals = belief.totals
    before = first.totals
    pack = Pack(case.car.battery)
    clock = case.calendar.race_clock
    driven_m = end_m - first.distance_m[0]
    stops_s = progress.stops_s - first.stops_s - first.at(planned_s, first.halted_s)
    standing_s = progress.standing_s - first.standing_s - first.allowance_s(planned_s)
    # After the plan's finish, it is taken to have gone on collecting sun at its mean rate.
    shared_s = min(end_s, first.time_s[-1])
    sun_per_s = first.sun_j[-1] / max(clock(first.time_s[-1]) - clock(first.time_s[0]), 1.0)
    later_j = sun_per_s * (clock(end_s) - clock(shared_s))
    car_j = (totals.car_j - before.car_j) - (totals.book_j - before.book_j)
    energies_j = {
        "Sun and array": first.at(shared_s, first.sun_j) + later_j - (totals.sun_j - before.sun_j),
        "Drag and tyres": car_j,
        "Wind and other loads": (totals.used_j - before.used_j) - (totals.car_j - before.car_j),
        "Charge in hand": pack.energy_j(belief.soc) - pack.energy_j(first.at(planned_s, first.soc)),
    }
    price = _seconds_per_joule(case, end_m / max(progress.driving_s, 1.0)) if driven_m > KM else 0.0
    seconds = {"Stops": stops_s, "Standing": standing_s} | {name: price * j for name, j in energies_j.items()}
    seconds["Pacing and the rest"] = late_s - sum(seconds.values())
    return [Loss(cause, float(lost_s) / MINUTE) for cause, lost_s in seconds.items()]


def _seconds_per_joule(case: Case, speed: float) -> float:
    """Return the time that it costs to save a joule by driving slower.

    A metre takes 1/v seconds and P/v joules. Going slower also gains the array's power, which is about P.
    """
    speeds = np.clip(speed, 5.0, 40.0) * np.array([1.0, 1 + _SPEED_STEP])
    power_w = Expected.of(case).cruising_w(speeds)
    return float(_SPEED_STEP / np.diff(power_w)[0])
