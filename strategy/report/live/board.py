"""The text of the live page. A missing reading is shown as a dash."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from strategy.live.controller.speed_trial import SpeedTrial
from strategy.live.views.alerts import Alert
from strategy.live.views.view import Learned, View
from strategy.messages import is_named
from strategy.report.common.sections import Section
from strategy.report.common.words import format_clock, format_minutes, format_number, say_closing_margin
from strategy.report.live.choices import CampOption, LoopsAhead, describe_loops_ahead, list_camp_options, say_cost
from strategy.report.race.sentences import format_race_time
from strategy.units import KM, KMH, format_duration

DASH = "\N{EN DASH}"
_LEARNED = {
    "car.cda_m2": "CdA, m²",
    "car.crr": "Crr",
    "car.parked_aux_w": "Parked load, W",
    "car.array.efficiency": "Array efficiency",
    "car.array.tilted_yield": "Tilted yield",
    "car.battery.cell.capacity_ah": "Cell capacity, Ah",
}


@dataclass(frozen=True)
class Tile:
    """One box on the page: a large value, with a title above it and small lines below."""

    title: str
    value: str
    lines: tuple[str, ...] = ()


@dataclass(frozen=True)
class Units:
    """The units that the page's fields are typed in: their names, and their sizes in km and km/h."""

    place: str
    speed: str
    km: float
    kmh: float


@dataclass(frozen=True)
class Board:
    """Everything that the page shows as text. `call` is the speed to drive. Each note has an id, for undoing it."""

    heading: str
    call: Tile
    is_old: bool
    is_waiting: bool
    tiles: list[Tile]
    alerts: list[Alert]
    notes: list[tuple[int, str]]
    learned: Section
    remarks: list[str]
    units: Units
    camps: list[CampOption]
    loops: LoopsAhead | None
    loop_names: list[str]


def build_board(view: View, is_heard: bool) -> Board:
    """Word the live page. Unless the car `is_heard`, its last readings are too old to show."""
    case = view.result.replay.course.case
    measure = case.measure
    heading = f"{format_race_time(view.now.time, view.result.figures).capitalize()}, {_format_place(view.now.km, view)}"
    if is_heard or view.activity not in ("driving", "standing"):
        heading += f", {view.activity}"
    sun_w = view.now.sun_w if is_heard else None
    headwind_ms = view.now.headwind_ms if is_heard else None
    notes = [(note.id, f"{format_race_time(note.time, view.result.figures)}: {note.text}") for note in view.notes]
    return Board(
        heading=heading,
        call=_build_call_tile(view, is_heard),
        is_old=view.is_old,
        is_waiting=view.wait_until is not None,
        tiles=[
            _build_soc_tile(view),
            _build_stop_tile(view),
            _build_camp_tile(view),
            _build_distance_tile(view) if case.scoring.is_by_distance else _build_finish_tile(view),
            _build_reading_tile("Sun on the array", sun_w, view.now.forecast_sun_w, "W"),
            _build_reading_tile("Headwind", headwind_ms, view.now.forecast_headwind_ms, "m/s", 1),
        ],
        alerts=[*view.alerts, *(Alert("sensor", "warning", text) for text in view.not_known)],
        notes=notes[::-1],
        learned=tabulate_learned(view.learned),
        remarks=view.warnings,
        units=Units(measure.place_word, measure.speed_word, measure.distance_m / KM, measure.speed / KMH),
        camps=list_camp_options(view),
        loops=describe_loops_ahead(view, lambda moment: _format_time(moment, view)),
        loop_names=list(case.layout.base.loops) if case.layout else [],
    )


def format_age(seconds: float | None) -> str:
    if seconds is None:
        return DASH
    return f"{seconds:.0f} s" if seconds < 100 else format_minutes(seconds / 60)


def tabulate_learned(learned: list[Learned]) -> Section:
    rows = [
        (_LEARNED.get(one.key, one.key), f"{one.value:.3g}", f"{one.error:.2g}", f"{one.case_value:.3g}")
        for one in learned
    ]
    return Section("The car, as learned", ("", "Now", "±", "In the case"), rows)


def say_tried_speed(tried: SpeedTrial, view: View) -> list[str]:
    """Answer a question such as "What does 90 to the next stop cost?"."""
    measure = view.result.measure

    def say_arrival(moment: datetime | None, soc: float | None) -> str:
        return f"arrives at {_format_time(moment, view)} with {soc:.0%}" if moment else "does not arrive"

    if tried.cost_min is None and view.race_time_h:
        verdict = "leaves no legal way to the finish"
    elif tried.cost_min is None:
        verdict = "cannot be priced, with no finish in reach"
    elif tried.cost_km is None:
        verdict = say_cost(tried.cost_min, " at the finish")
    elif abs(tried.cost_km) < 1:
        verdict = "costs no distance"
    else:
        verdict = f"{'costs' if tried.cost_km > 0 else 'gains'} {measure.length(abs(tried.cost_km) * KM)} in all"
    lines = [
        f"{round(measure.from_kmh(tried.speed_kmh), 1):g} {measure.speed_word} to {tried.until} {verdict}.",
        f"It {say_arrival(tried.arrival_time, tried.soc)}. "
        f"The plan {say_arrival(tried.plan_arrival_time, tried.plan_soc)}.",
    ]
    return [*lines, tried.problem] if tried.problem else lines


