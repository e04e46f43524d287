"""A page of a log's channels, to see at a glance whether they were read rightly."""

from collections.abc import Callable, Sequence
from datetime import tzinfo

import numpy as np
import pandas as pd

from strategy.report.common.figure import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PINK,
    SKY,
    Chart,
    build_axis,
    build_figure,
    draw_line,
    to_json_list,
)
from strategy.report.common.page import render_page
from strategy.report.common.sections import Summary
from strategy.report.logs import tables as words
from strategy.telemetry.log import Log
from strategy.units import HOUR, KM, KMH, Array

_MOST_POINTS = 1500
_NIGHT_S = 3 * HOUR
_ALIGNED = {"l": 64, "r": 8, "t": 8, "b": 8}  # One margin, so that the charts' times line up.
_SHORTEST_BREAK = 3  # points' worth of silence, to break a line

Channel = tuple[str, Callable[[Log], Array], str]

# A title, a caption, the axis, and the lines.
_CHARTS: list[tuple[str, str, str, list[Channel]]] = [
    ("Speed", "", "km/h", [("Speed", lambda log: log.readings.speed / KMH, BLUE)]),
    (
        "Power",
        "The pack is positive on discharge. What is used should follow the speed, and be near 0 when standing.",
        "W",
        [
            ("From the pack", lambda log: log.readings.battery_w, GREEN),
            ("Used", lambda log: log.readings.used_w, BLUE),
            ("Array", lambda log: log.readings.solar_w, ORANGE),
        ],
    ),
    ("Pack voltage", "", "V", [("Pack", lambda log: log.readings.volts, PINK)]),
    ("Distance", "", "km", [("Distance", lambda log: log.distance_m / KM, INK)]),
    ("Sun", "On a level surface.", "W/m²", [("Irradiance", lambda log: log.readings.ghi, ORANGE)]),
    ("Headwind", "", "m/s", [("Headwind", lambda log: log.readings.headwind, SKY)]),
]


def render_log_page(logs: Sequence[Log], summary: Summary, zone: tzinfo) -> str:
    found = summary["logs"]
    return render_page(
        title=f"Telemetry: {', '.join(log['file'] for log in found)}",
        headline=words.say_headline(found),
        bad=bool(words.list_problems(found)),
        breaches=words.list_problems(found),
        details=words.say_unused_columns(found),
        warnings=summary["warnings"],
        first_tables=[words.tabulate_logs(found), *words.tabulate_channels(found)],
        charts=_draw_channels(logs, zone),
    )


def _draw_channels(logs: Sequence[Log], zone: tzinfo) -> list[Chart]:
    """Each point is the mean of a few rows, so that a week's page is no heavier than an hour's."""
    time_s = np.concatenate([log.time_s for log in logs])
    logged_s = sum(float(np.diff(log.time_s)[log.contiguous].sum()) for log in logs)
    width_s = max(logged_s / _MOST_POINTS, 1.0)
    slots, slot = np.unique(time_s // width_s, return_inverse=True)
    usual = np.median(np.diff(slots)) if len(slots) > 1 else 1
    breaks = np.flatnonzero(np.diff(slots) > _SHORTEST_BREAK * max(usual, 10 / width_s)) + 1
    x = np.insert(slots, breaks, slots[breaks - 1] + 1) * width_s
    timed = all(log.detection.mapping.clock.form != "rows" for log in logs)
    moments = pd.to_datetime(x, unit="s", utc=True).tz_convert(zone) if timed else x

    def means(readings: Array) -> Array:
        known = np.isfinite(readings)
        rows = np.bincount(slot, known)
        sums = np.bincount(slot, np.where(known, readings, 0))
        return np.insert(sums / np.where(rows > 0, rows, np.nan), breaks, np.nan)

    x_axis = build_axis("Row")
    if timed:
        shown = to_json_list(moments)
        nights = [{"bounds": shown[at : at + 2]} for at in np.flatnonzero(np.diff(x) > _NIGHT_S)]
        dated = {} if moments[0].year > 1970 else {"tickformat": "%H:%M"}
        x_axis = build_axis(f"Time, {zone}" + ", without the nights" * bool(nights), rangebreaks=nights, **dated)
    charts = []
    for title, caption, unit, channels in _CHARTS:
        lines = ((name, means(np.concatenate([read(log) for log in logs])), colour) for name, read, colour in channels)
        traces = [draw_line(name, moments, y, colour, width=1.3) for name, y, colour in lines if np.isfinite(y).any()]
        if traces:
            charts.append(Chart(title, caption, build_figure(traces, x_axis, build_axis(unit), margin=_ALIGNED)))
    return charts
