"""The test drive of `strategy live`: on a feed, on a made-up drive, or over recorded logs."""

import itertools
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from strategy.cli.common import RESULTS, deliver, print_tables, print_warnings
from strategy.cli.flags import FlagWording
from strategy.cli.logs import LogOptions, with_flags
from strategy.cli.page import PageOptions
from strategy.errors import InputError
from strategy.messages import add_context

if TYPE_CHECKING:
    import socket

    from strategy.case.case_file import CarCase
    from strategy.case.telemetry import TelemetrySpec
    from strategy.live.test_drive.recorder import DriveView
    from strategy.report.common.sections import Summary
    from strategy.telemetry.calibration.outing import Air
    from strategy.telemetry.feeds.feed import Row
    from strategy.web.drive_worker import DriveWorker

_TEST_DRIVE = "Check the telemetry and fit the car, on any road and any date. The case needs only a car."
_ALTITUDE = "In a test drive that logs no height: the road's metres above the sea."
_TEMPERATURE = "In a test drive: the air's degrees Celsius. By default 20."
_SUMMARY_FILE = "test-drive.json"
_PACE = 30
_DATABASE_BEHIND_S = 3600
_DATABASE_SPAN_S = 2 * 86400


@dataclass(frozen=True)
class DriveOptions:
    """The options of a test drive."""

    is_test_drive: Annotated[bool, Option("--test-drive", help=_TEST_DRIVE)] = False
    altitude: Annotated[float | None, Option(metavar="M", help=_ALTITUDE)] = None
    temperature: Annotated[float | None, Option(metavar="C", help=_TEMPERATURE)] = None

    def check(self, has_telemetry: bool, has_race_options: bool) -> None:
        """Refuse options that do not go together, and air that no road has."""
        if not self.is_test_drive and (self.altitude, self.temperature) != (None, None):
            raise InputError("air_needs_test_drive", "--altitude and --temperature are only for --test-drive.")
        if self.is_test_drive and has_race_options:
            raise InputError("test_drive_has_no_race", "--test-drive: has no race, so no --day, --km or --mishap.")
        if self.is_test_drive and not has_telemetry:
            text = "--test-drive: give the car's feed, such as a growing file; or logs and --replay; or --rehearse."
            raise InputError("test_drive_needs_source", text)
        ranges = (
            ("--altitude", self.altitude, -450, 6000, "metres"),
            ("--temperature", self.temperature, -40, 55, "C"),
        )
        for flag, value, low, high, unit in ranges:
            if value is not None and not low <= value <= high:
                text = "{flag}: give it in {unit}, from {low} to {high}."
                raise InputError("air_out_of_range", text, flag=flag, unit=unit, low=low, high=high)


@dataclass
class _Drive:
    """One run of the command: what it was given, and how it ends."""

    name: str
    case: "CarCase"
    air: "Air"
    page: PageOptions
    folder: Path
    inputs: list[Path]
    notes: list[str]
    truth: dict[str, float] = field(default_factory=dict)

    def end(self, view: "DriveView", rows: "list[Row]") -> "Summary":
        """Print what the drive has shown, write its files, and return its summary."""
        from strategy.files.atomic import write_files
        from strategy.live.test_drive.store import to_json_line
        from strategy.report.folder import to_json
        from strategy.report.live import drive as report

        summary = report.summarize_drive(self.name, view, self.case.measure, self.truth, self.notes)
        files = report.render_kept_files(view, is_made_up=bool(self.truth))
        summary["next_steps"] = report.say_how_to_use(files, self.folder, is_made_up=bool(self.truth))
        summary = FlagWording().export(summary)
        files["test-drive.html"] = report.render_drive_page(summary, view, self.case)
        if rows:
            files["rows.jsonl"] = "".join(map(to_json_line, rows))
        if view.rows:  # It marks the drive as finished.
            files[_SUMMARY_FILE] = to_json(summary) + "\n"
        deliver(
            summary,
            lambda: _show(summary),
            lambda: write_files(self.folder, files, inputs=self.inputs),
            self.folder,
            self.page.as_json,
        )
        return summary

    def serve(self, listener: "socket.socket", worker: "DriveWorker", remark: str, feed: ExitStack) -> None:
        """Serve the page until the drive is finished, then close the `feed` and end."""
        with self.page.serving(listener, worker, self.folder, remark):
            with feed, _on_interrupt(worker.finish):
                worker.run()
            view = worker.take_last_rows()
            self.notes += [*worker.problems, *filter(None, [worker.source.problem])]
            worker.show_ending(self.end(view, worker.recorder.rows))


