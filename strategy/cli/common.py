"""Options and error handling shared by the commands."""

import functools
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from strategy.errors import InputError, NoLegalPlan, Unavailable
from strategy.report.words import printable

if TYPE_CHECKING:
    from strategy.case.case import Case
    from strategy.files.table import TableOptions
    from strategy.race.result import Result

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
        except InputError as error:
            _fail(BAD_INPUT, {"status": "bad_input", "message": str(error)}, options["as_json"])
        except Unavailable as error:
            _fail(FAILED, {"status": "unavailable", "message": str(error)}, options["as_json"])
        except NoLegalPlan as error:
            found = {
                "status": "no_legal_plan",
                "message": str(error),
                "binding": error.binding,
                "reached_km": error.reached_km,
            }
            _fail(NOT_LEGAL, found, options["as_json"])

    return run


def _fail(code: int, failure: dict[str, Any], as_json: bool) -> NoReturn:
    print(printable(failure["message"]), file=sys.stderr)
    if as_json:
        print_json(failure)
    raise typer.Exit(code)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def open_case(name: str, settings: list[str] | None) -> "Case":
    from strategy.case.load import load_case
    from strategy.files.document import parse_overrides

    return load_case(name, parse_overrides(settings or ()))


def table_options(settings: list[str] | None) -> "TableOptions":
    from strategy.files.document import nested, parse_overrides
    from strategy.files.spec import validate
    from strategy.files.table import TableOptions

    return validate(TableOptions, nested(parse_overrides(settings or ())), lambda _: "--table")


def deliver(result: "Result", out: Path | None, as_json: bool) -> None:
    from strategy.report.folder import save
    from strategy.report.terminal import say, show_result

    summary = result.summary
    # Each command has its own folder, so that trying a plan never overwrites it.
    suffix = "" if summary["command"] == "plan" else f"-{summary['command']}"
    folder = save(result, out or RESULTS / f"{summary['case']}{suffix}")
    if as_json:
        print_json(summary)
        for breach in summary["limits_broken"]:
            print(printable(breach["message"]), file=sys.stderr)
    else:
        show_result(summary)
        say(f"\nWritten to {folder}")
    if result.status != "finished":
        raise typer.Exit(NOT_LEGAL)
