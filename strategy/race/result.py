"""A replay as tables and a summary. Every figure shown to a user comes from here."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from strategy.messages import PYTHON
from strategy.race import card, frames
from strategy.race.figures import summarize
from strategy.race.replay import Replay
from strategy.race.summary import Day, StopTimes, Summary, as_json
from strategy.units import Array, Measure


@dataclass(frozen=True, eq=False)
class Result:
    """A race as the replay drove it. `plan`, `replan` and `simulate` each return one.

    The tables are pandas frames, made when they are first read. A column's name ends in its unit, times are in the
    race's time zone, and an SoC is a fraction from 0 to 1.

    Attributes
    ----------
    status : str
        ``"finished"`` if the plan is legal. Otherwise ``"limit_broken"``, ``"stop_missed"``, ``"out_of_time"``, or
        ``"retired"`` if the plan itself ends the race before the finish.
    race_time_h : float or None
        The hours of driving and stops, without the nights. It is None if the car does not finish.
    summary : dict
        Every figure and warning, as summary.json has them.
    plan : DataFrame
        A row for each segment, with its speed, its times and its SoC. `simulate` takes it back.
    trace : DataFrame
        The SoC, the speed and the powers at each step of the race, nights included.
    events : DataFrame
        A row for each start, arrival, departure, camp and broken limit.
    days, stops : DataFrame
        A row for each day, and for each stop.
    card : DataFrame or None
        The driver's pace card, if one was made.

    Examples
    --------
    >>> result = strategy.simulate(strategy.load_case("bwsc-2027"), speed_kmh=70)
    >>> result.status == result.summary["status"]
    True
    >>> result.days["day"].tolist()[:3]
    [1, 2, 3]
    """

    # These fields serve the other layers. The tables are made from them.
    figures: Summary = field(repr=False)
    replay: Replay = field(repr=False)
    worth: Array | None = field(default=None, repr=False)  # the minutes that 100 Wh would save in each segment
    card_replay: Replay | None = field(default=None, repr=False)
    finer: Replay | None = field(default=None, repr=False)  # the plan that a finer search found

    @classmethod
    def of(cls, replay: Replay, command: str) -> "Result":
        return cls(summarize(replay, command), replay)

    def __repr__(self) -> str:
        return f"Result(summary={self.summary!r})"

    @property
    def status(self) -> str:
        return self.figures.status

    @property
    def race_time_h(self) -> float | None:
        return self.figures.race_time_h

    @property
    def measure(self) -> Measure:
        return self.replay.course.case.measure

    @property
    def card_of_this_plan(self) -> Replay | None:
        """The card's replay, if it has the plan's loops and rides. Otherwise it is a card for another plan."""
        if self.card_replay is None:
            return None
        ours = self.replay.course.case
        its = self.card_replay.course.case
        return self.card_replay if (its.loops, its.rides) == (ours.loops, ours.rides) else None

    @cached_property
    def summary(self) -> dict[str, Any]:
        return PYTHON.export(as_json(self.figures))

    @cached_property
    def plan(self) -> pd.DataFrame:
        return frames.tabulate_plan(self.replay, self.worth)

    @cached_property
    def trace(self) -> pd.DataFrame:
        return frames.tabulate_trace(self.replay)

    @cached_property
    def events(self) -> pd.DataFrame:
        return frames.tabulate_events(self.replay)

    @cached_property
    def days(self) -> pd.DataFrame:
        return frames.tabulate_records(self.replay, Day, self.figures.days).drop(columns="minutes_per_100wh")

    @cached_property
    def stops(self) -> pd.DataFrame:
        return frames.tabulate_records(self.replay, StopTimes, self.figures.stops)

    @cached_property
    def card(self) -> pd.DataFrame | None:
        return card.tabulate_card(self.card_replay) if self.card_replay else None
