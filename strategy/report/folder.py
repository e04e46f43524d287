"""A result as files."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from strategy.files.atomic import write_files
from strategy.race.result import Result
from strategy.report.pages import card_page, report_page

_OPTIONAL = {"card": ("card.csv", "card.html"), "verify": ("verify-plan.csv",)}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def save(result: Result, folder: str | PathLike[str]) -> Path:
    """Write the result's files into `folder`, all or none, and return it."""
    files = {
        "plan.csv": to_csv(result.plan),
        "trace.csv": to_csv(result.trace),
        "events.csv": to_csv(result.events),
        **{f"{name}.csv": to_csv(table) for name, table in result._tables.items()},
        "report.html": report_page(result),
    }
    if result.card is not None:
        files |= {"card.csv": to_csv(result.card), "card.html": card_page(result)}
    stale = _optional_files_in(Path(folder)) - set(files)
    write_files(Path(folder), files | {"summary.json": to_json(result.summary) + "\n"})
    for name in stale:
        (Path(folder) / name).unlink(missing_ok=True)
    return Path(folder)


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
            cells[name] = column.round(6) + 0.0
        elif not pd.api.types.is_numeric_dtype(column):
            cells[name] = column.map(_as_text)
    return str(cells.to_csv(index=False, lineterminator="\n"))


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
