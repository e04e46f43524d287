"""Showing what was understood of telemetry logs."""

from pathlib import Path
from typing import Annotated

import typer

from strategy.cli.common import RESULTS, Json, Out, Settings, deliver, open_case, print_tables, print_warnings
from strategy.cli.flags import FlagWording
from strategy.cli.logs import LogOptions, with_flags
from strategy.errors import InputError


def show(
    files: Annotated[
        list[str], typer.Argument(metavar="[CASE] LOG", help="Logs, after the case to check them against, if any.")
    ],
    reading: LogOptions,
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
    from strategy.report.terminal import say
    from strategy.telemetry.expected import Expected
    from strategy.telemetry.log import read_logs_in_order

    case = open_case(files[0], settings) if is_case(files[0]) else None
    paths = [Path(file) for file in files[1 if case else 0 :]]
    if not paths:
        raise InputError("log_missing", "{case}: is a case. Give a log after it.", case=files[0])
    if case:
        expected = Expected.of(case)
        keys = case.spec.telemetry
    else:
        expected = Expected(read_case(DEFAULT_CASE, {})[0].car)
        keys = LogOptions(table=settings).apply_to(TelemetrySpec())
    with with_flags():
        logs = read_logs_in_order(paths, reading.apply_to(keys), expected, *reading.place_logs(len(paths)))
    zone = case.calendar.zone if case else logs[0].detection.mapping.clock.zone
    found = [report.summarize_log(log, zone) for log in logs]
    notes = [note for log in logs for note in log.notes]
    summary = FlagWording().export({"format": FORMAT, "command": "telemetry show", "logs": found, "warnings": notes})
    folder = out or RESULTS / f"{paths[0].stem}-telemetry"

    def answer() -> None:
        problems = report.list_problems(found)
        say("\n".join([report.say_headline(found), *problems]), "bold red" if problems else "bold")
        print_tables([report.tabulate_logs(found), *report.tabulate_channels(found)])
        for line in report.say_unused_columns(found):
            say(f"\n{line}")
        print_warnings(notes)

    written = {"telemetry.html": render_log_page(logs, summary, zone), "telemetry.json": to_json(summary) + "\n"}
    deliver(summary, answer, lambda: write_files(folder, written, inputs=paths), folder, as_json)
