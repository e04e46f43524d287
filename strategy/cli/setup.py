"""Starting a case of one's own."""

import os
import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from strategy.cli.common import Json, print_json
from strategy.errors import InputError


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write. It is made if need be.")] = Path(),
    race: Annotated[
        str, typer.Option(metavar="NAME", help="A bundled race, such as sasol-2024, asc-2024 or fsgp-2026.")
    ] = "bwsc-2027",
    as_json: Json = False,
) -> None:
    """Write a commented case.toml for a race, to put your car in."""
    from strategy.case.template import render_first_case
    from strategy.files.atomic import write_file
    from strategy.report.terminal import say

    case = folder / "case.toml"
    if case.exists():
        text = "{path}: is there already, and was left as it is. Choose another folder."
        raise InputError("case_exists", text, path=case)
    write_file(case, render_first_case(race))
    if as_json:
        print_json({"case": str(case)})
    else:
        say(f"Wrote {case}. Put in your car's figures, then run:\n  strategy plan {_quote_for_shell(case.as_posix())}")


def _quote_for_shell(word: str) -> str:
    """Quote a word if it needs it: in double quotes, which cmd.exe takes too, unless a Unix shell would act on it."""
    if re.fullmatch(r"[\w./:-]+", word):
        return word
    return shlex.quote(word) if os.name != "nt" and re.search(r'[$`"!\\]', word) else f'"{word}"'
