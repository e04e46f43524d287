"""The `[race]` table: a race's rules as the case file gives them."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from strategy.car.battery import Battery
from strategy.car.car import Speed
from strategy.files.spec import KeyProblem, NonNegative, Positive, Spec
from strategy.files.times import Moment, Zone
from strategy.route.loop import LoopRoute
from strategy.route.places import PlacesFile
from strategy.route.surfaces import CrrFactor, Stretch
from strategy.rules.breakdowns import MOST_MINUTES_PER_HOUR, PRESETS, Breakdowns, ExtraMinutes, GivenBreakdowns
from strategy.rules.hours import DateAndTime, Hours, Minutes
from strategy.weather.changes import RoutePosition
from strategy.weather.source import Latitude, Location, Longitude

MAX_DAYS = 60
Day = Annotated[int, Field(ge=1, le=MAX_DAYS)]


class PlaceSpec(Location):
    """A place on the route, given by its km, by its coordinates, or by a name that the route's file has."""

    name: str
    km: NonNegative | None = None


class LoopSpec(LoopRoute):
    """A loop from a stop. It has the stop's name unless it has its own. `kmh` is the average that traffic allows."""

    name: str = ""
    minutes_before: Minutes = 0.0
    minutes_after: Minutes = 0.0
    kmh: Speed | None = None


class TrackSpec(LoopRoute):
    """The one loop of a race that has no road. Its coordinates are for a track that has only a length."""

    latitude: Latitude | None = None
    longitude: Longitude | None = None
    elevation_m: Annotated[float, Field(strict=True, ge=-500, le=6000)] = 0.0

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.file is None and None in (self.latitude, self.longitude):
            text = "and longitude are needed for the sun, since the track has no file. Add both."
            raise KeyProblem("latitude", "track_not_located", text)
        return self


class StopSpec(PlaceSpec):
    minutes: Minutes
    kind: Literal["control", "media", "driver_change", "checkpoint", "stage", "finish"] = "control"
    opens: Moment | None = None
    closes: Moment | None = None
    leaves: Moment | None = None
    penalty_minutes: Minutes = 0.0
    day: Annotated[Day, Field(strict=True)] | None = None
    sealed: StrictBool = False
    loops: Annotated[tuple[LoopSpec, ...], Field(max_length=5)] = ()
    loops_close: Moment | None = None

    @model_validator(mode="after")
    def _check_keys_for_kind(self) -> Self:
        ends_a_day = self.kind in ("stage", "finish")
        if ends_a_day and self.day is None and self.closes is None:
            text = "is missing. Say on which day the {kind} closes, or give closes."
            raise KeyProblem("day", "stage_lacks_day", text, kind=self.kind)
        for key in ("day", "sealed"):
            if getattr(self, key) and not ends_a_day:
                raise KeyProblem(key, "only_for_stages", 'is for the end of a stage. Set kind = "stage", or remove it.')
        if self.leaves and ends_a_day:
            text = "is not for the end of a stage, which is left when the next day opens."
            raise KeyProblem("leaves", "not_for_stages", text)
        return self


class Delay(RoutePosition):
    minutes: Minutes


class SpeedLimit(Stretch):
    kmh: Speed


class SlowZone(SpeedLimit):
    """A stretch where traffic holds a car to an average of `kmh`, whatever the signs say."""

    name: str = ""
    kind: Literal["town", "road_works"] = "town"


class MinSpeed(Spec):
    """The slowest legal speed, wherever the posted limit is at least `where_limit_kmh`."""

    kmh: Speed
    where_limit_kmh: NonNegative = 0.0


class DesignHold(Spec):
    """A hold after a stop, which is longer for a lower score from the design judges. It ends by the next morning."""

    stop: str
    score: NonNegative
    best_score: Positive
    max_minutes: Minutes = 300.0

    @model_validator(mode="after")
    def _check_score(self) -> Self:
        if self.score > self.best_score:
            text = "is above best_score, which is {best:g}. Raise that."
            raise KeyProblem("score", "design_score_above_best", text, best=self.best_score)
        return self

    @property
    def minutes(self) -> float:
        return self.max_minutes * (self.best_score - self.score) / self.best_score


class Overrun(Spec):
    """The rules for driving on after the close. A minute costs one within the grace, and `penalty` beyond it."""

    max_minutes: Annotated[float, Field(strict=True, ge=0, le=120)] = 0.0
    grace_minutes: NonNegative = 10.0
    penalty: Annotated[float, Field(strict=True, ge=1, le=10)] = 2.0
    served: Literal["next_start", "next_stop", "never"] = "next_start"
    started_minutes: StrictBool = False
    km_per_minute_beyond: NonNegative = 0.0
    early_minutes: Annotated[float, Field(strict=True, ge=0, le=60)] = 0.0  # A car in camp may stop and start early.

    @model_validator(mode="after")
    def _check_early_stop(self) -> Self:
        if self.early_minutes and self.served != "next_start":
            text = 'moves the next start, so it needs served = "next_start". Set that, or remove it.'
            raise KeyProblem("early_minutes", "early_stop_needs_next_start", text)
        return self


