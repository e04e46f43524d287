"""What the live page says, as text. A missing reading is a dash."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from strategy.live.controller.speed_trial import SpeedTrial
from strategy.live.views.alerts import Alert
from strategy.live.views.view import Learned, View
from strategy.messages import is_named
from strategy.report.common.sections import Section
from strategy.report.common.words import format_clock, format_day_and_clock, format_minutes, format_number
from strategy.report.live.choices import CampOption, LoopsAhead, describe_loops_ahead, list_camp_options
from strategy.units import KM, KMH, Measure, format_duration

DASH = "\N{EN DASH}"
_WORTH_SAYING_MIN = 0.05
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
    title: str
    value: str
    lines: tuple[str, ...] = ()


@dataclass(frozen=True)
class Units:
    """What the page's fields are typed in. One of them is `km`, or `kmh`."""

    place: str
    speed: str
    km: float
    kmh: float


@dataclass(frozen=True)
class Board:
    """`call` is the speed. `notes` are each an id to undo it by, and its text."""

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
    """Unless the car `is_heard`, its last readings are too old to show."""
    measure, layout = _measure(view), view.result.replay.course.case.layout
    heading = f"{_format_race_time(view.now.time, view).capitalize()}, {_format_place(view.now.km, view)}"
    scoring = view.result.replay.course.case.scoring
    is_unknown = view.activity in ("driving", "standing") and not is_heard
    return Board(
        heading=heading if is_unknown else f"{heading}, {view.activity}",
        call=_build_call_tile(view, is_heard),
        is_old=view.is_old,
        is_waiting=view.wait_until is not None,
        tiles=[
            _build_soc_tile(view),
            _build_stop_tile(view),
            _build_camp_tile(view),
            _build_distance_tile(view) if scoring.is_by_distance else _build_finish_tile(view),
            _build_sun_tile(view, is_heard),
            _build_wind_tile(view, is_heard),
        ],
        alerts=[*view.alerts, *(Alert("sensor", "warning", text) for text in view.not_known)],
        notes=[(note.id, f"{_format_race_time(note.time, view)}: {note.text}") for note in reversed(view.notes)],
        learned=tabulate_learned(view.learned),
        remarks=view.warnings,
        units=Units(measure.place_word, measure.speed_word, measure.distance_m / KM, measure.speed / KMH),
        camps=list_camp_options(view),
        loops=describe_loops_ahead(view, lambda moment: _format_time(moment, view)),
        loop_names=list(layout.base.loops) if layout else [],
    )


def _format_race_time(moment: datetime, view: View) -> str:
    first = view.result.figures.days[0]
    return format_day_and_clock(moment, first.start_time, first.day)


def format_age(seconds: float | None) -> str:
    if seconds is None:
        return DASH
    return f"{seconds:.0f} s" if seconds < 100 else format_minutes(seconds / 60)


def tabulate_learned(learned: list[Learned]) -> Section:
    rows: list[tuple[str, ...]] = [
        (_LEARNED.get(one.key, one.key), f"{one.value:.3g}", f"{one.error:.2g}", f"{one.case_value:.3g}")
        for one in learned
    ]
    return Section("The car, as learned", ("", "Now", "±", "In the case"), rows)


def say_tried_speed(tried: SpeedTrial, view: View) -> list[str]:
    """The answer to "90 to the next stop costs what?"."""

    def arrival(moment: datetime | None, soc: float | None) -> str:
        return f"arrives at {_format_time(moment, view)} with {soc:.0%}" if moment else "does not arrive"

    if tried.cost_min is None:
        verdict = (
            "leaves no legal way to the finish" if view.race_time_h else "cannot be priced, with no finish in reach"
        )
    elif tried.cost_km is not None:
        length = _measure(view).length(abs(tried.cost_km) * KM)
        verb = "costs" if tried.cost_km > 0 else "gains"
        verdict = f"{verb} {length} in all" if abs(tried.cost_km) >= 1 else "costs no distance"
    elif abs(tried.cost_min) < _WORTH_SAYING_MIN:
        verdict = "costs nothing"
    else:
        verdict = f"{'costs' if tried.cost_min > 0 else 'gains'} {abs(tried.cost_min):.1f} min at the finish"
    measure = _measure(view)
    return [
        f"{round(measure.from_kmh(tried.speed_kmh), 1):g} {measure.speed_word} to {tried.until} {verdict}.",
        f"It {arrival(tried.arrival_time, tried.soc)}. The plan {arrival(tried.plan_arrival_time, tried.plan_soc)}.",
        *([tried.problem] if tried.problem else []),
    ]


def _measure(view: View) -> Measure:
    return view.result.replay.course.case.measure


