"""The text of the live page."""

from dataclasses import dataclass
from datetime import datetime

from strategy.live.controller.speed_trial import SpeedTrial
from strategy.live.views.alerts import Alert
from strategy.live.views.view import Learned, NoteLine, View
from strategy.messages import PYTHON, Wording, message_of
from strategy.report.common.sections import Section
from strategy.report.common.words import format_count, name_stop
from strategy.report.live.call import build_call_tile, is_waiting, say_reason
from strategy.report.live.channels import ChannelList, describe_channels
from strategy.report.live.choices import CampOption, LoopsAhead, describe_loops_ahead, list_camp_options, say_cost
from strategy.report.live.formats import DASH, format_place, format_time, format_time_band
from strategy.report.live.notices import Notice, word_alerts, word_calls, word_events, word_questions
from strategy.report.live.tiles import Tile, build_tiles
from strategy.report.race.sentences import format_race_time
from strategy.units import KM, KMH

_LEARNED = {
    "car.cda_m2": "CdA, m²",
    "car.crr": "Crr",
    "car.parked_aux_w": "Parked load, W",
    "car.array.efficiency": "Array efficiency",
    "car.array.tilted_yield": "Tilted yield",
    "car.battery.cell.capacity_ah": "Cell capacity, Ah",
}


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
    alerts: list[Notice]
    notes: list[tuple[int, str]]
    learned: Section
    remarks: list[str]
    units: Units
    camps: list[CampOption]
    loops: LoopsAhead | None
    loop_names: list[str]
    undone_notes: list[tuple[int, str]]
    stops: Section
    channels: ChannelList
    questions: list[Notice]
    events: list[Notice]
    calls: list[Notice]
    reason: str
    cards: list[tuple[int, str]]


def build_board(view: View, is_heard: bool, wording: Wording = PYTHON) -> Board:
    """Word the live page. Unless the car `is_heard`, its last readings are too old to show."""
    case = view.result.replay.course.case
    measure = case.measure
    heading = f"{format_race_time(view.now.time, view.result.figures).capitalize()}, {format_place(view.now.km, view)}"
    if case.is_on_a_track:  # Notes give a place as a distance, even there.
        heading += f", {measure.at(view.now.km * KM)}"
    if is_heard or view.activity not in ("driving", "standing"):
        heading += f", {view.activity}"
    # While no rows come, every sensor is silent, and the feed's own alert says so once.
    not_known = [text for text in view.not_known if is_heard or message_of(text).code != "sensor_silent"]
    unknowns = [Alert("sensor", "warning", text) for text in not_known]
    return Board(
        heading=heading,
        call=build_call_tile(view, is_heard),
        is_old=view.is_old or view.is_blind,
        is_waiting=is_waiting(view),
        tiles=build_tiles(view, is_heard),
        alerts=word_alerts([*view.alerts, *unknowns], wording),
        notes=_list_notes(view.notes, view),
        learned=tabulate_learned(view.learned),
        remarks=view.warnings,
        units=Units(measure.place_word, measure.speed_word, measure.distance_m / KM, measure.speed / KMH),
        camps=list_camp_options(view),
        loops=describe_loops_ahead(view),
        loop_names=list(case.layout.base.loops) if case.layout else [],
        undone_notes=_list_notes(view.undone_notes, view),
        stops=_tabulate_stops_ahead(view),
        channels=describe_channels(view.channels, is_heard, wording),
        questions=word_questions(view, wording),
        events=word_events(view, wording),
        calls=word_calls(view, wording),
        reason=say_reason(view, wording),
        cards=_list_cards(view),
    )


def _list_cards(view: View) -> list[tuple[int, str]]:
    """List the sheets of the pace card that are worth printing: today's while it lasts, and tomorrow's."""
    if view.activity in ("finished", "out of days"):
        return []
    today = view.result.replay.course.case.calendar.day_of(view.now.time.timestamp())
    names = {today: "Today's card", today + 1: "Tomorrow's card"}
    starts = [event.day for event in view.result.replay.of_kind("start") if event.day in names]
    return [(day, names[day]) for day in starts if day > today or view.activity != "in camp"]


def _list_notes(notes: list[NoteLine], view: View) -> list[tuple[int, str]]:
    return [(note.id, f"{format_race_time(note.time, view.result.figures)}: {note.text}") for note in reversed(notes)]


def _tabulate_stops_ahead(view: View) -> Section:
    rows = []
    for stop in view.result.figures.stops:
        if stop.km <= view.now.km or view.result.replay.course.case.is_on_a_track:
            continue
        band = view.bands.arrivals.get(stop.stop_id)
        arrival = format_time(stop.arrival_time, view) if stop.arrival_time else "not reached"
        likely = format_time_band(band, view) if band else DASH
        rows.append((name_stop(stop), arrival, likely, format_time(stop.closes, view) if stop.closes else DASH))
    return Section("The stops ahead", ("Stop", "Arrives", "Likely", "Closes"), rows, words=(0, 1, 2, 3))


def tabulate_learned(learned: list[Learned]) -> Section:
    rows = [
        (_LEARNED.get(one.key, one.key), f"{one.value:.3g}", f"{one.error:.2g}", f"{one.case_value:.3g}")
        for one in learned
    ]
    return Section("The car, as learned", ("", "Now", "±", "In the case"), rows)


def say_tried_speed(tried: SpeedTrial, view: View) -> list[str]:
    """Answer a question such as "What does 90 to the next stop cost?"."""
    measure = view.result.measure
    case = view.result.replay.course.case
    stretch = f"to {tried.until}"
    arrives = "arrives"
    if case.is_on_a_track:  # There the next stop is the end of a day, and has that day's name.
        stretch = f"for the rest of {tried.until.lower()}"
        arrives = "ends its last lap"

    def say_arrival(moment: datetime | None, soc: float | None) -> str:
        return f"{arrives} at {format_time(moment, view)} with {soc:.0%}" if moment else "does not arrive"

    if tried.cost_min is None and view.race_time_h:
        verdict = "leaves no legal way to the finish"
    elif tried.cost_min is None:
        verdict = "cannot be priced, with no finish in reach"
    elif tried.cost_km is None:
        verdict = say_cost(tried.cost_min, " at the finish")
    elif abs(tried.cost_km) < 1:
        verdict = "costs no distance"
    else:
        cost_m = abs(tried.cost_km) * KM
        amount = measure.length(cost_m)
        if case.is_on_a_track:
            amount = format_count(round(cost_m / case.base.road.length_m), "lap")
        verdict = f"{'costs' if tried.cost_km > 0 else 'gains'} {amount} over the whole race"
    lines = [
        f"{round(measure.from_kmh(tried.speed_kmh), 1):g} {measure.speed_word} {stretch} {verdict}.",
        f"It {say_arrival(tried.arrival_time, tried.soc)}. "
        f"The plan {say_arrival(tried.plan_arrival_time, tried.plan_soc)}.",
    ]
    return [*lines, tried.problem] if tried.problem else lines
