"""Fitting a car to telemetry."""

from pathlib import Path
from typing import Annotated

import typer

from strategy.cli.common import RESULTS, CaseName, Json, Out, Settings, TableKeys, open_case, print_json, show_then_save
from strategy.cli.flags import FlagWording
from strategy.cli.logs import ChargePositive, Days, Spans, days_and_placings, telemetry_keys, with_flags


def calibrate(
    case: CaseName,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Telemetry tables, or JSON lines.")],
    day: Days = None,
    km: Spans = None,
    table: TableKeys = None,
    charge_positive: ChargePositive = False,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Fit CdA, Crr, auxiliary load, the array and pack resistance, and write a car file."""
    from strategy.files.atomic import write_files
    from strategy.report.folder import to_json
    from strategy.report.logs import calibration as report
    from strategy.report.terminal import say, show_tables, show_warnings
    from strategy.telemetry.calibration import calibrate as fitting

    loaded, notes = open_case(case, settings), list[str]()
    keys = telemetry_keys(loaded.spec.telemetry, table, charge_positive)
    with with_flags():
        read = fitting.read_logs(loaded, logs, notes, *days_and_placings(len(logs), day, km), keys)
        found = fitting.calibrate(loaded, read)
    summary = FlagWording().export(report.summarize_calibration(loaded, read, found, notes))
    folder = out or RESULTS / f"{loaded.name}-calibrate"

    def show() -> None:
        if as_json:
            print_json(summary)
            return
        say(report.say_headline(summary), "bold red" if found.doubts else "bold")
        show_tables(report.tabulate_calibration(summary))
        show_warnings(report.say_remarks(summary))
        say(f"\nTo use the car, name {folder / 'car.toml'} as the case's car.use.")

    files = {"car.toml": found.car_file(), "calibration.json": to_json(summary) + "\n"}
    show_then_save(show, lambda: write_files(folder, files, inputs=[loaded.path, *logs]), folder, as_json)
