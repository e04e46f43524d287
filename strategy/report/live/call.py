"""The call: the one instruction that is read out to the driver."""

from datetime import timedelta

from strategy.live.views.view import View
from strategy.report.live.formats import DASH, format_place, format_reading, format_time
from strategy.report.live.tiles import Tile
from strategy.units import KMH


def build_call_tile(view: View, is_heard: bool) -> Tile:
    if view.activity in ("finished", "out of days"):
        return Tile(view.activity.capitalize(), DASH)
    measure = view.result.measure
    title = "Drive"
    if view.wait_until:
        rounded_up = view.wait_until + timedelta(seconds=59)  # so that nobody leaves early
        title = f"Stay until {format_time(rounded_up, view)}, then"
    if view.is_old:
        title = f"Old advice. {title}"
    lines = [f"{measure.speed_word}, until {format_place(view.until_km, view)}"]
    if view.limit_kmh < view.speed_kmh - 0.5:
        lines.append(f"The limit here is {measure.whole_speed(view.limit_kmh * KMH)}")
    stand = view.result.figures.now and view.result.figures.now.next_stand
    if stand:
        lines.append(f"Stand and charge at {format_place(stand.km, view)} for {stand.minutes:.0f} min")
    speed = measure.from_kmh(view.now.speed_kmh) if is_heard and view.now.speed_kmh is not None else None
    lines.append(f"The car is doing {format_reading(speed, measure.speed_word)}")
    return Tile(title, f"{measure.from_kmh(view.speed_kmh):.0f}", tuple(lines))
