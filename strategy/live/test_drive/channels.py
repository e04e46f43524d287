"""What a test drive shows of its telemetry: each raw column, and each channel with the checks' verdict."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import cast

import numpy as np

from strategy.live.test_drive.inspection import Inspection
from strategy.live.views.channels import CHANNELS_OF, ChannelLine, Verdict, read_channels
from strategy.messages import Message, add_context, message_of
from strategy.telemetry.checks.faults import Sensor
from strategy.telemetry.checks.wording import NAMES, describe_fault, describe_timing
from strategy.telemetry.detection.height import CHANNEL as HEIGHT_CHANNEL
from strategy.telemetry.detection.height import HEIGHT, Height
from strategy.telemetry.mapping import Source
from strategy.telemetry.records.records import Records
from strategy.telemetry.signals import Signal

_LONGEST_VALUE = 40
_LAST_CELLS = 50  # A column's last value is looked for among this many.


@dataclass(frozen=True)
class RawColumn:
    """A column as it comes: its latest `value`, and the channel that it is `taken_for`, if any."""

    heading: str
    value: str
    taken_for: str


def read_last_values(records: Records) -> dict[str, str]:
    """Return the last cell of each column that is not empty."""
    values = {}
    for heading, column in records.columns.items():
        cells = (cell.strip() for cell in reversed(column.cells[-_LAST_CELLS:]))
        values[heading] = f"{next(filter(None, cells), '')[:_LONGEST_VALUE]} {column.unit}".strip()
    return values


def list_columns(values: Mapping[str, str], inspection: Inspection | None) -> list[RawColumn]:
    """List the columns, with those that are used first."""
    uses = {heading: channel for channel, headings in name_columns(inspection).items() for heading in headings}
    columns = [RawColumn(heading, value, uses.get(heading, "")) for heading, value in values.items()]
    return sorted(columns, key=lambda column: not column.taken_for)


def name_columns(inspection: Inspection | None) -> dict[str, tuple[str, ...]]:
    """Return the headings of each channel, by its name in `telemetry.columns`."""
    if inspection is None:
        return {}
    clock = inspection.detection.mapping.clock
    named: dict[str, tuple[str, ...]] = {"time": (clock.heading,), "date": (clock.date_heading or "",)}
    named |= {source.channel: source.headings for source in list_sources(inspection)}
    named[HEIGHT_CHANNEL] = (inspection.height.heading if inspection.height else "",)
    return {channel: headings for channel, headings in named.items() if all(headings)}


def list_sources(inspection: Inspection) -> list[Source]:
    sources = list(inspection.detection.mapping.sources.values())
    return sources + [source.volts for source in sources if source.volts]


def list_channels(inspection: Inspection, latest: Records) -> list[ChannelLine]:
    """List the clock and the sensors, with their values in the `latest` records."""
    mapping = inspection.detection.mapping
    lines = [_judge_clock(inspection, latest)]
    lines += [_judge_sensor(inspection, line) for line in read_channels(mapping.read(latest), mapping)]
    if inspection.height:
        lines.append(_describe_height(inspection.height, latest))
    return lines


def _say_time(inspection: Inspection, time_s: float, with_date: bool = False) -> str:
    clock = inspection.detection.mapping.clock
    moment = datetime.fromtimestamp(round(time_s), clock.zone)
    return f"{moment:%Y-%m-%d %H:%M:%S}" if with_date and clock.is_dated else f"{moment:%H:%M:%S}"


def _judge_clock(inspection: Inspection, latest: Records) -> ChannelLine:
    problem = inspection.detection.problems.get("time")
    if problem:
        return ChannelLine("clock", "", "", "", "set aside", add_context(problem, "The telemetry {problem}"))
    clock = inspection.detection.mapping.clock
    time_s = clock.read(latest)
    time_s = time_s[np.isfinite(time_s)]
    value = _say_time(inspection, time_s[-1], with_date=True) if len(time_s) else ""
    line = ChannelLine(
        "clock", clock.heading, str(clock.zone) if inspection.detection.hour_known else "", value, "sound", ""
    )
    if not clock.is_dated:
        line = replace(line, value=read_last_values(latest).get(clock.heading, ""))
    doubted = [timing for timing in inspection.checked.timings if timing.verdict not in ("sound", "told")]
    if not doubted:
        return line
    timing = doubted[-1]
    why = describe_timing(timing, lambda at: _say_time(inspection, at), lambda at: _say_time(inspection, at, True))
    if timing.verdict == "outside":
        text = "Some rows are dated {date}, far from the others, and are set aside."
        why = Message("rows_far_from_the_drive", text, date=_say_time(inspection, timing.run.first_s, with_date=True))
    return replace(line, verdict="in doubt" if timing.verdict == "unsure" else "corrected", why=why)


def _judge_sensor(inspection: Inspection, line: ChannelLine) -> ChannelLine:
    sensor = cast(Sensor, line.name)
    detection = inspection.detection
    for channel in CHANNELS_OF[sensor]:
        if channel in detection.problems:
            return replace(
                line, verdict="set aside", why=add_context(detection.problems[channel], "The telemetry {problem}")
            )
    faults = [fault for fault in inspection.checked.faults if fault.sensor == sensor]
    if faults:
        fault = max(faults, key=lambda fault: fault.until_s)
        why = describe_fault(fault, lambda at: _say_time(inspection, at) if np.isfinite(at) else "the start")
        # A fault that has passed must still be mended before the race.
        return replace(line, verdict=fault.treatment if fault.is_open else "in doubt", why=why)
    source = detection.mapping.source(*CHANNELS_OF[sensor])
    if source is None:
        return replace(line, verdict="silent", why="The fit does without it.")
    if not line.value:
        return replace(line, verdict="silent", why="It has given no reading in the latest rows.")
    notes = map(message_of, detection.notes)
    if any(note.code == "channel_idle" and note.fields["column"] == source.label for note in notes):
        if any(message_of(problem).code == "channel_unusable" for problem in detection.problems.values()):
            text = "{name} has read about 0 so far. If it should not, that may be why another channel is set aside."
            return replace(line, verdict="in doubt", why=Message("idle_may_be_dead", text, name=NAMES[sensor]))
        return replace(line, why="It has read about 0 so far, so its unit and its sign are not checked.")
    verdict, why = _explain_source(sensor, source)
    return replace(line, verdict=verdict, why=why)


def _explain_source(sensor: Sensor, source: Source) -> tuple[Verdict, Message]:
    """Say in which unit and with which sign a column is read."""
    why = message_of("")
    if sensor != "GPS":
        why = Message("column_unit", "In {unit}.", unit=source.unit)
    if source.why and sensor != "GPS":
        why = Message("column_unit_guessed", "In {unit}, since {why}.", unit=source.unit, why=source.why)
    if source.gain > 0:
        return "sound", why
    text = "{name} is reversed: it is positive on charge. That is corrected. {unit}"
    if sensor == "array":
        negative = "{name} is reversed: it is negative in the sun. That is corrected. {unit}"
        return "corrected", Message("array_is_negative", negative, name=NAMES[sensor], unit=why)
    return "corrected", Message("current_is_charge_positive", text, name=NAMES[sensor], unit=why)


def _describe_height(height: Height, latest: Records) -> ChannelLine:
    values = Signal.of(latest, np.arange(latest.count, dtype=float), height.heading, HEIGHT, height.unit).values
    values = values[np.isfinite(values)]
    why = Message("column_unit", "In {unit}.", unit=height.unit)
    if not height.is_stated:
        why = Message("height_unit_assumed", 'In m, it is assumed. If not, set telemetry.units.elevation_m = "ft".')
    if not len(values):
        return ChannelLine("height", height.heading, "m", "", "silent", "It has given no reading in the latest rows.")
    return ChannelLine("height", height.heading, "m", f"{values[-1]:.6g}", "sound", why)
