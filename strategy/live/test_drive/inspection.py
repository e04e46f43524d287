"""Choosing a test drive's columns and checking its sensors, as for any log but with no race to compare it with."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from strategy.case.case_file import CarCase
from strategy.case.telemetry import TelemetrySpec
from strategy.messages import Message, add_context, message_of
from strategy.telemetry.checks.faults import read_sensor
from strategy.telemetry.checks.timing import ToldShift
from strategy.telemetry.checks.whole_log import NEEDED_SENSORS, CheckedLog, check_log
from strategy.telemetry.detection.detect import Detection, detect_channels
from strategy.telemetry.detection.height import Height, detect_height
from strategy.telemetry.detection.timing import find_stated_zone
from strategy.telemetry.expected import Expected
from strategy.telemetry.log import Log
from strategy.telemetry.placing import Placement, place_log
from strategy.telemetry.records.records import Records
from strategy.units import HOUR

ARRAY_CHANNELS = ("solar_w", "solar_a")
_FEWEST_ROWS = 3


@dataclass(frozen=True, eq=False)
class Inspection:
    """How one log's columns are read, and what the checks found. It has a `log` to fit to if no sensor is lacking."""

    detection: Detection
    height: Height | None
    checked: CheckedLog
    log: Log | None


def inspect_records(records: Records, case: CarCase) -> Inspection:
    """Detect the channels and check them. Raise `InputError` if `[telemetry]` names a column that is not there."""
    spec = case.telemetry
    expected = Expected(case.car, is_own_car=True)
    detection = _detect(records, spec, expected)
    mapping = detection.mapping
    readings = mapping.read(records)
    if is_array_off(spec) or (mapping.source("load_w", "load_a") and "solar_a" in detection.problems):
        # The load's own sensor gives the power that is used, whatever the array does.
        readings = replace(readings, solar_w=np.zeros(len(readings)))
        problems = {name: text for name, text in detection.problems.items() if name not in ARRAY_CHANNELS}
        detection = replace(detection, problems=problems)
    told = [] if spec.clock_shift_h is None else [ToldShift(0, spec.clock_shift_h * HOUR)]
    checked = check_log(readings, expected, False, told)
    sound = checked.readings
    is_whole = all(np.isfinite(read_sensor(sound, sensor)).all() for sensor in NEEDED_SENSORS)
    log = None
    if is_whole and len(sound) >= _FEWEST_ROWS and not detection.problems:
        track = place_log(sound, None, Placement(), records.name)
        log = Log(Path(records.name), detection, sound, track, (), ())
    return Inspection(detection, detect_height(records, spec, mapping.clock), checked, log)


def is_array_off(spec: TelemetrySpec) -> bool:
    """Whether the user has said that the array has no column, which on a test drive means that it is not connected."""
    named = [spec.named(channel) for channel in ARRAY_CHANNELS if channel in spec.columns]
    return bool(named) and not any(named)


def _detect(records: Records, spec: TelemetrySpec, expected: Expected) -> Detection:
    """Detect the channels, and leave out what is only of interest for a race."""
    if is_array_off(spec):
        spec = spec.model_copy(update={"columns": spec.columns | {channel: [] for channel in ARRAY_CHANNELS}})
    detection = detect_channels(records, spec, expected)
    is_date_sure = message_of(detection.problems.get("time", "")).code != "log_date_order_ambiguous"
    if not is_date_sure:  # The date does not matter to the fit.
        detection = detect_channels(records, spec.model_copy(update={"date_order": "dmy"}), expected)
    problems = dict(detection.problems)
    if message_of(problems.get("solar_a", "")).code == "channel_missing":
        text = "{problem} If the array is not connected, set telemetry.columns.solar_w = []."
        problems["solar_a"] = add_context(problems["solar_a"], text)
    notes = [note for note in detection.notes if message_of(note).code != "log_start_unknown"]
    if not is_date_sure:
        text = 'the day and the month could be either way round. For a race, set telemetry.date_order = "dmy" or "mdy".'
        notes.append(Message("drive_date_ambiguous", text))
    clock = detection.mapping.clock
    is_hour_known = is_date_sure and clock.is_dated and find_stated_zone(records, clock, spec) is not None
    return Detection(detection.mapping, problems, tuple(notes), is_hour_known)
