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
    deliver,
    print_tables,
    to_stderr,
)
from strategy.cli.flags import FlagWording, add_metric_warnings, warn_of_metric_options
from strategy.cli.inputs import BaseUrl
from strategy.cli.position import PositionOptions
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
    *,
    where: PositionOptions,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Compare keeping the plan with planning again, in each scenario."""
    from strategy.report.folder import save_result
    from strategy.report.studies.whatif import say_whatif_headline, tabulate_whatif
    from strategy.report.terminal import say

    loaded, position = where.open_case(case, settings)
    found = strategy.whatif(add_metric_warnings(loaded, km=where.km), scenarios, plan=plan, members=members, **position)
    folder = out or RESULTS / f"{found.case.name}-whatif"

    def show() -> None:
        say(say_whatif_headline(found), "bold")
        print_tables(tabulate_whatif(found), found.warnings)

    deliver(found.summary, show, lambda: save_result(found, folder, [plan] if plan else []), folder, as_json)


def batch(
    batch: Annotated[str, typer.Argument(metavar="BATCH", help="A batch file, or a bundled one.")],
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1024, help="Local processes; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on instead.")
    ] = None,
    base_url: BaseUrl = None,
    *,
    where: PositionOptions,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run a sweep of cases, scenarios and seeds. A rerun does only what is missing or changed."""
    from strategy.files.document import parse_overrides
    from strategy.report.folder import save_batch
    from strategy.report.studies.batch import say_batch_details, say_batch_headline, tabulate_batch
    from strategy.report.terminal import say
    from strategy.studies.batch.run import run_batch
    from strategy.studies.batch.spec import Batch

    if workers and scheduler:
        raise InputError("workers_and_scheduler", "Give --workers or --scheduler, not both.")
    overrides = parse_overrides(settings or ())
    learned, position = where.resolve(lambda: Batch(batch, overrides).load_first_case())
    loaded = Batch(batch, overrides, position, learned)
    folder = out or RESULTS / loaded.path.stem
    with _show_progress(loaded.count, loaded.measure) as advance:
        summary = run_batch(loaded, folder, workers, scheduler, base_url, advance, to_stderr)
    summary["warnings"] += warn_of_metric_options(loaded.measure, km=where.km)
    summary = FlagWording({"miles": where.miles}).export(summary)

    def show() -> None:
        say(say_batch_headline(summary), "bold")
        for line in say_batch_details(summary):
            say(line)
        print_tables(tabulate_batch(summary, most=30), summary["warnings"])

    deliver(summary, show, lambda: save_batch(summary, folder), folder, as_json)
    raise typer.Exit(_EXIT_CODES[summary["status"]])


@contextmanager
def _show_progress(total: int, measure: "Measure") -> Iterator[Callable[[str, dict[str, Any], bool], None]]:
    """Show a batch's progress: as a bar on a terminal, and elsewhere as a line for each job that is run."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    is_terminal = sys.stderr.isatty()
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        disable=not is_terminal,
        transient=True,
    ) as bar:
        task = bar.add_task("Jobs", total=total)

        def advance(name: str, row: dict[str, Any], fresh: bool) -> None:
            bar.advance(task)
            if fresh and not is_terminal:
                answer = f" in {row['race_time_h']:.3f} h" if row["race_time_h"] else ""
                if row["counted_km"] is not None:
                    answer = f" with {measure.from_km(row['counted_km']):.1f} {measure.distance_word}"
                to_stderr(f"[{bar.tasks[0].completed:.0f}/{total}] {name}: {row['status']}{answer}")

        yield advance
