"""A page of a log's channels, to see at a glance whether they were read correctly."""

from collections.abc import Callable, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from strategy.report.common.colours import BLUE, GREEN, INK, ORANGE, PINK, SKY
from strategy.report.common.figure import Chart, build_axis, build_figure, draw_line, to_json_list
from strategy.report.common.page import render_page
from strategy.report.common.sections import Summary
from strategy.report.logs import tables
from strategy.telemetry.log import Log
from strategy.units import HOUR, KM, KMH, Array

_MOST_POINTS = 1500
_NIGHT_S = 3 * HOUR
_ALIGNED = {"l": 64, "r": 8, "t": 8, "b": 8}  # One margin, so that the charts' times line up.
_SHORTEST_BREAK = 3  # A silence that is longer than this many points breaks a line.

Channel = tuple[str, Callable[[Log], Array], str]  # a name, how to read it from a log, and a colour

# Each chart has a title, a caption, a unit and its channels.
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
        headline=tables.say_headline(found),
        bad=bool(tables.list_problems(found)),
        breaches=tables.list_problems(found),
        details=tables.say_unused_columns(found),
        warnings=summary["warnings"],
        first_tables=[tables.tabulate_logs(found), *tables.tabulate_channels(found)],
        charts=_draw_channels(logs, zone),
    )


def _draw_channels(logs: Sequence[Log], zone: tzinfo) -> list[Chart]:
    """Draw the channels, averaged into bins of time so that a week's page is no larger than an hour's."""
    logged_s = sum(float(np.diff(log.time_s)[log.contiguous].sum()) for log in logs)
    width_s = max(logged_s / _MOST_POINTS, 1.0)
    bins, bin_of_row = np.unique(np.concatenate([log.time_s for log in logs]) // width_s, return_inverse=True)
    usual_step = np.median(np.diff(bins)) if len(bins) > 1 else 1
    breaks = np.flatnonzero(np.diff(bins) > _SHORTEST_BREAK * max(usual_step, 10 / width_s)) + 1
    time_s = np.insert(bins, breaks, bins[breaks - 1] + 1) * width_s  # Each break gets a point, whose value is NaN.
    has_clock = all(log.detection.mapping.clock.form != "rows" for log in logs)
    x, x_axis = _build_time_axis(time_s, zone) if has_clock else (time_s, build_axis("Row"))

    def average(readings: Array) -> Array:
        is_known = np.isfinite(readings)
        counts = np.bincount(bin_of_row, is_known)
        sums = np.bincount(bin_of_row, np.where(is_known, readings, 0))
        return np.insert(sums / np.where(counts > 0, counts, np.nan), breaks, np.nan)

    charts = []
    for title, caption, unit, channels in _CHARTS:
        traces = []
        for name, read, colour in channels:
            y = average(np.concatenate([read(log) for log in logs]))
            if np.isfinite(y).any():
                traces.append(draw_line(name, x, y, colour, width=1.3))
        if traces:
            charts.append(Chart(title, caption, build_figure(traces, x_axis, build_axis(unit), margin=_ALIGNED)))
    return charts


def _build_time_axis(time_s: Array, zone: tzinfo) -> tuple[Any, dict[str, Any]]:
    """Return the times in `zone`, and an axis for them that skips the nights."""
    moments = pd.to_datetime(time_s, unit="s", utc=True).tz_convert(zone)
    texts = to_json_list(moments)
    nights = [{"bounds": texts[index : index + 2]} for index in np.flatnonzero(np.diff(time_s) > _NIGHT_S)]
    axis = build_axis(f"Time, {zone}, without the nights" if nights else f"Time, {zone}", rangebreaks=nights)
    if moments[0].year <= 1970:  # The log has times of day, but no date.
        axis["tickformat"] = "%H:%M"
    return moments, axis