def _format_place(km: float, view: View) -> str:
    return _measure(view).at(km * KM)


def _format_time(moment: datetime, view: View) -> str:
    """Today's times go without their day."""
    return format_clock(moment) if moment.date() == view.now.time.date() else _format_race_time(moment, view)


def _format_reading(value: float | None, unit: str, decimals: int = 0) -> str:
    return DASH if value is None else f"{format_number(value, decimals)} {unit}"


def _build_call_tile(view: View, is_heard: bool) -> Tile:
    if view.activity in ("finished", "out of days"):
        return Tile(view.activity.capitalize(), DASH)
    now, measure = view.result.figures.now, _measure(view)
    title = "Drive"
    if view.wait_until:
        # A time to leave is rounded up.
        title = f"Stay until {_format_time(view.wait_until + timedelta(seconds=59), view)}, then"
    lines = [f"{measure.speed_word}, until {_format_place(view.until_km, view)}"]
    if view.limit_kmh < view.speed_kmh - 0.5:
        lines.append(f"The limit here is {measure.whole_speed(view.limit_kmh * KMH)}")
    if now and (stand := now.next_stand):
        lines.append(f"Stand and charge at {_format_place(stand.km, view)} for {stand.minutes:.0f} min")
    doing = measure.from_kmh(view.now.speed_kmh) if is_heard and view.now.speed_kmh is not None else None
    lines.append(f"The car is doing {_format_reading(doing, measure.speed_word)}")
    return Tile(
        f"Old advice. {title}" if view.is_old else title, f"{measure.from_kmh(view.speed_kmh):.0f}", tuple(lines)
    )


def _build_soc_tile(view: View) -> Tile:
    now = view.now
    plan = DASH if now.plan_soc is None else f"{now.plan_soc:.0%}"
    lines = [f"{100 * now.soc_low:.0f} to {now.soc_high:.0%}; plan {plan}"]
    if view.behind_wh is not None:
        behind = round(view.behind_wh)
        lines.append(f"{abs(behind):.0f} Wh {'behind' if behind > 0 else 'ahead'}" if behind else "On plan")
    return Tile("SoC", f"{now.soc:.0%}", tuple(lines))


def _build_stop_tile(view: View) -> Tile:
    if not (stop := view.next_stop):
        return Tile("Next stop", DASH, ("None is left",))
    lines = [f"{stop.name}, in {_measure(view).length(max(stop.km - view.now.km, 0) * KM)}"]
    if stop.margin_min is not None:
        lines.append(
            f"{format_minutes(abs(stop.margin_min))} {'before' if stop.margin_min >= 0 else 'after'} it closes"
        )
    return Tile("Next stop", _format_time(stop.arrival_time, view) if stop.arrival_time else DASH, tuple(lines))


def _build_camp_tile(view: View) -> Tile:
    if not (camp := view.camp):
        return Tile("Camp", DASH, ("No night is left",))
    title = "Tonight's camp" if camp.end_time.date() == view.now.time.date() else f"Camp on day {camp.day}"
    place = (camp.camp,) if is_named(camp.camp) else ()
    return Tile(
        title, _format_place(camp.end_km, view), (*place, f"At {format_clock(camp.end_time)}, with {camp.end_soc:.0%}")
    )


def _build_finish_tile(view: View) -> Tile:
    if view.finish_time is None or view.race_time_h is None:
        figures = view.result.figures
        return Tile(
            "Finish", DASH, (f"The race ends at {_format_place(figures.distance_km, view)}", figures.score.text)
        )
    return Tile("Finish", _format_time(view.finish_time, view), (f"{format_duration(view.race_time_h)} of racing",))


def _build_distance_tile(view: View) -> Tile:
    """What a race with loops is won on."""
    figures, measure = view.result.figures, _measure(view)
    assert figures.looping is not None
    lines = [f"{measure.length(view.now.km * KM)} so far"]
    lines.append(f"Finish {_format_time(view.finish_time, view)}" if view.finish_time else "The finish is out of reach")
    return Tile("Whole distance", measure.length(figures.looping.counted_km * KM), tuple(lines))


def _build_sun_tile(view: View, is_heard: bool) -> Tile:
    seen, forecast = view.now.sun_w if is_heard else None, view.now.forecast_sun_w
    return Tile("Sun on the array", _format_reading(seen, "W"), (f"Forecast {_format_reading(forecast, 'W')}",))


def _build_wind_tile(view: View, is_heard: bool) -> Tile:
    seen, forecast = view.now.headwind_ms if is_heard else None, view.now.forecast_headwind_ms
    return Tile("Headwind", _format_reading(seen, "m/s", 1), (f"Forecast {_format_reading(forecast, 'm/s', 1)}",))
