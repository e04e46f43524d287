"""What a result says, as typed figures. `as_json` turns them into the summary that users see."""

from dataclasses import dataclass, field, fields, is_dataclass
from datetime import datetime
from typing import Any

from strategy.rules.score import Score
from strategy.units import Array

RESULT_FORMAT = 1
_UNSAVED = {"unsaved": True}  # a part that only the pages use


@dataclass(frozen=True)
class Day:
    day: int
    start_time: datetime
    end_time: datetime
    start_km: float
    end_km: float
    distance_km: float
    average_speed_kmh: float | None
    camp: str
    start_soc: float
    end_soc: float
    target_soc: float | None
    minutes_per_100wh: float | None = None


@dataclass(frozen=True)
class StopTimes:
    """`margin_min` is in minutes of racing: a night adds nothing to it."""

    name: str
    km: float
    arrival_time: datetime | None
    departure_time: datetime | None
    opens: datetime | None
    closes: datetime | None
    margin_min: float | None
    soc: float | None
    stop_id: str = ""


@dataclass(frozen=True)
class Stand:
    """Standing to charge by choice, for `minutes` of racing. It has no end if the days run out first."""

    km: float
    start_time: datetime
    end_time: datetime | None
    minutes: float
    start_soc: float
    end_soc: float


@dataclass(frozen=True)
class CampChoice:
    """A place to end a day, and the minutes that it costs against the `chosen` one. None if it cannot be done."""

    day: int
    name: str
    km: float
    chosen: bool
    arrival_time: datetime | None
    cost_min: float | None
    is_named: bool = field(default=True, metadata=_UNSAVED)  # False if `name` is only the distance


@dataclass(frozen=True)
class LoopCount:
    """A loop that is driven `count` times, of which the car has `begun` some. Each lap takes `lap_wh` for the drive.

    One more would be `one_more_late_min` late even flat out, or else lack `one_more_short_wh`. A lap may be started by
    `latest_start` with `least_soc`, and the rest of the plan still holds.
    """

    stop: str
    name: str
    loop_km: float
    count: int
    begun: int
    lap_wh: float | None
    one_more_late_min: float | None = None
    one_more_short_wh: float | None = None
    one_fewer_saves_min: float | None = None
    latest_start: datetime | None = None
    least_soc: float | None = None
    stop_id: str = field(default="", metadata=_UNSAVED)


@dataclass(frozen=True)
class Looping:
    """`counted_km` is the distance less late loops and penalties. `timed_h` is from here, less waits after stages."""

    route_km: float
    counted_km: float
    timed_h: float
    loops: list[LoopCount]
    is_on_a_track: bool = field(default=False, metadata=_UNSAVED)


@dataclass(frozen=True)
class Breach:
    limit: str
    time: datetime
    km: float
    message: str


@dataclass(frozen=True)
class Binding:
    limit: str
    time: datetime
    from_km: float
    to_km: float


@dataclass(frozen=True)
class Planning:
    converged: bool
    rounds: int
    binding_limits: list[Binding]
    minutes_per_percent: dict[str, float] | None


@dataclass(frozen=True)
class Card:
    """`loops_left_out` names those of the plan's loops that whole speeds leave no room for, once for each."""

    race_time_h: float
    cost_min: float
    most_instructions_a_day: int
    min_soc: float
    distance_km: float
    loops_left_out: list[str]


@dataclass(frozen=True)
class Pacing:
    """Simpler ways to drive the race. Each is None if it cannot be made legal.

    One speed a day is not tried in a race that `is_by_stages`, where the clock sets each day's.
    """

    card: Card | None
    daily_race_time_h: float | None
    is_by_stages: bool = field(default=False, metadata=_UNSAVED)


@dataclass(frozen=True)
class Hedge:
    """With `reaction_min`, the chances are for a team that slows that long after it falls behind on charge."""

    risk: float
    day: int
    chance: float
    unhedged_chance: float
    sample: int
    members: int
    mean_race_time_h: float | None
    unhedged_race_time_h: float
    cost_min: float
    reaction_min: float | None


@dataclass(frozen=True)
class Verify:
    """The plan of a finer search. It is `gap_min` quicker, and in a race won on distance goes `further_km`."""

    race_time_h: float
    gap_min: float
    gap_percent: float
    score: Score
    further_km: float | None
    stage_km: float
    tick_s: float
    seconds: float
    is_bound: bool = False  # It is another legal plan, and a finer grid still might beat it.


@dataclass(frozen=True)
class Now:
    """What to do next. With no `speed_kmh`, the car does not move again.

    Where a limit holds the car below its pace card, `after_limit_kmh` is the card's speed on the open road beyond.
    """

    time: datetime
    km: float
    soc: float
    wait_until: datetime | None
    speed_kmh: float | None
    limit_kmh: float
    until_km: float
    next_stop: StopTimes | None
    next_stand: Stand | None
    camp: Day | None
    after_limit_kmh: float | None = None


@dataclass(frozen=True, eq=False)
class Track:
    """Where a plan has the car, and how full, at each of `time_s`."""

    time_s: Array
    distance_m: Array
    soc: Array


@dataclass(frozen=True)
class Against:
    """Minutes of racing ahead at this place, and Wh ahead at this time. Negative is behind.

    In a race won on distance, `further_km` is how much more of it now counts. Releases 1 and 2 stored no score.
    """

    ahead_min: float
    ahead_wh: float
    planned_km: float
    planned_soc: float
    finish_later_min: float | None
    earlier: Track = field(compare=False, repr=False, metadata=_UNSAVED)
    further_km: float | None = None
    earlier_score: Score | None = None


_SPREAD = {"spread": True}  # a part whose own keys stand among the summary's
_IF_ANY = {"optional": True}  # a part that has a key only when it is there


@dataclass(frozen=True, kw_only=True)
class Summary:
    format: int = RESULT_FORMAT
    command: str
    case: str
    status: str
    goal: str
    scoring: str
    score: Score
    stops_completed: int
    race_time_h: float | None
    finish_time: datetime | None
    start_km: float
    distance_km: float
    finish_km: float
    driving_time_h: float
    average_speed_kmh: float | None
    finish_soc: float | None
    min_soc: float
    day_end_soc: list[float | None]
    floor_soc: float
    knee_soc: float
    steady_race_time_h: float | None = None
    steady_speed_kmh: float | None = None
    solve_seconds: float = 0.0
    planning: Planning | None = field(default=None, metadata=_SPREAD)
    pacing: Pacing | None = field(default=None, metadata=_SPREAD)
    looping: Looping | None = field(default=None, metadata=_SPREAD)
    hedge: Hedge | None = field(default=None, metadata=_IF_ANY)
    verify: Verify | None = field(default=None, metadata=_IF_ANY)
    now: Now | None = field(default=None, metadata=_IF_ANY)
    against: Against | None = field(default=None, metadata=_IF_ANY)
    camps: list[CampChoice] | None = field(default=None, metadata=_IF_ANY)
    limits_broken: list[Breach]
    warnings: list[str]
    energy_budget: dict[str, float]
    time_budget: dict[str, float]
    days: list[Day]
    stops: list[StopTimes]
    stands: list[Stand]
    versions: dict[str, str]
    input_hashes: dict[str, str]


def as_json(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if not is_dataclass(value):
        return float(value) if isinstance(value, float) else value
    found: dict[str, Any] = {}
    for part in fields(value):
        if part.metadata.get("unsaved"):
            continue
        item = as_json(getattr(value, part.name))
        if part.metadata.get("spread"):
            found |= item or {}
        elif item is not None or not part.metadata.get("optional"):
            found[part.name] = item
    return found
