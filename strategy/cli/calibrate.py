"""Fitting a car to telemetry."""

from pathlib import Path
from typing import Annotated

import typer

from strategy.cli.common import RESULTS, CaseName, Json, Out, Settings, deliver, open_case, print_tables
from strategy.cli.flags import FlagWording
from strategy.cli.logs import LogOptions, with_flags


def calibrate(
    case: CaseName,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG", help="Telemetry as tables, JSON lines or CAN logs.")],
    reading: LogOptions,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Fit CdA, Crr, auxiliary load, the array and pack resistance, and write a car file."""
    from strategy.files.atomic import write_files
    from strategy.report.common.words import say_how_to_use_car
    from strategy.report.folder import to_json
    from strategy.report.logs import calibration as report
    from strategy.report.terminal import say
    from strategy.telemetry.calibration import calibrate as fitting

    loaded = open_case(case, settings)
    notes: list[str] = []
    keys = reading.apply_to(loaded.spec.telemetry)
    with with_flags():
        read = fitting.read_logs(loaded, logs, notes, *reading.place_logs(len(logs)), keys)
        found = fitting.calibrate(loaded, read)
    summary = FlagWording().export(report.summarize_calibration(loaded, read, found, notes))
    folder = out or RESULTS / f"{loaded.name}-calibrate"

    def show() -> None:
        say(report.say_headline(summary), "bold red" if found.doubts else "bold")
        print_tables(report.tabulate_calibration(summary), report.say_remarks(summary))
        say(f"\n{say_how_to_use_car(folder)}")

    files = {"car.toml": found.car_file(), "calibration.json": to_json(summary) + "\n"}
    deliver(summary, show, lambda: write_files(folder, files, inputs=[loaded.path, *logs]), folder, as_json)
