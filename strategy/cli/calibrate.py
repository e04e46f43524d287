"""Fitting a car to telemetry."""

from pathlib import Path
from typing import Annotated

import typer

from strategy.cli.common import RESULTS, CaseName, Json, Out, Settings, TableKeys, open_case, print_json, table_options


def calibrate(
    case: CaseName,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Telemetry tables.")],
    day: Annotated[
        list[int] | None, typer.Option(metavar="N", help="For each log with no dates: its race day.")
    ] = None,
    km: Annotated[list[str] | None, typer.Option(metavar="START[:END]", help="For each log: where it runs.")] = None,
    table: TableKeys = None,
    charge_positive: Annotated[
        bool, typer.Option("--charge-positive", help="The battery's sign is positive on charge.")
    ] = False,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Fit CdA, Crr, auxiliary load, array efficiency and pack resistance, and write a car file."""
    from strategy.files.atomic import write_files
    from strategy.report.calibration import calibration_tables
    from strategy.report.folder import to_json
    from strategy.report.terminal import say, show_tables, show_warnings
    from strategy.telemetry.calibration import calibrate as fitting

    loaded, notes = open_case(case, settings), list[str]()
    read = fitting.read_logs(loaded, logs, notes, day or (), km or (), table_options(table), charge_positive)
    found = fitting.calibrate(loaded, read, notes)
    folder = out or RESULTS / f"{loaded.name}-calibrate"
    write_files(folder, {"car.toml": found.car_file(), "calibration.json": to_json(found.summary) + "\n"})
    if as_json:
        print_json(found.summary)
        return
    say(f"Wrote {folder / 'car.toml'}. Name it as the case's car.use.", "bold")
    show_tables(calibration_tables(found.summary))
    kept = [
        f"{estimate.key} is kept, since {estimate.reason}." for estimate in found.estimates if estimate.error is None
    ]
    show_warnings([*kept, *found.summary["warnings"]])
