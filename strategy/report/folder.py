"""Saving a result, a what-if or a batch as a folder of files."""

import json
import logging
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from strategy.files.atomic import write_files
from strategy.race import frames
from strategy.race.result import Result
from strategy.report.card.page import render_card_page
from strategy.report.common.words import make_printable
from strategy.report.race.page import render_race_page
from strategy.report.studies.batch import render_batch_page
from strategy.report.studies.whatif import render_whatif_page
from strategy.studies.outcome import to_table
from strategy.studies.whatif import WhatIf

_OPTIONAL = {"card": ("card.csv", "card.html"), "verify": ("verify-plan.csv",), "ensemble": ("members.csv",)}
_FORMULA_STARTS = ("=", "+", "-", "@")


def save(result: Result | WhatIf, folder: str | PathLike[str]) -> Path:
    """Write a result's files into a folder: all of them, or none.

    If a file that you wrote yourself is in the way, it is kept under another name, and a warning is logged.

    Parameters
    ----------
    result : Result or WhatIf
        What `plan`, `replan`, `simulate` or `whatif` returned.
    folder : str or path
        Where to write. It is made if it does not exist.

    Returns
    -------
    pathlib.Path
        The folder.

    Raises
    ------
    InputError
        If the files cannot be written, as when the disk is full.

    Examples
    --------
    >>> result = strategy.simulate(strategy.load_case("bwsc-2027"), speed_kmh=75)
    >>> folder = strategy.save(result, "steady")
    >>> sorted(path.name for path in folder.glob("[a-z]*"))
    ['events.csv', 'plan.csv', 'report.html', 'summary.json', 'trace.csv']
    """
    for note in save_result(result, Path(folder)):
        logging.getLogger(__name__).warning(note)
    return Path(folder)


def save_result(result: Result | WhatIf, folder: Path, inputs: Iterable[Path] = ()) -> list[str]:
    """Save as `save` does, and return its warnings. The files in `inputs` are kept, even if we wrote them."""
    files = _render_whatif_files(result) if isinstance(result, WhatIf) else render_result_files(result)
    return write_files(folder, files, _list_optional_files(folder), inputs)


def render_result_files(result: Result) -> dict[str, str]:
    """Return the text of each of a result's files, by its name."""
    files = {"plan.csv": to_csv(result.plan), "trace.csv": to_csv(result.trace), "events.csv": to_csv(result.events)}
    if result.finer:
        files["verify-plan.csv"] = to_csv(frames.tabulate_plan(result.finer))
    files["report.html"] = render_race_page(result)
    if result.card is not None:
        files["card.csv"] = to_csv(result.card)
        files["card.html"] = render_card_page(result)
    return files | {"summary.json": to_json(result.summary) + "\n"}


def _render_whatif_files(found: WhatIf) -> dict[str, str]:
    files = {"whatif.csv": to_csv(found.scenarios), "report.html": render_whatif_page(found)}
    if found.by_member:
        files["members.csv"] = to_csv(found.members)
    return files | {"summary.json": to_json(found.summary) + "\n"}


def save_batch(summary: dict[str, Any], folder: Path) -> list[str]:
    table = to_table(summary["rows"])
    if "seed" in summary["labels"]:
        table = table.astype({"seed": "Int64"})
    files = {"results.csv": to_csv(table), "report.html": render_batch_page(summary)}
    return write_files(folder, files | {"summary.json": to_json(summary) + "\n"})


def _list_optional_files(folder: Path) -> list[str]:
    """List the optional files of the result that is in `folder`. Left there, an old card could be driven by mistake."""
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return [name for key, names in _OPTIONAL.items() if summary.get(key) for name in names]
    except (OSError, ValueError, AttributeError):
        return []


def to_json(data: Any) -> str:
    return json.dumps(data, indent=2, allow_nan=False)


def to_csv(frame: pd.DataFrame) -> str:
    """Write a frame as CSV, with ISO 8601 times, and with text that a spreadsheet will not run as a formula."""
    cells = frame.copy()
    for name, column in frame.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            cells[name] = [None if pd.isna(time) else time.isoformat(timespec="milliseconds") for time in column]
        elif pd.api.types.is_float_dtype(column):
            cells[name] = column if "." in str(name) else column.round(6) + 0.0  # A swept key is written in full.
        elif not pd.api.types.is_numeric_dtype(column):
            cells[name] = column.map(_escape_cell)
    return str(cells.rename(columns=_escape_cell).to_csv(index=False, lineterminator="\n"))


def _escape_cell(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = make_printable(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
