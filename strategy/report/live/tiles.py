"""The boxes beside the call: the SoC, the next stop, the day's end, the finish, the sun and the wind."""

from dataclasses import dataclass

from strategy.live.views.bands import TimeBand
from strategy.live.views.view import View
from strategy.messages import is_named
from strategy.race.summary import Day
from strategy.report.common.words import format_clock, say_closing_margin
from strategy.report.live.formats import DASH, count_laps, format_place, format_reading, format_time, format_time_band
from strategy.units import KM, format_duration


@dataclass(frozen=True)
class Tile:
    """One box on the page: a large value, with a title above it and small lines below."""

    title: str
    value: str
    lines: tuple[str, ...] = ()


def build_tiles(view: View, is_heard: bool) -> list[Tile]:
    """Build the six boxes. Unless the car `is_heard`, its last readings are too old to show."""
    case = view.result.replay.course.case
    sun_w = view.now.sun_w if is_heard else None
    headwind_ms = view.now.headwind_ms if is_heard else None
    if case.is_on_a_track:
        progress = _build_track_tiles(view)
    else:
        progress = [_build_stop_tile(view), _build_camp_tile(view), _build_ending_tile(view)]
    return [
        _build_soc_tile(view),
        *progress,
        _build_reading_tile("Sun on the array", sun_w, view.now.forecast_sun_w, "W"),
        _build_reading_tile("Headwind", headwind_ms, view.now.forecast_headwind_ms, "m/s", 1),
    ]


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
    lines += _say_time_band(view.bands.arrivals.get(stop.stop_id), view)
    if stop.margin_min is not None:
        lines.append(say_closing_margin(stop.margin_min))
    return Tile("Next stop", format_time(stop.arrival_time, view) if stop.arrival_time else DASH, tuple(lines))


def _build_camp_tile(view: View) -> Tile:
    day = view.camp
    if day is None:
        return Tile("Camp", DASH, ("No night is left",))
    title = "Tonight's camp" if day.end_time.date() == view.now.time.date() else f"Camp on day {day.day}"
    name = [day.camp] if is_named(day.camp) else []
    return Tile(title, format_place(day.end_km, view), (*name, *_say_evening(day, view)))


def _say_evening(day: Day, view: View) -> list[str]:
    """Say when a day's driving ends, and with what charge. A car that pulls in early then charges until the close."""
    replay = view.result.replay
    band = view.bands.evening_soc
    likely = f"{100 * band.low:.0f} to {band.high:.0%}" if band else None
    pull_in = {event.day: event for event in replay.of_kind("pull_in")}.get(day.day)
    close = {event.day: event for event in replay.of_kind("camp")}.get(day.day)
    end_clock = format_clock(day.end_time)
    close_clock = format_clock(replay.course.case.calendar.moment(close.time_s)) if close else end_clock
    if pull_in is None or close_clock == end_clock:
        return [f"At {end_clock}, with {day.end_soc:.0%}", *([f"Likely {likely}"] if likely else [])]
    at_the_close = f"{day.end_soc:.0%} by {close_clock}"
    return [f"At {end_clock}, with {pull_in.soc:.0%}", f"{at_the_close}, likely {likely}" if likely else at_the_close]


def _say_time_band(band: TimeBand | None, view: View) -> list[str]:
    return [f"Likely {format_time_band(band, view)}"] if band else []


def _build_ending_tile(view: View) -> Tile:
    if view.score and not view.score.is_complete:  # The car may drive on to the line, but that is not a finish.
        return Tile("Result", "No finish", (view.score.text,))
    is_by_distance = view.result.replay.course.case.scoring.is_by_distance
    return _build_distance_tile(view) if is_by_distance else _build_finish_tile(view)


def _build_finish_tile(view: View) -> Tile:
    if view.finish_time is None or view.race_time_h is None:
        end = format_place(view.result.figures.distance_km, view)
        if view.is_hoping:
            return Tile(
                "Finish", "In doubt", (f"If nothing improves, the race ends at {end}", view.result.figures.score.text)
            )
        return Tile("Finish", DASH, (f"The race ends at {end}", view.result.figures.score.text))
    lines = (*_say_time_band(view.bands.finish, view), f"{format_duration(view.race_time_h)} of racing")
    return Tile("Finish", format_time(view.finish_time, view), lines)


def _build_distance_tile(view: View) -> Tile:
    """Show the distance that will count, in a race that is won on distance."""
    looping = view.result.figures.looping
    assert looping is not None
    measure = view.result.measure
    so_far = f"{measure.length(view.now.km * KM)} so far"
    finish = f"Finish {format_time(view.finish_time, view)}" if view.finish_time else "The finish is out of reach"
    return Tile(
        "Whole distance",
        measure.length(looping.counted_km * KM),
        (so_far, finish, *_say_time_band(view.bands.finish, view)),
    )


def _build_track_tiles(view: View) -> list[Tile]:
    """Show the laps that are done, those at the end of the day, and those at the end of the race."""
    figures = view.result.figures
    measure = view.result.measure
    assert figures.looping is not None
    done = Tile("Laps done", str(count_laps(view.now.km, view)), (measure.length(view.now.km * KM),))
    day = figures.days[0]
    title = f"Laps by the end of day {day.day}"
    days_end = Tile(title, str(count_laps(day.end_km, view)), tuple(_say_evening(day, view)))
    counted_km = figures.looping.counted_km
    return [done, days_end, Tile("Laps in all", str(count_laps(counted_km, view)), (measure.length(counted_km * KM),))]


def _build_reading_tile(title: str, seen: float | None, forecast: float | None, unit: str, decimals: int = 0) -> Tile:
    expected = f"Forecast {format_reading(forecast, unit, decimals)}"
    return Tile(title, format_reading(seen, unit, decimals), (expected,))
