"""The call: the one instruction that is read out to the driver."""

from dataclasses import replace

from strategy.live.views.view import View
from strategy.messages import Wording
from strategy.race.summary import RideTimes
from strategy.report.card.days import format_lap_time
from strategy.report.live.formats import DASH, format_leaving_time, format_place, format_reading, format_time
from strategy.report.live.tiles import Tile
from strategy.units import KMH

_AT_THE_PLACE_KM = 0.5  # A car that is this near its place for loading is told to load.
_BY_THE_WATCH = "The car is not being followed. Time each stop, the close and the start by your own watch"


def build_call_tile(view: View, is_heard: bool) -> Tile:
    """Word the call. Its large value is a speed, unless the driver must first do something else."""
    if view.activity in ("finished", "out of days"):
        is_unofficial = view.activity == "finished" and view.score and not view.score.is_complete
        title = "At the line" if is_unofficial else view.activity.capitalize()
        return Tile(title, DASH, (view.score.text,) if view.score else ())
    ride = _find_ride_under_way(view)
    if ride:
        tile = _call_the_trailer(ride, view)
    elif view.activity == "on the trailer":  # The race has no rules for a ride, so the plan drives on from here.
        wait = f"stay until {format_leaving_time(view.wait_until, view)}, then " if view.wait_until else ""
        tile = Tile("On the", "Trailer", (f"Once unloaded, {wait}{view.result.measure.pace(view.speed_kmh * KMH)}",))
    elif view.wait_until and view.activity == "driving":
        then = f"Then drive at {view.result.measure.pace(view.speed_kmh * KMH)}"
        tile = Tile("Now", "Pull over", (f"and stay until {format_leaving_time(view.wait_until, view)}", then))
    else:
        tile = _call_a_speed(view)
    measure = view.result.measure
    speed = measure.from_kmh(view.now.speed_kmh) if is_heard and view.now.speed_kmh is not None else None
    title = f"Old advice. {tile.title}" if view.is_old else tile.title
    # A note, such as a delay, can say that the car has halted before a reading does.
    is_contradicted = view.activity == "standing" and speed is not None and round(speed) > 0
    says = "The last reading was" if is_contradicted else "The car is doing"
    lines = [*tile.lines, f"{says} {format_reading(speed, measure.speed_word)}"]
    # A call that cannot see the car arrive at a stop must not send it on from there.
    if view.is_blind or (view.last_row and not is_heard):
        lines.insert(1, _BY_THE_WATCH)
    return replace(tile, title=title, lines=tuple(lines))


def say_reason(view: View, wording: Wording) -> str:
    """Say why the call is what it is."""
    if view.activity in ("finished", "out of days") or not view.calls:
        return ""
    last = view.calls[-1]
    return f"Since {format_time(last.time, view)}: {wording.say(last.reason)}"


def is_waiting(view: View) -> bool:
    """Tell whether the call is anything but to drive."""
    return bool(view.wait_until or view.activity == "on the trailer" or _find_ride_under_way(view))


def _find_ride_under_way(view: View) -> RideTimes | None:
    """Return the ride on the trailer that the plan begins with, if it begins with one."""
    rides = view.result.figures.rides
    return next((ride for ride in rides if ride.load_km - _AT_THE_PLACE_KM <= view.now.km < ride.resume_km), None)


def _call_the_trailer(ride: RideTimes, view: View) -> Tile:
    is_loaded = view.activity == "on the trailer" or ride.load_time is None
    lines = [f"to {ride.to}"]
    if ride.resume_time:
        lines.append(f"Drive on from there at {format_leaving_time(ride.resume_time, view)}")
    return Tile("Stay on the" if is_loaded else "Load the", "Trailer", tuple(lines))


def _call_a_speed(view: View) -> Tile:
    course = view.result.replay.course
    measure = view.result.measure
    figures = view.result.figures
    if course.case.is_on_a_track:
        lines = [f"{measure.speed_word}: {format_lap_time(course, view.speed_kmh * KMH)} a lap"]
    else:
        lines = [f"{measure.speed_word}, until {format_place(view.until_km, view)}"]
    if view.limit_kmh < view.speed_kmh - 0.5:
        lines.append(f"The limit here is {measure.whole_speed(view.limit_kmh * KMH)}")
    stand = figures.now and figures.now.next_stand
    if stand:
        lines.append(f"Stand and charge at {format_place(stand.km, view)} for {stand.minutes:.0f} min")
    ride = next((ride for ride in figures.rides if ride.load_km > view.now.km), None)
    if ride and ride.load_time:
        place = format_place(ride.load_km, view)
        lines.append(f"Load the trailer at {place}, {format_time(ride.load_time, view)}, and ride to {ride.to}")
    title = f"Stay until {format_leaving_time(view.wait_until, view)}, then" if view.wait_until else "Drive"
    return Tile(title, f"{measure.from_kmh(view.speed_kmh):.0f}", tuple(lines))
