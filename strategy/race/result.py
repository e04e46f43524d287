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
    """A race as the replay saw it. `summary`, `plan`, `trace` and `events` are what the result files hold.

    They are made when first asked for, from the typed fields here. Those serve the other layers, and are not public.
    `worth` is the minutes that 100 Wh would save in each segment, and `finer` the plan that a finer search found.
    """

    figures: Summary = field(repr=False)
    replay: Replay = field(repr=False)
    worth: Array | None = field(default=None, repr=False)
    card_replay: Replay | None = field(default=None, repr=False)
    finer: Replay | None = field(default=None, repr=False)

    @classmethod
    def of(cls, replay: Replay, command: str) -> "Result":
        return cls(summarize(replay, command), replay)

    def __repr__(self) -> str:
        return f"Result(summary={self.summary!r})"

    @property
    def status(self) -> str:
        """`finished` when legal; otherwise `limit_broken`, `stop_missed` or `out_of_time`."""
        return self.figures.status

    @property
    def race_time_h(self) -> float | None:
        """Driving plus stops, without nights; None if the car does not finish."""
        return self.figures.race_time_h

    @property
    def measure(self) -> Measure:
        return self.replay.course.case.measure

    @property
    def card_of_this_plan(self) -> Replay | None:
        """A card that has fewer loops is of another race, whose distances are not the plan's."""
        same = self.card_replay and self.card_replay.course.case.loops == self.replay.course.case.loops
        return self.card_replay if same else None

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