class TraileringSpec(Spec):
    """The race lets a car go on by trailer. `load_minutes` are for loading and unloading together."""

    kmh: Speed = 80.0
    load_minutes: Minutes = 15.0
    step_km: Annotated[float, Field(strict=True, ge=1, le=1e4)] = 16.0  # The planner loads only at these steps.
    may_charge: StrictBool = False


class DayHours(Spec):
    """One day's own hours. Its `impound_hours` are those of the night that follows."""

    drive_hours: Hours | None = None
    impound_hours: Hours | None = None


class AmendmentSpec(Spec):
    """A change that the organiser makes during the race, from `time` on: to a stop, to the hours, or to the finish."""

    time: Moment
    stop: str | None = None  # its name, or its id
    km: NonNegative | None = None
    closes: Moment | None = None
    cancelled: StrictBool = False
    drive_hours: Hours | None = None
    day: Annotated[Day, Field(strict=True)] | None = None  # Without it, the hours are those of every day that is left.
    finish_km: Positive | None = None

    @model_validator(mode="after")
    def _check_one_subject(self) -> Self:
        subjects = [key for key in ("stop", "drive_hours", "finish_km") if getattr(self, key) is not None]
        if len(subjects) != 1:
            text = "an amendment changes one thing. Give one of stop, drive_hours and finish_km."
            raise KeyProblem(subjects[-1] if subjects else "stop", "amendment_needs_one_subject", text)
        is_changed = self.km is not None or self.closes is not None
        if self.stop is not None and is_changed == self.cancelled:
            text = "say what changes: give its new km or closes, or else cancelled = true."
            raise KeyProblem("stop", "amendment_needs_one_change", text)
        for key, subject in (("km", "stop"), ("closes", "stop"), ("cancelled", "stop"), ("day", "drive_hours")):
            if key in self.model_fields_set and getattr(self, key) not in (None, False) and subject not in subjects:
                raise KeyProblem(key, "amendment_key_misplaced", "goes with {subject}. Remove it.", subject=subject)
        return self