def run_test_drive(
    case_name: str,
    settings: list[str] | None,
    reading: LogOptions,
    options: DriveOptions,
    sources: list[str],
    is_replay: bool,
    seed: int,
    pace: float | None,
    out: Path | None,
    page: PageOptions,
) -> None:
    """Run a test drive. With no `sources`, it is a rehearsal."""
    from strategy.case.load import read_car_case
    from strategy.case.telemetry import TelemetrySpec
    from strategy.files.document import parse_overrides
    from strategy.telemetry.calibration.outing import Air

    case, document = read_car_case(case_name, parse_overrides(settings or ()))
    # A rehearsal's rows are its own, whatever the team's logger writes.
    case = case.model_copy(update={"telemetry": reading.apply_to(case.telemetry) if sources else TelemetrySpec()})
    name = document.path.stem
    if is_replay or not sources:
        folder = out or RESULTS / f"{name}-test-drive-{'replay' if is_replay else 'rehearsal'}"
    else:
        folder = out or _choose_unfinished_folder(f"{name}-test-drive")
    air = Air(options.temperature, options.altitude)
    drive = _Drive(name, case, air, page, folder, [document.path], list(document.notes))
    if is_replay:
        _replay(drive, [Path(source) for source in sources])
    elif sources:
        _follow(drive, sources[0])
    else:
        _rehearse(drive, seed, _PACE if pace is None else pace)


def _choose_unfinished_folder(name: str) -> Path:
    """Choose a new folder, or that of a drive which was killed. A finished drive may have had another car."""
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return next(RESULTS / name for name in names if not (RESULTS / name / _SUMMARY_FILE).exists())


def _replay(drive: _Drive, paths: list[Path]) -> None:
    from strategy.live.test_drive.recorder import view_logs
    from strategy.telemetry.records.read import read_records

    with with_flags():
        logs = [read_records(path, drive.case.telemetry, drive.notes) for path in paths]
        view = view_logs(logs, drive.case, drive.air)
        for path, inspection in zip(paths, view.findings.inspections if view.findings else (), strict=True):
            problems = inspection.detection.problems
            if "time" in problems or not inspection.detection.mapping.sources:
                raise InputError(add_context(next(iter(problems.values())), "{path}: {problem}", path=path))
    drive.inputs += paths
    drive.end(view, [])


def _follow(drive: _Drive, source: str) -> None:
    from strategy.live.test_drive.recorder import Recorder
    from strategy.live.test_drive.store import DriveStore
    from strategy.telemetry.feeds.sources import open_source
    from strategy.web.drive_worker import DriveWorker
    from strategy.web.feed_source import FeedSource

    spec = drive.case.telemetry
    drive.inputs += [] if "://" in source else [Path(source)]
    with drive.page.listen() as listener, closing(DriveStore(drive.folder)) as store, ExitStack() as feed:
        opened = open_source(source, spec, _choose_database_span(spec), store.bookmarks.get(source), drive.folder)
        listening = feed.enter_context(FeedSource(source, opened))
        remark = f"The rows are kept in {drive.folder}. To finish, press Ctrl-C, or Finish on the page."
        if store.earlier_rows:
            remark += f"\nThis adds to the {len(store.earlier_rows):,} rows there. For a new drive, give another --out."
        worker = DriveWorker(drive.name, Recorder(drive.case, drive.air, store), listening)
        drive.serve(listener, worker, remark, feed)


def _choose_database_span(spec: "TelemetrySpec") -> tuple[float, float]:
    """Choose the times to read of a database: from `telemetry.start` if that is a date, or else from an hour ago."""
    since_s = time.time() - _DATABASE_BEHIND_S
    with suppress(ValueError, OverflowError, OSError):
        since_s = datetime.fromisoformat(spec.start or "").timestamp()
    return since_s, since_s + _DATABASE_SPAN_S


def _rehearse(drive: _Drive, seed: int, pace: float) -> None:
    from strategy.live.test_drive.recorder import Recorder
    from strategy.live.test_drive.simulator import make_up_drive
    from strategy.live.test_drive.store import FILE_NAME
    from strategy.web.drive_worker import DriveWorker, MadeUpSource

    if (drive.folder / FILE_NAME).exists():
        text = "{folder}: holds a real test drive, which a rehearsal would spoil. Give another --out."
        raise InputError("folder_holds_a_drive", text, folder=drive.folder)
    made_up = make_up_drive(drive.case, drive.air, seed)
    source = MadeUpSource(made_up, pace)
    recorder = Recorder(drive.case, drive.air)
    drive.truth = made_up.truth
    if drive.page.as_json:  # With nobody to watch it, it needs no page and no waiting.
        recorder.feed_records(made_up.rows)
        recorder.examine()
        drive.end(recorder.view(), recorder.rows)
        return
    with drive.page.listen() as listener:
        remark = f"A made-up car is on a test drive, with seed {seed}. It finishes by itself, or at Ctrl-C."
        drive.serve(listener, DriveWorker(drive.name, recorder, source), remark, ExitStack())


@contextmanager
def _on_interrupt(action: Callable[[], None]) -> Iterator[None]:
    """Have Ctrl-C call `action`. An exception could strike between two steps of storing a row."""
    before = {number: signal.signal(number, lambda *_: action()) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _show(summary: "Summary") -> None:
    from strategy.report.live import drive as report
    from strategy.report.terminal import say

    print_tables(table.drop("Last value") for table in report.tabulate_channels(summary))
    if summary["telemetry_toml"]:
        say("\nThe table that reads this telemetry", "bold")
        say(summary["telemetry_toml"].rstrip())
    print_tables(report.tabulate_car(summary))
    print_warnings([*report.say_reasons(summary), *summary["warnings"]])
    say(f"\n{summary['headline']}", "bold" if summary["status"] == "fitted" else "bold red")
    for line in (*summary["problems"], *summary["advice"], *summary["next_steps"]):
        say(line)
