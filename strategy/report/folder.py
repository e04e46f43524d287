"""A result as files."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from strategy.files.atomic import write_files
from strategy.race.result import Result
from strategy.report.comparison import batch_page, whatif_page
from strategy.report.pages import card_page, report_page
from strategy.studies.whatif import WhatIf

_OPTIONAL = {"card": ("card.csv", "card.html"), "verify": ("verify-plan.csv",), "ensemble": ("members.csv",)}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def save(result: Result | WhatIf, folder: str | PathLike[str]) -> Path:
    """Write the result's files into `folder`, all or none, and return it."""
    files = _whatif_files(result) if isinstance(result, WhatIf) else result_files(result)
    stale = _optional_files_in(Path(folder)) - set(files)
    write_files(Path(folder), files)
    for name in stale:
        (Path(folder) / name).unlink(missing_ok=True)
    return Path(folder)


def result_files(result: Result) -> dict[str, str]:
    tables = {"plan": result.plan, "trace": result.trace, "events": result.events, **result._tables}
    files = {f"{name}.csv": to_csv(table) for name, table in tables.items()} | {"report.html": report_page(result)}
    if result.card is not None:
        files |= {"card.csv": to_csv(result.card), "card.html": card_page(result)}
    return files | {"summary.json": to_json(result.summary) + "\n"}


def _whatif_files(found: WhatIf) -> dict[str, str]:
    files = {"whatif.csv": to_csv(found.scenarios), "report.html": whatif_page(found)}
    files |= {"members.csv": to_csv(found.members)} if len(found.members) else {}
    return files | {"summary.json": to_json(found.summary) + "\n"}


def save_batch(summary: dict[str, Any], folder: Path) -> None:
    table = pd.DataFrame(summary["rows"])
    table = table.astype({"seed": "Int64"}) if "seed" in summary["labels"] else table
    write_files(
        folder,
        {"results.csv": to_csv(table), "report.html": batch_page(summary), "summary.json": to_json(summary) + "\n"},
    )


def _optional_files_in(folder: Path) -> set[str]:
    """Those that the result now in `folder` wrote. A card left beside a newer plan could be driven by mistake."""
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return {name for key, names in _OPTIONAL.items() if summary.get(key) for name in names}
    except (OSError, ValueError, AttributeError):
        return set()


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
            cells[name] = column.map(_as_text)
    return str(cells.to_csv(index=False, lineterminator="\n"))


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