def _format_place(km: float, view: View) -> str:
    return view.result.measure.at(km * KM)


def _format_time(moment: datetime, view: View) -> str:
    """Write a time, with its day unless that is today."""
    is_today = moment.date() == view.now.time.date()
    return format_clock(moment) if is_today else format_race_time(moment, view.result.figures)


def _format_reading(value: float | None, unit: str, decimals: int = 0) -> str:
    return DASH if value is None else f"{format_number(value, decimals)} {unit}"


def _build_call_tile(view: View, is_heard: bool) -> Tile:
    if view.activity in ("finished", "out of days"):
        return Tile(view.activity.capitalize(), DASH)
    measure = view.result.measure
    title = "Drive"
    if view.wait_until:
        rounded_up = view.wait_until + timedelta(seconds=59)  # so that nobody leaves early
        title = f"Stay until {_format_time(rounded_up, view)}, then"
    if view.is_old:
        title = f"Old advice. {title}"
    lines = [f"{measure.speed_word}, until {_format_place(view.until_km, view)}"]
    if view.limit_kmh < view.speed_kmh - 0.5:
        lines.append(f"The limit here is {measure.whole_speed(view.limit_kmh * KMH)}")
    stand = view.result.figures.now and view.result.figures.now.next_stand
    if stand:
        lines.append(f"Stand and charge at {_format_place(stand.km, view)} for {stand.minutes:.0f} min")
    speed = measure.from_kmh(view.now.speed_kmh) if is_heard and view.now.speed_kmh is not None else None
    lines.append(f"The car is doing {_format_reading(speed, measure.speed_word)}")
    return Tile(title, f"{measure.from_kmh(view.speed_kmh):.0f}", tuple(lines))


def _build_soc_tile(view: View) -> Tile:
    now = view.now
    plan = DASH if now.plan_soc is None else f"{now.plan_soc:.0%}"
    lines = [f"{100 * now.soc_low:.0f} to {now.soc_high:.0%}; plan {plan}"]
    if view.behind_wh is not None:
        behind_wh = round(view.behind_wh)
        lines.append(f"{abs(behind_wh)} Wh {'behind' if behind_wh > 0 else 'ahead'}" if behind_wh else "On plan")
    return Tile("SoC", f"{now.soc:.0%}", tuple(lines))


def _build_stop_tile(view: View) -> Tile:
    stop = view.next_stop
    if stop is None:
        return Tile("Next stop", DASH, ("None is left",))
    lines = [f"{stop.name}, in {view.result.measure.length(max(stop.km - view.now.km, 0) * KM)}"]
    if stop.margin_min is not None:
        lines.append(say_closing_margin(stop.margin_min))
    return Tile("Next stop", _format_time(stop.arrival_time, view) if stop.arrival_time else DASH, tuple(lines))


def _build_camp_tile(view: View) -> Tile:
    day = view.camp
    if day is None:
        return Tile("Camp", DASH, ("No night is left",))
    title = "Tonight's camp" if day.end_time.date() == view.now.time.date() else f"Camp on day {day.day}"
    arrival = f"At {format_clock(day.end_time)}, with {day.end_soc:.0%}"
    return Tile(title, _format_place(day.end_km, view), (day.camp, arrival) if is_named(day.camp) else (arrival,))


def _build_finish_tile(view: View) -> Tile:
    if view.finish_time is None or view.race_time_h is None:
        end = _format_place(view.result.figures.distance_km, view)
        return Tile("Finish", DASH, (f"The race ends at {end}", view.result.figures.score.text))
    return Tile("Finish", _format_time(view.finish_time, view), (f"{format_duration(view.race_time_h)} of racing",))


def _build_distance_tile(view: View) -> Tile:
    """Show the distance that will count, in a race that is won on distance."""
    looping = view.result.figures.looping
    assert looping is not None
    measure = view.result.measure
    so_far = f"{measure.length(view.now.km * KM)} so far"
    finish = f"Finish {_format_time(view.finish_time, view)}" if view.finish_time else "The finish is out of reach"
    return Tile("Whole distance", measure.length(looping.counted_km * KM), (so_far, finish))


def _build_reading_tile(title: str, seen: float | None, forecast: float | None, unit: str, decimals: int = 0) -> Tile:
    expected = f"Forecast {_format_reading(forecast, unit, decimals)}"
    return Tile(title, _format_reading(seen, unit, decimals), (expected,))
