"""Options and error handling shared by the commands."""

import functools
import json
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from strategy.cli.flags import FlagWording
from strategy.errors import CodedError, InputError, NoLegalPlan, Unavailable
from strategy.report.common.words import make_printable

if TYPE_CHECKING:
    from strategy.case.case import Case
    from strategy.files.table import TableOptions
    from strategy.race.result import Result
    from strategy.report.common.sections import Section

FAILED, BAD_INPUT, NOT_LEGAL = 1, 2, 3
RESULTS = Path("runs/results")

CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A case file, or the name of a bundled case.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key, such as car.mass_kg=240.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. By default, a folder in runs/results.")]
TableKeys = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="How to read the tables, such as columns.NAME=HEADING.")
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Turn the expected failures into one message and an exit code."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            command(**options)
        except CodedError as error:
            exit_code, status = _classify(error)
            failure = {"status": status, **FlagWording(options).describe(error)}
            if isinstance(error, NoLegalPlan):
                failure |= {"binding": error.binding, "reached_km": error.reached_km, "speed_kmh": error.speed_kmh}
            to_stderr(failure["message"])
            if options["as_json"]:
                print_json(failure)
            raise typer.Exit(exit_code) from None

    return run


def _classify(error: CodedError) -> tuple[int, str]:
    """Return a failure's exit code, and its `status` in JSON."""
    if isinstance(error, NoLegalPlan):
        return NOT_LEGAL, "no_legal_plan"
    return (FAILED, "unavailable") if isinstance(error, Unavailable) else (BAD_INPUT, "bad_input")


def to_stderr(line: str) -> None:
    print(make_printable(line), file=sys.stderr, flush=True)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def open_case(name: str, settings: list[str] | None) -> "Case":
    from strategy.case.load import load_case
    from strategy.files.document import parse_overrides

    return load_case(name, parse_overrides(settings or ()))


def table_options(settings: list[str] | None) -> "TableOptions":
    from strategy.files.document import nest_keys, parse_overrides
    from strategy.files.spec import validate
    from strategy.files.table import TableOptions

    return validate(TableOptions, nest_keys(parse_overrides(settings or ())), lambda _: "--table")


def show_summary(summary: dict[str, Any], tables: "list[Section]", as_json: bool) -> None:
    from strategy.report.terminal import show_tables, show_warnings

    if as_json:
        print_json(summary)
    else:
        show_tables(tables)
        show_warnings(summary.get("warnings", ()))


def show_then_save(show: Callable[[], None], save: Callable[[], list[str]], folder: Path, as_json: bool) -> None:
    """The answer comes first, so that a locked file or a full disk cannot cost it. `save` returns its notes."""
    from strategy.report.terminal import say, show_warnings

    try:
        show()
    finally:  # Nor does a closed pipe cost the files.
        try:
            notes = save()
        except InputError as error:
            # Never as JSON: the answer is the one document on the output.
            to_stderr(f"Not saved. {FlagWording().say(error)}")
            raise typer.Exit(BAD_INPUT) from None
    if as_json:
        for note in notes:
            to_stderr(note)
    else:
        show_warnings(notes)
        say(f"\nWritten to {folder}")


def deliver(result: "Result", out: Path | None, as_json: bool, inputs: Iterable[Path] = ()) -> None:
    """`inputs` are files that the command read, and that saving must not destroy."""
    from strategy.report.folder import save_result
    from strategy.report.terminal import show_result

    summary = result.figures
    # Each command has its own folder, so that trying a plan never overwrites it.
    suffix = "" if summary.command == "plan" else f"-{summary.command}"
    folder = out or RESULTS / f"{summary.case}{suffix}"

    def show() -> None:
        if as_json:
            print_json(result.summary)
            for breach in summary.limits_broken:
                to_stderr(breach.message)
        else:
            show_result(summary, result.measure)

    show_then_save(show, lambda: save_result(result, folder, inputs), folder, as_json)
    # The plan that gets furthest is the answer that was asked for, though it ends short.
    if result.status != "finished" and (result.figures.planning is None or result.figures.goal == "finish"):
        raise typer.Exit(NOT_LEGAL)
