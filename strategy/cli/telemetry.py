"""Showing what was understood of telemetry logs."""

from pathlib import Path
from typing import Annotated

import typer

from strategy.cli.common import RESULTS, Json, Out, Settings, TableKeys, open_case, print_json, show_then_save
from strategy.cli.flags import FlagWording
from strategy.cli.logs import ChargePositive, Days, Spans, days_and_placings, telemetry_keys, with_flags
from strategy.errors import InputError


def show(
    files: Annotated[
        list[str], typer.Argument(metavar="[CASE] LOG...", help="Logs, after the case to check them against, if any.")
    ],
    day: Days = None,
    km: Spans = None,
    table: TableKeys = None,
    charge_positive: ChargePositive = False,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Say which column and unit is taken for each channel, and draw the channels on a page."""
    from strategy.case.load import DEFAULT_CASE, read_case
    from strategy.case.telemetry import TelemetrySpec
    from strategy.cli.inputs import is_case
    from strategy.files.atomic import write_files
    from strategy.files.document import FORMAT
    from strategy.report.folder import to_json
    from strategy.report.logs import tables as report
    from strategy.report.logs.page import render_log_page
    from strategy.report.terminal import say, show_tables, show_warnings
    from strategy.telemetry.expected import Expected
    from strategy.telemetry.log import read_logs_in_order

    case = open_case(files[0], settings) if is_case(files[0]) else None
    paths = [Path(file) for file in files[1 if case else 0 :]]
    if not paths:
        raise InputError(f"{files[0]}: is a case. Give a log after it.")
    if case:
        expected, keys = Expected.of(case), case.spec.telemetry
    else:
        expected, keys = Expected(read_case(DEFAULT_CASE, {})[0].car), telemetry_keys(TelemetrySpec(), settings, False)
    with with_flags():
        keys = telemetry_keys(keys, table, charge_positive)
        logs = read_logs_in_order(paths, keys, expected, *days_and_placings(len(paths), day, km))
    zone = case.calendar.zone if case else logs[0].detection.mapping.clock.zone
    found = [report.summarize_log(log, zone) for log in logs]
    notes = [note for log in logs for note in log.notes]
    summary = FlagWording().export({"format": FORMAT, "command": "telemetry show", "logs": found, "warnings": notes})
    folder = out or RESULTS / f"{paths[0].stem}-telemetry"

    def answer() -> None:
        if as_json:
            print_json(summary)
            return
        say(
            "\n".join([report.say_headline(found), *report.list_problems(found)]),
            "bold red" if report.list_problems(found) else "bold",
        )
        show_tables([report.tabulate_logs(found), *report.tabulate_channels(found)])
        for line in report.say_unused_columns(found):
            say(f"\n{line}")
        show_warnings(notes)

    written = {"telemetry.html": render_log_page(logs, summary, zone), "telemetry.json": to_json(summary) + "\n"}
    show_then_save(answer, lambda: write_files(folder, written, inputs=paths), folder, as_json)
