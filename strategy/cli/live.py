"""The live strategist: on a feed, in a rehearsal, or over recorded logs."""

import contextlib
import itertools
import random
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from strategy.cli.common import RESULTS, CaseName, Json, Out, Settings, deliver, open_case, print_json, print_tables
from strategy.cli.drive import DriveOptions, run_test_drive
from strategy.cli.logs import LogOptions, with_flags
from strategy.cli.page import PageOptions
from strategy.errors import InputError

if TYPE_CHECKING:
    import socket

    from strategy.case.case import Case
    from strategy.live.live import Live
    from strategy.live.log_replay import LogFigures
    from strategy.live.simulator.rehearsal import Rehearsal
    from strategy.web.worker import RowSource

_SOURCES = (
    "A growing file, or udp://, mqtt://, influx://, serial://, can:// or prohelion://. "
    "With --replay, the logs. With none, type the position in."
)
_MISHAPS = 'In a rehearsal: a name, as in "breakdown@day 1 10:30"; a number of random ones; or "list". Repeatable.'
_PACE = "A rehearsal's seconds to each real one. By default 60, or 30 in a test drive."
_RACE_PACE = 60
_SEEDS = 10_000


def live(
    case: CaseName = "bwsc-2027",
    sources: Annotated[list[str] | None, typer.Argument(metavar="SOURCE", help=_SOURCES)] = None,
    *,
    driving: DriveOptions,
    rehearse: Annotated[bool, typer.Option("--rehearse", help="Practise on a simulated race.")] = False,
    pace: Annotated[float | None, typer.Option(metavar="N", help=_PACE)] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", min=0, help="Rehearse the same race again.")] = None,
    mishaps: Annotated[list[str] | None, typer.Option("--mishap", metavar="WHAT", help=_MISHAPS)] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="0.0.0.0 shares the page, read-only.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", help="The page's port; 0 is any that is free.")] = 8642,
    open_page: Annotated[bool, typer.Option("--open", help="Open the page in a browser.")] = False,
    replay: Annotated[bool, typer.Option("--replay", help="Run recorded logs through the loop, and end.")] = False,
    reading: LogOptions,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Follow the car on a page: in a test drive, a rehearsal or the race. Run it again to resume a race."""
    from strategy.case.telemetry import TelemetrySpec

    sources = sources or []
    mishaps = mishaps or []
    driving.check(bool(sources or rehearse), has_race_options=bool(mishaps or reading.days or reading.spans))
    if "list" in mishaps:
        _list_mishaps(open_case(case, settings), as_json)
        return
    if mishaps and not rehearse:
        raise InputError("mishap_needs_rehearsal", "--mishap: is only for a rehearsal. Add --rehearse.")
    _check_the_mode(sources, replay, rehearse, is_placed=bool(reading.days or reading.spans))
    page = PageOptions(host, port, open_page, as_json)
    seed = random.randrange(_SEEDS) if seed is None else seed
    if driving.is_test_drive:
        run_test_drive(case, settings, reading, driving, sources, replay, seed, pace, out, page)
        return
    loaded = open_case(case, settings)
    # A rehearsal's rows are its own, whatever the team's logger writes.
    keys = TelemetrySpec() if rehearse else reading.apply_to(loaded.spec.telemetry)
    loaded = replace(loaded, spec=loaded.spec.model_copy(update={"telemetry": keys}))
    if replay:
        _replay(loaded, _choose_empty_folder(out, f"{loaded.name}-replay"), sources, reading, as_json)
    elif rehearse:
        pace = _RACE_PACE if pace is None else pace
        _rehearse(loaded, _choose_empty_folder(out, f"{loaded.name}-rehearsal"), seed, pace, mishaps, page)
    else:
        _follow(loaded, out or RESULTS / f"{loaded.name}-live", sources[0] if sources else None, page)


def _check_the_mode(sources: list[str], replay: bool, rehearse: bool, is_placed: bool) -> None:
    if rehearse and (replay or sources):
        raise InputError(
            "rehearsal_has_source", "--rehearse: makes its own telemetry. Give it no source, and no --replay."
        )
    if replay and (not sources or any("://" in source for source in sources)):
        raise InputError("replay_needs_files", "--replay: give the recorded logs, in order, as files.")
    if len(sources) > 1 and not replay:
        raise InputError("several_sources", "Give one source to follow, or --replay for recorded logs.")
    if is_placed and not replay:
        text = "--day and --km place recorded logs, with --replay. In a race, type the km in on the page."
        raise InputError("placing_needs_replay", text)


def _choose_empty_folder(out: Path | None, name: str) -> Path:
    """Choose a folder that holds no race, because a race that is there would be resumed and mixed with this one."""
    from strategy.live.storage.journal import FILE_NAME

    if out and (out / FILE_NAME).exists():
        text = "{folder}: already holds a race, which this one would spoil. Give another --out."
        raise InputError("folder_holds_a_race", text, folder=out)
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return out or next(RESULTS / name for name in names if not (RESULTS / name / FILE_NAME).exists())


def _follow(case: "Case", folder: Path, source: str | None, page: PageOptions) -> None:
    from strategy.live.live import Live
    from strategy.telemetry.feeds.sources import open_feed
    from strategy.web.feed_source import FeedSource

    with page.listen() as listener, Live(case, folder) as race:
        listening = FeedSource(source, open_feed(source, case, race.bookmark(source), folder)) if source else None
        with listening or contextlib.nullcontext():
            _serve(page, listener, race, listening, "Run the same command to continue.")


def _replay(case: "Case", folder: Path, logs: list[str], reading: LogOptions, as_json: bool) -> None:
    from strategy.live.live import Live
    from strategy.live.log_replay import replay_logs
    from strategy.live.storage.journal import FILE_NAME

    days, placings = reading.place_logs(len(logs))
    with Live(case, folder) as race:
        try:
            with with_flags():
                figures = replay_logs(race, [Path(log) for log in logs], days, placings)
        except BaseException:  # Half a replay would only stand in the way of the next.
            race.close()
            (folder / FILE_NAME).unlink()
            raise
        _debrief(race, as_json, logs=figures)


def _list_mishaps(case: "Case", as_json: bool) -> None:
    from strategy.report.live.mishaps import summarize_kinds, tabulate_kinds

    if as_json:
        print_json({"mishaps": summarize_kinds(case)})
    else:
        print_tables([tabulate_kinds(case)])


def _rehearse(case: "Case", folder: Path, seed: int, pace: float, mishaps: list[str], page: PageOptions) -> None:
    from strategy.live.live import Live
    from strategy.live.simulator.mishaps import read_mishaps
    from strategy.live.simulator.rehearsal import Rehearsal
    from strategy.web.rehearsal_source import RehearsalSource

    rehearsing = RehearsalSource(Rehearsal(case, seed, mishaps=read_mishaps(case, mishaps, seed)), pace)
    if page.as_json:  # With nobody to watch it, it needs no page and no waiting.
        with Live(case, folder) as race:
            while not rehearsing.rehearsal.is_over:
                rehearsing.drive(race)
            _debrief(race, as_json=True, rehearsal=rehearsing.rehearsal)
        return
    with page.listen() as listener, Live(case, folder) as race:
        rehearsing.when_over = lambda: _debrief(race, as_json=False, rehearsal=rehearsing.rehearsal)
        _serve(page, listener, race, rehearsing, "A rehearsal cannot be continued. For another, give a new --out.")


def _debrief(
    race: "Live", as_json: bool, logs: "Sequence[LogFigures]" = (), rehearsal: "Rehearsal | None" = None
) -> None:
    from strategy.files.atomic import write_files
    from strategy.report.folder import to_json
    from strategy.report.live import debrief as report
    from strategy.report.live.mishaps import summarize_incidents, tabulate_incidents
    from strategy.report.terminal import say

    found = race.debrief()
    summary = report.summarize_debrief(race.case.name, found, logs)
    if rehearsal:
        summary["mishaps"] = summarize_incidents(rehearsal)

    def show() -> None:
        say(report.say_headline(found), "bold")
        tables = [report.tabulate_logs(logs)] if logs else []
        if rehearsal and (rehearsal.injector.incidents or rehearsal.injector.waiting):
            tables.append(tabulate_incidents(rehearsal))
        print_tables(
            [*tables, report.tabulate_days(found), report.tabulate_losses(found)],
            [note for log in logs for note in log.notes],
        )

    files = {
        "debrief.html": report.render_debrief_page(race.case.name, found, logs, rehearsal),
        "debrief.json": to_json(summary) + "\n",
    }
    deliver(summary, show, lambda: write_files(race.folder, files), race.folder, as_json)


def _serve(
    page: PageOptions, listener: "socket.socket", race: "Live", supply: "RowSource | None", next_step: str
) -> None:
    """Serve the page and run the live loop until Ctrl-C. Then say the `next_step`."""
    from strategy.report.terminal import say
    from strategy.web.worker import LiveWorker

    worker = LiveWorker(race, supply)
    remark = f"The race is kept in {race.folder}. Ctrl-C stops."
    with contextlib.suppress(KeyboardInterrupt), page.serving(listener, worker, race.folder, remark):
        worker.run()
    if not page.as_json:
        say(f"Stopped. {next_step}")
