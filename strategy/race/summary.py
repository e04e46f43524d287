"""The typed figures of a result. `as_json` turns them into the summary that users see."""

from dataclasses import dataclass, field, fields, is_dataclass
from datetime import datetime
from typing import Any

from strategy.messages import Message
from strategy.rules.score import Score
from strategy.units import Array

RESULT_FORMAT = 1
# Marks on a field, which tell `as_json` how to write it.
_UNSAVED = {"unsaved": True}  # It is left out, since only the pages use it.
_SPREAD = {"spread": True}  # Its own keys are put among the summary's.
_IF_ANY = {"optional": True}  # It is left out if it is None.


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
    """The car's times at a stop. `margin_min` is the racing time to spare before it closes, so nights do not count."""

    name: str
    km: float
    arrival_time: datetime | None
    departure_time: datetime | None
    opens: datetime | None
    closes: datetime | None
    margin_min: float | None
    soc: float | None
    stop_id: str = ""
    kind: str = ""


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
class RideTimes:
    """A ride on the trailer, `to` a stop or the finish. A time or an SoC is None if the replay does not have it."""

    load_km: float
    load_route_km: float  # the same place, along the base route
    load_time: datetime | None
    load_soc: float | None
    to: str
    stop_id: str | None
    resume_km: float
    arrival_time: datetime | None
    resume_time: datetime | None
    resume_soc: float | None


@dataclass(frozen=True)
class CampChoice:
    """A place to end a day. `cost_min` is what it loses against the `chosen` one, or None if it has no legal plan."""

    day: int
    name: str
    km: float
    chosen: bool
    arrival_time: datetime | None
    cost_min: float | None
    is_named: bool = field(default=True, metadata=_UNSAVED)  # False if `name` is only the distance


@dataclass(frozen=True)
class LoopCount:
    """How many times a loop is driven, and what one lap more or fewer would mean."""

    stop: str
    name: str
    loop_km: float
    count: int
    begun: int  # how many of those laps the car has begun already
    lap_wh: float | None  # the drive's energy for one lap
    one_more_late_min: float | None = None  # how late one more lap would be, even flat out
    one_more_short_wh: float | None = None  # or else the energy that it would lack
    one_fewer_saves_min: float | None = None
    latest_start: datetime | None = None  # The rest of the plan still holds if a lap is started by then,
    least_soc: float | None = None  # and with at least this SoC.
    stop_id: str = field(default="", metadata=_UNSAVED)


@dataclass(frozen=True)
class GoNoGo:
    """Whether to start another loop at one stop, for a car that is ready to set off at each of `times`.

    `start[time][soc]` is the name of the loop to start. It is empty if the car should go on along the route, and None
    if the car cannot finish from there either way.
    """

    stop: str
    stop_id: str
    times: list[datetime]
    socs: list[float]
    start: list[list[str | None]]


@dataclass(frozen=True)
class Looping:
    """The figures of a race with loops."""

    route_km: float  # along the base route
    counted_km: float  # the distance driven, less late loops, penalties and rides on the trailer
    timed_h: float  # the racing time from the replay's start, less the waits after stages and the trailer's time
    loops: list[LoopCount]
    go_no_go: list[GoNoGo] = field(default_factory=list)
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
    km_per_percent: dict[str, float] | None = field(default=None, metadata=_IF_ANY)  # for a plan that trailers


@dataclass(frozen=True)
class Card:
    """The pace card's figures. `loops_left_out` names each lap of the plan that whole speeds leave no room for."""

    race_time_h: float
    cost_min: float
    most_instructions_a_day: int
    min_soc: float
    distance_km: float
    loops_left_out: list[str]
    trailered_km: float = 0.0


@dataclass(frozen=True)
class Pacing:
    """Simpler ways to drive the race. Each is None if it cannot be made legal.

    One speed a day is not tried in a race that `is_by_stages`, since there the clock sets each day's speed.
    """

    card: Card | None
    daily_race_time_h: float | None
    is_by_stages: bool = field(default=False, metadata=_UNSAVED)


@dataclass(frozen=True)
class Hedge:
    """The figures of a plan that is hedged against the weather.

    With `reaction_min`, the chances are for a team that slows down that long after it falls behind on charge.
    """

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
class Need:
    """What it would take to make a `stop`, or with none to finish. Any one of the figures is enough, if it is given."""

    stop: str | None
    km: float
    less_drag_percent: int | None
    more_array_percent: int | None
    more_minutes: int | None
    message: Message


@dataclass(frozen=True)
class Shortfall:
    """Why the finish is out of reach, and what it would take to do better."""

    binding: str
    message: Message
    needs: list[Need]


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
    """The distance and the SoC that a plan has at each of `time_s`."""

    time_s: Array
    distance_m: Array
    soc: Array


@dataclass(frozen=True)
class Against:
    """How the car stands against an earlier plan: minutes ahead at this place, and Wh ahead at this time.

    Negative is behind. In a race won on distance, `further_km` is how much more distance counts than in that plan.
    `earlier_score` is None for a result of release 1 or 2, which stored no score.
    """

    ahead_min: float
    ahead_wh: float
    planned_km: float
    planned_soc: float
    finish_later_min: float | None
    earlier: Track = field(compare=False, repr=False, metadata=_UNSAVED)
    further_km: float | None = None
    earlier_score: Score | None = None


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
    trailered_km: float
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
    shortfall: Shortfall | None = field(default=None, metadata=_IF_ANY)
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
    rides: list[RideTimes]
    versions: dict[str, str]
    input_hashes: dict[str, str]


def as_json(value: Any) -> Any:
    """Turn figures into the dicts, lists, strings and numbers of JSON."""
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
