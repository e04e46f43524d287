"""A result as files."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from strategy.files.atomic import write_files
from strategy.race.result import Result

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def save(result: Result, folder: str | PathLike[str]) -> Path:
    """Write the result's files into `folder`, all or none, and return it."""
    files = {
        "plan.csv": to_csv(result.plan),
        "trace.csv": to_csv(result.trace),
        "events.csv": to_csv(result.events),
        **{f"{name}.csv": to_csv(table) for name, table in result._tables.items()},
        "summary.json": to_json(result.summary) + "\n",
    }
    write_files(Path(folder), files)
    return Path(folder)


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
