"""The options that the commands share, and how they show and save an answer."""

import json
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from strategy.cli.flags import FlagWording
from strategy.errors import InputError
from strategy.report.common.words import make_printable

if TYPE_CHECKING:
    from strategy.case.case import Case
    from strategy.report.common.sections import Section

# Exit codes
FAILED = 1
BAD_INPUT = 2
NOT_LEGAL = 3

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


def to_stderr(line: str) -> None:
    print(make_printable(line), file=sys.stderr, flush=True)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def open_case(name: str, settings: list[str] | None) -> "Case":
    from strategy.case.load import load_case
    from strategy.files.document import parse_overrides

    return load_case(name, parse_overrides(settings or ()))


def print_tables(tables: "Iterable[Section]", warnings: Iterable[str] = ()) -> None:
    from strategy.report.terminal import show_tables

    show_tables(tables)
    print_warnings(warnings)


def print_warnings(warnings: Iterable[str]) -> None:
    from strategy.report.terminal import show_warnings

    show_warnings(map(FlagWording().say, warnings))


def deliver(
    summary: dict[str, Any], show: Callable[[], None], save: Callable[[], list[str]], folder: Path, as_json: bool
) -> None:
    """Print an answer, as JSON or by calling `show`, and then call `save`, which returns its warnings.

    The answer comes first, so that a locked file or a full disk cannot cost it.
    """
    from strategy.report.terminal import say

    try:
        if as_json:
            print_json(summary)
        else:
            show()
    finally:  # The files are saved even if the output is a pipe that has closed.
        try:
            warnings = save()
        except InputError as error:
            # This is never JSON, because the answer must be the only document on standard output.
            to_stderr(f"Not saved. {FlagWording().say(error)}")
            raise typer.Exit(BAD_INPUT) from None
    if as_json:
        for warning in warnings:
            to_stderr(warning)
    else:
        print_warnings(warnings)
        say(f"\nWritten to {folder}")
