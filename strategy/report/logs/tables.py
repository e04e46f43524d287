"""How telemetry logs were read: which column was taken for what, and what was left out."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, tzinfo

import numpy as np

from strategy.messages import add_context
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import format_clock, format_minutes, format_number
from strategy.telemetry.channels import CHANNELS
from strategy.telemetry.clock import Clock
from strategy.telemetry.log import Log
from strategy.telemetry.mapping import Readings, Source
from strategy.units import KM, KMH, MINUTE, WH, Array

_MOST_UNUSED = 12
_DECIMALS = {"V": 1, "km": 1, "m/s": 1, "deg": 3}
# For each channel: the field of `Readings` that it gives, and the size and name of the unit to show it in.
_SHOWN = {
    "speed_kmh": ("speed", KMH, "km/h"),
    "battery_v": ("volts", 1.0, "V"),
    **dict.fromkeys(("battery_w", "battery_a"), ("battery_w", 1.0, "W")),
    **dict.fromkeys(("load_w", "load_a"), ("used_w", 1.0, "W")),
    **dict.fromkeys(("solar_w", "solar_a"), ("solar_w", 1.0, "W")),
    "distance_km": ("odometer_m", KM, "km"),
    "latitude": ("latitude", 1.0, "deg"),
    "longitude": ("longitude", 1.0, "deg"),
    "ghi": ("ghi", 1.0, "W/m2"),
    "headwind_ms": ("headwind", 1.0, "m/s"),
}


def summarize_log(log: Log, zone: tzinfo) -> Summary:
    readings = log.readings
    mapping = log.detection.mapping
    has_clock = mapping.clock.form != "rows"

    def format_time(time_s: float) -> str | None:
        return datetime.fromtimestamp(round(time_s, 3), zone).isoformat(timespec="milliseconds") if has_clock else None

    def integrate_wh(power_w: Array) -> float | None:
        steps_j = ((power_w[1:] + power_w[:-1]) / 2 * np.diff(log.time_s))[log.contiguous]
        return float(steps_j.sum() / WH) if has_clock and np.isfinite(steps_j).all() else None

    channels = {"time": _summarize_time_channel(mapping.clock)} if has_clock else {}
    for name in CHANNELS:
        source = _find_source(name, mapping.sources)
        if source:
            channels[name] = _summarize_channel(source, readings)
    return {
        "file": log.path.name,
        "start_time": format_time(log.time_s[0]),
        "end_time": format_time(log.time_s[-1]),
        "minutes": float(log.time_s[-1] - log.time_s[0]) / MINUTE if has_clock else None,
        "start_km": float(log.distance_m[0]) / KM,
        "end_km": float(log.distance_m[-1]) / KM,
        "placed_by": log.track.by,
        "rows": len(readings),
        "left_out": readings.left_out,
        "gaps": int((~log.contiguous).sum()),
        "array_wh": integrate_wh(readings.solar_w),
        "pack_wh": integrate_wh(readings.battery_w),
        "channels": channels,
        "unused_columns": list(log.unused),
        "problems": list(log.detection.problems.values()),
    }


def tabulate_channels(logs: Sequence[Summary]) -> list[Section]:
    """Make a table of the channels. Logs that were read in the same way share one."""
    alike = defaultdict[str, list[Summary]](list)
    for log in logs:
        alike[str([(name, one["columns"], one["unit"]) for name, one in log["channels"].items()])].append(log)
    return [_tabulate_alike_logs(group) for group in alike.values()]


def _tabulate_alike_logs(logs: Sequence[Summary]) -> Section:
    rows = []
    for name, channel in logs[0]["channels"].items():
        columns = (", " if name in ("time", "solar_v") else " + ").join(channel["columns"])
        ends = [end for log in logs for end in log["channels"][name]["range"]]
        reads = f"{min(ends):g} to {max(ends):g} {channel['range_unit']}" if ends else ""
        rows.append((name, columns, channel["unit"], reads, channel["why"]))
    headings = ("Channel", "Column", "Unit", "Gives", "Why that unit")
    return Section(f"Channels of {', '.join(log['file'] for log in logs)}", headings, rows, (0, 1, 2, 3, 4))


def say_headline(logs: Sequence[Summary]) -> str:
    rows = sum(log["rows"] for log in logs)
    if any(log["problems"] for log in logs):
        return f"{rows:,} rows read, but not all that a fit needs."
    km = sum(log["end_km"] - log["start_km"] for log in logs)
    minutes = sum(log["minutes"] for log in logs)
    left_out = sum(sum(log["left_out"].values()) for log in logs)
    headline = f"{km:,.1f} km in {format_minutes(minutes)}, from {rows:,} sound rows"
    return f"{headline}; {left_out:,} left out." if left_out else f"{headline}."


def list_problems(logs: Sequence[Summary]) -> list[str]:
    return [add_context(problem, "{log}: {problem}", log=log["file"]) for log in logs for problem in log["problems"]]


def tabulate_logs(logs: Sequence[Summary]) -> Section:
    rows = [
        {
            "Log": log["file"],
            "Time": _format_span(log),
            "km": f"{log['start_km']:.1f} to {log['end_km']:.1f}",
            "Placed by": log["placed_by"],
            "Array Wh": format_number(log["array_wh"]),
            "From pack Wh": format_number(log["pack_wh"]),
        }
        for log in logs
    ]
    return Section.from_rows("Logs", rows, text=("Log", "Time", "Placed by"))


def say_unused_columns(logs: Sequence[Summary]) -> list[str]:
    unused = list(dict.fromkeys(heading for log in logs for heading in log["unused_columns"]))
    more = f", and {len(unused) - _MOST_UNUSED} more" if len(unused) > _MOST_UNUSED else ""
    return [f"Not used: {', '.join(unused[:_MOST_UNUSED])}{more}."] if unused else []


def _format_span(log: Summary) -> str:
    """Write when a log starts and ends. A log with no date falls in 1970, and that is not shown."""
    if log["start_time"] is None:
        return ""
    start, end = (datetime.fromisoformat(log[key]) for key in ("start_time", "end_time"))
    date = "" if start.year == 1970 else f"{start.date()} "
    return f"{date}{format_clock(start)} to {format_clock(end)}"


def _find_source(name: str, sources: dict[str, Source]) -> Source | None:
    return sources["solar_a"].volts if name == "solar_v" and "solar_a" in sources else sources.get(name)


def _summarize_channel(source: Source, readings: Readings) -> Summary:
    field, unit_size, range_unit = _SHOWN.get(source.channel, ("", 1.0, ""))
    values = getattr(readings, field) / unit_size if field else np.zeros(0)
    values = values[np.isfinite(values)]
    ends = (values.min(), values.max()) if len(values) else ()
    return {
        "columns": list(source.headings),
        "unit": f"-{source.unit}" if source.gain < 0 else source.unit,
        "why": source.why,
        "range": [round(float(end), _DECIMALS.get(range_unit, 0)) + 0.0 for end in ends],
        "range_unit": range_unit,
    }


def _summarize_time_channel(times: Clock) -> Summary:
    unit = f"{times.form} {times.unit}" if times.form in ("epoch", "elapsed") else f"{times.form}, {times.zone}"
    return {"columns": [*filter(None, [times.date_heading]), times.heading], "unit": unit, "why": "", "range": []}