class RaceSpec(Spec):
    name: str = ""
    start: DateAndTime
    timezone: Zone
    drive_hours: Hours
    first_day_hours: Hours | None = None
    by_day: dict[Day, DayHours] = {}
    start_position: Annotated[int, Field(strict=True, ge=1, le=200)] = 1
    start_gap_minutes: Annotated[float, Field(strict=True, ge=0, le=10)] = 1.0
    impound_hours: Hours | None = None
    no_charging_hours: Hours | None = None
    grid_charge_w: NonNegative = 0.0
    days: Annotated[Day, Field(strict=True)]
    finish_km: Positive | None = None
    pack_limit_wh: Positive | None = None
    pack_limit_kg: dict[str, Positive] = {}
    array_limit_m2: Positive | None = None
    overrun: Overrun = Overrun()
    stops: Annotated[tuple[StopSpec, ...], Field(max_length=500)] = ()
    delays: Annotated[tuple[Delay, ...], Field(max_length=100)] = ()
    speed_limits: tuple[SpeedLimit, ...] = ()
    min_speed: MinSpeed | None = None
    min_cruise_kmh: Speed | None = None
    slow_zones: Annotated[tuple[SlowZone, ...], Field(max_length=1000)] = ()
    loop_kmh: Speed | None = None  # the `kmh` of each loop that has none of its own
    crr_factor: CrrFactor = 1.0  # what junctions, traffic and corners cost any car, on any road of the race
    stop_extra_minutes: ExtraMinutes = 0.0
    unplanned_minutes_per_hour: Annotated[float, Field(strict=True, ge=0, le=MOST_MINUTES_PER_HOUR)] = 0.0
    breakdowns: GivenBreakdowns = None
    design_hold: DesignHold | None = None
    trailering: TraileringSpec | None = None
    camps: Annotated[tuple[PlaceSpec, ...], Field(max_length=1000)] = ()
    track: TrackSpec | None = None
    camps_from: PlacesFile | None = None
    amendments: Annotated[tuple[AmendmentSpec, ...], Field(max_length=100)] = ()

    @model_validator(mode="after")
    def _check_hours(self) -> Self:
        for key, hours in (("drive_hours", self.drive_hours), ("first_day_hours", self.first_day_hours)):
            if hours and hours[0] >= hours[1]:
                raise KeyProblem(key, "hours_reversed", 'must open before it closes, like ["08:00", "17:00"].')
            for name, night in (("impound_hours", self.impound_hours), ("no_charging_hours", self.no_charging_hours)):
                if hours and night and not _is_outside(night, hours):
                    text = 'must fall between the {hours}, like ["19:15", "06:15"].'
                    raise KeyProblem(name, "night_overlaps_hours", text, hours=key)
        return self

    @model_validator(mode="after")
    def _check_each_day(self) -> Self:
        for day in self.by_day:
            opens, closes = self.hours_on(day)
            if opens >= closes:
                text = 'must open before it closes, like ["08:00", "17:00"].'
                raise KeyProblem(f"by_day.{day}.drive_hours", "hours_reversed", text)
            tonight = self.impound_after(day)
            last_night = self.impound_after(day - 1)
            opens_tomorrow, _ = self.hours_on(day + 1)
            is_sealed_this_morning = last_night and last_night[1] > opens
            is_sealed_tomorrow = tonight and tonight[1] > opens_tomorrow
            is_sealed_before_close = tonight and tonight[1] < tonight[0] < closes
            if is_sealed_this_morning or is_sealed_before_close or is_sealed_tomorrow:
                text = "the pack would be impounded in driving hours. Check both hours."
                raise KeyProblem(f"by_day.{day}", "impound_in_driving_hours", text)
        if self.track and (self.stops or self.finish_km or self.camps or self.camps_from):
            text = "has no road, so no stops, camps or finish_km. Remove them, or the track."
            raise KeyProblem("track", "track_has_road_keys", text)
        if self.track and self.trailering:
            raise KeyProblem("trailering", "trailering_on_a_track", "is not for a race on a track. Remove it.")
        return self

    @model_validator(mode="after")
    def _check_amendments(self) -> Self:
        for index, amendment in enumerate(self.amendments):
            if self.track and not amendment.drive_hours:
                text = "a track has no stops and no finish to amend. Only its drive_hours can change."
                raise KeyProblem(f"amendments.{index}", "amendment_on_a_track", text)
            if (amendment.day or 0) > self.days:
                text = "the race ends on day {days}. Check the day."
                raise KeyProblem(f"amendments.{index}.day", "amended_day_unknown", text, days=self.days)
        return self

    @property
    def files(self) -> list[str]:
        named = [self.camps_from, self.track, *(loop for stop in self.stops for loop in stop.loops)]
        return list(dict.fromkeys(table.file for table in named if table and table.file))

    @property
    def halt_allowance_minutes(self) -> float:
        """What a plan allows for unplanned halts, in each hour of driving."""
        return self.breakdowns.minutes_per_hour if self.breakdowns else self.unplanned_minutes_per_hour

    @property
    def expected_breakdowns(self) -> Breakdowns:
        """The race's breakdowns. A race with only an allowance gets halts of the leaders' size that add up to it."""
        if self.breakdowns:
            return self.breakdowns
        leaders = PRESETS["leaders"]
        return Breakdowns.model_construct(
            halts_per_hour=self.unplanned_minutes_per_hour / leaders["mean_minutes"],
            mean_minutes=leaders["mean_minutes"],
            median_minutes=leaders["median_minutes"],
        )

    @property
    def stop_allowance_minutes(self) -> float:
        """What a plan allows at each control stop, beyond the rule."""
        own = self.breakdowns.stop_extra_minutes if self.breakdowns else None
        return self.stop_extra_minutes if own is None else own

    def without_halt_allowance(self) -> Self:
        return self.model_copy(update={"breakdowns": None, "unplanned_minutes_per_hour": 0.0})

    def hours_on(self, day: int) -> Hours:
        own = self.by_day.get(day, DayHours()).drive_hours
        return own or (self.first_day_hours if day == 1 else None) or self.drive_hours

    def impound_after(self, day: int) -> Hours | None:
        return self.by_day.get(day, DayHours()).impound_hours or self.impound_hours

    def pack_check(self, battery: Battery) -> tuple[bool | None, str]:
        """Return whether the pack is within the race's limit, or None if that cannot be told, and the reason."""
        if self.pack_limit_wh:
            reason = f"{battery.nominal_wh:.0f} Wh nominal, of {self.pack_limit_wh:.0f} allowed"
            return battery.nominal_wh <= self.pack_limit_wh, reason
        if not self.pack_limit_kg:
            return None, "the race sets no limit"
        chemistry = battery.cell.find_kind(self.pack_limit_kg)
        mass_kg = battery.cells_kg
        if chemistry is None or mass_kg is None:
            known = ", ".join(self.pack_limit_kg)
            return None, f"the limit is by mass: give cell.mass_kg, and a cell.chemistry from {known}"
        limit_kg = self.pack_limit_kg[chemistry]
        return mass_kg <= limit_kg, f"{mass_kg:.1f} kg of {chemistry} cells, of {limit_kg:g} allowed"


def _is_outside(night: Hours, drive_hours: Hours) -> bool:
    """Return whether `night` begins after the close, or after midnight, and ends before the opening."""
    begins, ends = night
    opens, closes = drive_hours
    return ends <= opens and (begins >= closes or begins < ends)
