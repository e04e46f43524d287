"""A result as files."""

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
    """Write the result's files into `folder`, all or none, and return it.

    A file of the user's that is in the way is kept under another name, and a warning is logged.
    """
    for note in save_result(result, Path(folder)):
        logging.getLogger(__name__).warning(note)
    return Path(folder)


def save_result(result: Result | WhatIf, folder: Path, inputs: Iterable[Path] = ()) -> list[str]:
    """As `save`, but it returns the notes on kept files. `inputs` are kept even if we wrote them."""
    files = _render_whatif_files(result) if isinstance(result, WhatIf) else render_result_files(result)
    return write_files(folder, files, _list_optional_files(folder), inputs)


def render_result_files(result: Result) -> dict[str, str]:
    tables = {"plan": result.plan, "trace": result.trace, "events": result.events}
    tables |= {"verify-plan": frames.plan(result.finer)} if result.finer else {}
    files = {f"{name}.csv": to_csv(table) for name, table in tables.items()} | {"report.html": render_race_page(result)}
    if result.card is not None:
        files |= {"card.csv": to_csv(result.card), "card.html": render_card_page(result)}
    return files | {"summary.json": to_json(result.summary) + "\n"}


def _render_whatif_files(found: WhatIf) -> dict[str, str]:
    files = {"whatif.csv": to_csv(found.scenarios), "report.html": render_whatif_page(found)}
    files |= {"members.csv": to_csv(found.members)} if len(found.members) else {}
    return files | {"summary.json": to_json(found.summary) + "\n"}


def save_batch(summary: dict[str, Any], folder: Path) -> list[str]:
    table = to_table(summary["rows"])
    table = table.astype({"seed": "Int64"}) if "seed" in summary["labels"] else table
    return write_files(
        folder,
        {
            "results.csv": to_csv(table),
            "report.html": render_batch_page(summary),
            "summary.json": to_json(summary) + "\n",
        },
    )


def _list_optional_files(folder: Path) -> list[str]:
    """Those that the result now in `folder` wrote. A card left beside a newer plan could be driven by mistake."""
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return [name for key, names in _OPTIONAL.items() if summary.get(key) for name in names]
    except (OSError, ValueError, AttributeError):
        return []


def to_json(data: Any) -> str:
    return json.dumps(data, indent=2, allow_nan=False)


def to_csv(frame: pd.DataFrame) -> str:
    """With ISO 8601 times, and text that a spreadsheet will not run as a formula."""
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
