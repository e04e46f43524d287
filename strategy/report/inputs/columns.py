"""How the columns of a table were read."""

from collections.abc import Iterable
from dataclasses import asdict

from strategy.files.inference import ChosenColumn
from strategy.report.common.sections import Section, Summary


def summarize_columns(columns: Iterable[ChosenColumn]) -> list[dict[str, str]]:
    return [asdict(column) for column in dict.fromkeys(columns)]


def tabulate_columns(summary: Summary) -> list[Section]:
    """Show which column and unit was taken for each quantity. Files that were read alike share a row."""
    files_of: dict[tuple[str, ...], list[str]] = {}
    for column in summary["columns"]:
        files_of.setdefault((column["quantity"], column["heading"], column["unit"]), []).append(column["file"])
    count = len({column["file"] for column in summary["columns"]})
    if count == 0:
        return []
    rows = [(*row, "all" if len(files) == count else ", ".join(files)) for row, files in files_of.items()]
    table = Section("Columns", ("Taken as", "Heading", "Unit", "Files"), rows, (0, 1, 2, 3))
    return [table if count > 1 else table.drop("Files")]
