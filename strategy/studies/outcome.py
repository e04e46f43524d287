"""A race reduced to a few figures, so that many races can be compared."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.case.loops import keep_rides, with_loops
from strategy.errors import InputError, NoLegalPlan
from strategy.messages import Message
from strategy.optimize import best_plan
from strategy.race.amending import settle_amendments
from strategy.race.course import Course
from strategy.race.figures import summarize_loops
from strategy.race.findings import find_breaches
from strategy.race.ledger import read_ledger
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.rules.layout import Choice, Ride
from strategy.rules.score import ControlStops, Distance, ElapsedTime, Ledger, Score, Scoring
from strategy.units import HOUR, KM, METRIC, Measure

Row = dict[str, Any]  # one race's figures, as a summary in JSON has them

_DRIVEN = ("finished", "limit_broken", "stop_missed", "out_of_time", "retired")  # the statuses of a replay
# Newer columns go at the end of a CSV file, in this order.
_LAST_COLUMNS = {
    "stops_completed": 1,
    "score": 1,
    "scoring": 1,
    "rank": 1,
    "trailered_km": 2,
    "halted_min": 3,
    "retired_at": 4,
}


@dataclass(frozen=True)
class Outcome:
    """The main figures of one race. A race with no plan has only a `status`, a `message` and what binds."""

    status: str
    race_time_h: float | None = None
    finish_time: datetime | None = None
    distance_km: float | None = None
    min_soc: float | None = None
    finish_soc: float | None = None
    first_limit: str | None = None
    first_limit_km: float | None = None
    message: str | None = None
    counted_km: float | None = None  # This and `timed_h` are for a race with loops, once the car reaches the finish.
    timed_h: float | None = None
    loops: int | None = None
    late_loops: int | None = None  # those of the `loops` that ended too late to count
    missed_stop: str | None = None
    stops_completed: int | None = None
    score: Score | None = None
    trailered_km: float | None = None
    retired_at: str | None = None  # the stop at which the plan itself ends the race

    @classmethod
    def from_row(cls, row: Row, measure: Measure = METRIC, prefix: str = "") -> "Outcome":
        """Rebuild an outcome from a row of a batch, whose keys may have a `prefix`. The row may be of any release."""
        figures: Row = {name: row.get(prefix + name) for name in FIGURES}
        figures["finish_time"] = figures["finish_time"] and datetime.fromisoformat(figures["finish_time"])
        figures["score"] = Score.from_json(figures["score"])
        outcome = cls(**figures)
        if outcome.score is None and outcome.status in _DRIVEN:
            return replace(outcome, score=_estimate_score(outcome, measure))
        return outcome

    @property
    def is_complete(self) -> bool:
        """Whether the car completed the route."""
        return self.score is not None and self.score.is_complete

    @property
    def is_legal(self) -> bool:
        """Whether the car got to where its plan ends, and broke no limit on the way."""
        return self.status in ("finished", "retired") and self.first_limit is None

    @property
    def sort_key(self) -> tuple[float, ...]:
        """The greater ranks better. A race with no plan comes after every race that has a score."""
        return self.score.order if self.score else ()

    def measure_change(self, other: "Outcome", scoring: Scoring) -> float | None:
        """Return how this result differs from `other`, in the figure that ranks the two.

        That is km further in a race won on distance, and otherwise minutes later: at the finish, or at the last control
        stop if both end at the same one. Return None if no single figure compares them.
        """
        if self.score is None or other.score is None:
            return None
        if scoring.is_by_distance:
            if self.counted_km is None or other.counted_km is None or self.is_complete != other.is_complete:
                return None
            return self.counted_km - other.counted_km
        is_level = self.score.order[:2] == other.score.order[:2]
        has_a_time = self.is_complete or (isinstance(scoring, ControlStops) and self.stops_completed)
        return (self.score.hours - other.score.hours) * 60 if is_level and has_a_time else None


FIGURES = tuple(part.name for part in fields(Outcome))


def _estimate_score(outcome: Outcome, measure: Measure) -> Score:
    """Score a row that release 1 or 2 stored. Those did not count control stops, so distance takes their place."""
    has_loops = outcome.loops is not None
    hours = outcome.timed_h if has_loops else outcome.race_time_h
    ledger = Ledger(
        has_completed_route=hours is not None,
        timed_s=(hours or 0.0) * HOUR,
        counted_m=(outcome.counted_km or outcome.distance_km or 0.0) * KM,
        missed_stop=outcome.missed_stop,
    )
    return (Distance() if has_loops else ElapsedTime()).score(ledger, measure)


def to_table(rows: Iterable[Row]) -> pd.DataFrame:
    """Make a frame of rows that hold outcomes. A cell has room only for the text of a score."""
    table = pd.DataFrame(rows)
    figure_of = {column: column.removeprefix("keep_").removeprefix("replan_") for column in table}
    for column, figure in figure_of.items():
        if figure == "score":
            table[column] = [score and score["text"] for score in table[column]]
        elif figure in ("stops_completed", "rank"):
            table[column] = table[column].astype("Int64")
    return table[sorted(table, key=lambda column: _LAST_COLUMNS.get(figure_of[column], 0))]


def summarize_replay(played: Replay) -> Outcome:
    case = played.course.case
    run = played.run
    ledger = read_ledger(played)
    outcome = Outcome(
        played.outcome,
        distance_km=run.steps.end_m / KM,
        min_soc=float(run.soc.min()),
        missed_stop=ledger.missed_stop,
        stops_completed=ledger.stops_completed,
        score=case.scoring.score(ledger, case.measure),
        trailered_km=ledger.trailered_m / KM,
    )
    if played.crossed_line:
        outcome = replace(
            outcome,
            race_time_h=played.race_time_s / HOUR,
            finish_time=case.calendar.moment(run.steps.end_s),
            finish_soc=float(run.soc[1, -1]),
        )
    for end in played.of_kind("retired"):
        text = "The plan ends the race {where}."
        message = Message("plan_retires", text, where=case.describe(end.distance_m))
        outcome = replace(outcome, retired_at=end.name or None, message=message)
    breaches = find_breaches(played)
    if breaches:
        first = breaches[0]
        outcome = replace(outcome, first_limit=first.limit, first_limit_km=first.km, message=first.message)
    loop_figures = summarize_loops(played, ledger)
    if loop_figures:
        late = sum(event.name == "loop_closed" for event in played.of_kind("limit"))
        outcome = replace(outcome, loops=sum(loop.count for loop in loop_figures.loops), late_loops=late)
        if ledger.has_reached_finish:
            outcome = replace(outcome, counted_km=loop_figures.counted_km, timed_h=loop_figures.timed_h)
    return outcome


def summarize_refusal(error: NoLegalPlan) -> Outcome:
    return Outcome("no_legal_plan", distance_km=error.reached_km, first_limit=error.binding, message=error.message)


def replay_kept_plan(case: Case, plan: Plan, loops: Choice, rides: Iterable[Ride]) -> Replay:
    """Replay a plan, with its loops and rides, in a changed case. The last speed is held to a finish further on."""
    case = keep_loops(keep_rides(case, rides), loops)
    plan = replace(plan, end_m=np.append(plan.end_m[:-1], max(plan.end_m[-1], case.finish_m)))
    return settle_amendments(case, lambda race: replay(Course.of(race, plan.end_m), plan), lambda played: played)


def keep_loops(case: Case, loops: Choice) -> Case:
    """Lay out a changed case with the loops of an earlier plan, less any that the change has removed."""
    known = case.layout.base.loops if case.layout else {}
    return with_loops(case, tuple(name for name in loops if name in known))


def plan_afresh(case: Case) -> Outcome:
    """Find the best plan for a case. Having no legal plan is an outcome too, and raises nothing."""
    try:
        return summarize_replay(best_plan(case).replay)
    except NoLegalPlan as error:
        return summarize_refusal(error)
    except InputError as error:  # The race lasts longer than the weather.
        return Outcome("weather_ends", message=error.message)
