"""All that the live page shows, as typed figures. None is a reading that is missing.

`strategy.race.summary.as_json` makes plain values of any part but `result`.
"""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from strategy.live.controller.call_log import CallChange
from strategy.live.views.alerts import Alert
from strategy.live.views.bands import Bands
from strategy.live.views.channels import ChannelLine
from strategy.live.views.events import EventLine
from strategy.race.result import Result
from strategy.race.summary import Day, StopTimes
from strategy.rules.score import Score

Activity = Literal[
    "before the start", "driving", "at a stop", "standing", "on the trailer", "in camp", "finished", "out of days"
]


@dataclass(frozen=True)
class Sample:
    """The race at one moment. `plan_soc` and `plan_km` are what that day's plan expected by then."""

    time: datetime
    km: float
    soc: float
    soc_low: float
    soc_high: float
    plan_soc: float | None
    plan_km: float | None
    speed_kmh: float | None
    sun_w: float | None
    forecast_sun_w: float | None
    headwind_ms: float | None
    forecast_headwind_ms: float | None


@dataclass(frozen=True)
class Learned:
    """A lasting figure of the car's, by its key in the case, with one standard deviation."""

    key: str
    value: float
    error: float
    case_value: float


@dataclass(frozen=True)
class NoteLine:
    id: int
    time: datetime
    kind: str
    text: str


@dataclass(frozen=True)
class View:
    """The race now, as the page shows it.

    `speed_kmh` is the call, a whole number of km/h or mph. It holds to `until_km`, and `is_old` if planning failed.
    `now` is the latest of `history`, which has at most 600 samples; bands are two standard deviations each way.
    `last_row` is None until a row has come. The plan ahead is in `result`: its `trace` has the path, and
    `result.replay.course.case.weather` the corrected forecast. `camp` is None on the last day.
    """

    activity: Activity
    speed_kmh: float
    is_old: bool
    until_km: float
    limit_kmh: float
    wait_until: datetime | None
    now: Sample
    km_error: float
    floor_soc: float
    behind_wh: float | None
    next_stop: StopTimes | None
    camp: Day | None
    finish_time: datetime | None
    race_time_h: float | None
    last_row: datetime | None
    history: list[Sample]
    learned: list[Learned]
    not_known: list[str]
    alerts: list[Alert]
    notes: list[NoteLine]
    warnings: list[str]
    result: Result = field(repr=False)
    undone_notes: list[NoteLine] = field(default_factory=list)
    calls: list[CallChange] = field(default_factory=list)  # every change of the call, with the latest last
    is_planning: bool = False  # A new plan is being made beside the intake, and the advice still follows the last.
    bands: Bands = field(default_factory=Bands)
    channels: list[ChannelLine] = field(default_factory=list)
    events: list[EventLine] = field(default_factory=list)
    is_blind: bool = False  # The car's motion or the time is only guessed, so the crew must time each stop itself.
    score: Score | None = None  # the official result, once the car has finished or is out of the race
    is_hoping: bool = False  # The plan races for a stop or the finish, although it is forecast to be a little late.
    has_margins: bool = False  # The plan keeps some time to spare before each closing, for a breakdown.
