"""Commands that run many races."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import strategy
from strategy.cli.common import (
    BAD_INPUT,
    FAILED,
    NOT_LEGAL,
    RESULTS,
    CaseName,
    Json,
    Out,
    Settings,
    print_json,
    show_then_save,
    to_stderr,
)
from strategy.cli.flags import FlagWording, add_metric_warnings, to_metric, warn_of_metric_options
from strategy.cli.inputs import BaseUrl
from strategy.cli.position import (
    Ah,
    From,
    Km,
    Loops,
    Miles,
    MinutesLeft,
    OverrunMin,
    Soc,
    Time,
    Volts,
    from_live,
    open_at,
    position_of,
)
from strategy.errors import InputError

if TYPE_CHECKING:
    from strategy.units import Measure

_EXIT_CODES = {"finished": 0, "failed": FAILED, "bad_input": BAD_INPUT, "no_legal_plan": NOT_LEGAL}


def whatif(
    case: CaseName,
    scenarios: Annotated[str, typer.Argument(metavar="SCENARIOS", help="A scenario file, or a bundled set.")] = "usual",
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The plan to try, in place of the case's best.")
    ] = None,
    members: Annotated[
        int | None, typer.Option(metavar="N", help="Also try it in N forecast members or seeded weathers.")
    ] = None,
    km: Km = None,
    miles: Miles = None,
    time: Time = None,
    soc: Soc = None,
    ah: Ah = None,
    volts: Volts = None,
    minutes_left: MinutesLeft = None,
    overrun_min: OverrunMin = None,
    loops: Loops = None,
    live_folder: From = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Compare keeping the plan with planning again, in each scenario."""
    from strategy.report.folder import save_result
    from strategy.report.studies.whatif import say_whatif_headline, tabulate_whatif
    from strategy.report.terminal import say, show_tables, show_warnings

    position = position_of(to_metric("km", km, miles), time, soc, ah, volts, minutes_left, overrun_min, loops)
    loaded, position = open_at(case, settings, position, live_folder)
    found = strategy.whatif(add_metric_warnings(loaded, km=km), scenarios, plan=plan, members=members, **position)
    folder = out or RESULTS / f"{found.case.name}-whatif"

    def show() -> None:
        if as_json:
            print_json(found.summary)
            return
        say(say_whatif_headline(found), "bold")
        show_tables(tabulate_whatif(found))
        show_warnings(found.warnings)

    show_then_save(show, lambda: save_result(found, folder, [plan] if plan else []), folder, as_json)


def batch(
    batch: Annotated[str, typer.Argument(metavar="BATCH", help="A batch file, or a bundled one.")],
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1024, help="Local processes; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on instead.")
    ] = None,
    base_url: BaseUrl = None,
    km: Km = None,
    miles: Miles = None,
    time: Time = None,
    soc: Soc = None,
    ah: Ah = None,
    volts: Volts = None,
    minutes_left: MinutesLeft = None,
    overrun_min: OverrunMin = None,
    loops: Loops = None,
    live_folder: From = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run a sweep of cases, scenarios and seeds. A rerun does only what is missing or changed."""
    from strategy.files.document import parse_overrides
    from strategy.report.folder import save_batch
    from strategy.report.studies.batch import say_batch_details, say_batch_headline, tabulate_batch
    from strategy.report.terminal import say, show_tables, show_warnings
    from strategy.studies.batch.spec import Batch
    from strategy.studies.batch.whole import run_batch

    if workers and scheduler:
        raise InputError("Give --workers or --scheduler, not both.")
    position = position_of(to_metric("km", km, miles), time, soc, ah, volts, minutes_left, overrun_min, loops)
    overrides = parse_overrides(settings or ())
    learned, position = from_live(lambda: Batch(batch, overrides).case(), position, live_folder)
    loaded = Batch(batch, overrides, position, learned)
    folder = out or RESULTS / loaded.path.stem
    with _progress(loaded.count, loaded.measure) as advance:
        summary = run_batch(loaded, folder, workers, scheduler, base_url, advance, to_stderr)
    summary["warnings"] += warn_of_metric_options(loaded.measure, km=km)
    summary = FlagWording({"miles": miles}).export(summary)

    def show() -> None:
        if as_json:
            print_json(summary)
            return
        say(say_batch_headline(summary), "bold")
        for line in say_batch_details(summary):
            say(line)
        show_tables(tabulate_batch(summary, most=30))
        show_warnings(summary["warnings"])

    show_then_save(show, lambda: save_batch(summary, folder), folder, as_json)
    raise typer.Exit(_EXIT_CODES[summary["status"]])


@contextmanager
def _progress(total: int, measure: "Measure") -> Iterator[Callable[[str, dict[str, Any], bool], None]]:
    """A bar on a terminal; under cron, a plain line for each job that is run."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    shown = sys.stderr.isatty()
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        disable=not shown,
        transient=True,
    ) as bar:
        task = bar.add_task("Jobs", total=total)

        def advance(name: str, row: dict[str, Any], fresh: bool) -> None:
            bar.advance(task)
            if fresh and not shown:
                answer = f" in {row['race_time_h']:.3f} h" if row["race_time_h"] else ""
                if (km := row["counted_km"]) is not None:
                    answer = f" with {measure.from_km(km):.1f} {measure.distance_word}"
                to_stderr(f"[{bar.tasks[0].completed:.0f}/{total}] {name}: {row['status']}{answer}")

        yield advance
