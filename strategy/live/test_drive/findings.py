"""All that a test drive has shown so far. It is worked out afresh from the whole drive, so a late clue corrects all."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from strategy.case.case_file import CarCase
from strategy.case.telemetry import TelemetrySpec
from strategy.live.test_drive.channels import list_sources, name_columns
from strategy.live.test_drive.inspection import ARRAY_CHANNELS, Inspection, inspect_records
from strategy.messages import Message, add_context
from strategy.telemetry.calibration.outing import Air
from strategy.telemetry.calibration.short_drive import DriveFit, fit_drive
from strategy.telemetry.detection.height import CHANNEL as HEIGHT_CHANNEL
from strategy.telemetry.records.records import Records
from strategy.units import KM

_SHOWS_UNITS_M = 0.5 * KM  # Until the car has driven this far, a unit or a sign is only a guess.
_SUNNY_W = 20.0


@dataclass(frozen=True, eq=False)
class Findings:
    """An inspection of each log, and the `fit` to those that have every needed channel.

    `table` is the `[telemetry]` table that reads the last log. `notes` say what was assumed.
    """

    inspections: list[Inspection]
    fit: DriveFit | None
    table: TelemetrySpec
    notes: list[str]


def examine_drive(logs: Sequence[Records], case: CarCase, air: Air) -> Findings:
    """Inspect the logs and fit the car. Raise `InputError` if `[telemetry]` names a column that is not there."""
    inspections = [inspect_records(records, case) for records in logs]
    notes: list[str] = []
    for records, inspection in zip(logs, inspections, strict=True):
        notes += [
            add_context(note, "In {log}, {problem}", log=Path(records.name).name) for note in inspection.detection.notes
        ]
    usable = [(one.log, one.height.signal if one.height else None) for one in inspections if one.log]
    fit = None
    if usable:
        fit = fit_drive(case.car, [log for log, _ in usable], [height for _, height in usable], air, case.measure)
        notes += [*fit.notes, *_list_assumptions(fit, air)]
    return Findings(inspections, fit, _build_table(inspections[-1], case.telemetry), notes)


def _list_assumptions(fit: DriveFit, air: Air) -> list[Message]:
    """Say what the fitted drag and rolling resistance rest on."""
    fitted = {found.key for found in fit.estimates if found.error is not None}
    lacks_height = any(outing.height_m is None for outing in fit.outings)
    text = "By GPS, the speed reads {ratio:.1%} of the true one. The fit allows for that. Check the wheel's size."
    gains = [outing.speed_gain for outing in fit.outings if outing.speed_gain != 1]
    notes = [Message("speed_corrected_by_gps", text, ratio=1 / gain) for gain in gains]
    if "crr" in fitted and lacks_height:
        text = (
            "No height is logged. If the drive did not end where it began, a climb of 1 m in each km adds 0.001 to crr."
        )
        notes.append(Message("drive_taken_as_level", text))
    if "cda_m2" in fitted and lacks_height and air.altitude_m is None:
        text = "The road is taken to be at sea level. At 1000 m, cda_m2 would be 13% higher. Give `altitude`."
        notes.append(Message("drive_taken_at_sea_level", text))
    if "cda_m2" in fitted and air.temperature_c is None:
        text = "The air is taken to be at {celsius:g} C. At 10 C more, cda_m2 would be 3% higher. Give `temperature`."
        notes.append(Message("drive_air_assumed", text, celsius=air.celsius))
    if fitted & {"cda_m2", "crr"}:
        text = "The fit trusts the case's car.mass_kg and car.drive. Check that they are those of the car as driven."
        notes.append(Message("drive_trusts_mass", text))
    return notes


def _build_table(inspection: Inspection, given: TelemetrySpec) -> TelemetrySpec:
    """Add the columns that were chosen to the user's table. Units and the sign go in once driving has shown them."""
    named = name_columns(inspection)
    if given.can:  # The time is not a signal, and its heading differs between a bus and a log.
        named.pop("time", None)
    # An array that is not connected today will be in the race.
    columns = {name: given for name, given in given.columns.items() if given or name not in ARRAY_CHANNELS}
    columns |= {name: list(headings) if len(headings) > 1 else headings[0] for name, headings in named.items()}
    keys: dict[str, Any] = {"columns": columns, "start": None}  # The race has another start.

    log = inspection.log
    if log and log.distance_m[-1] > _SHOWS_UNITS_M:
        mapping = inspection.detection.mapping
        is_dark = not np.abs(log.readings.solar_w).max() > _SUNNY_W
        sources = [one for one in list_sources(inspection) if not (is_dark and one.channel.startswith("solar"))]
        units = {source.channel: source.unit for source in sources if source.unit != "deg"}
        if mapping.clock.form == "elapsed":
            units["time"] = mapping.clock.unit
        if inspection.height and inspection.height.is_stated:
            units[HEIGHT_CHANNEL] = inspection.height.unit
        keys["units"] = given.units | units
        pack = mapping.source("battery_w", "battery_a")
        keys["charge_positive"] = pack.gain < 0 if pack else given.charge_positive
    if given.can:  # The table is kept in another folder.
        files = [one.model_copy(update={"file": Path(one.file).resolve().as_posix()}) for one in given.can.dbc]
        keys["can"] = given.can.model_copy(update={"dbc": tuple(files)})
    return given.model_copy(update=keys)
