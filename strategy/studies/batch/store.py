"""A batch's folder of finished jobs. Files appear whole or not at all, so any number of batches may share it."""

import contextlib
import json
import logging
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from strategy.errors import InputError
from strategy.files.atomic import write_file, write_files
from strategy.messages import from_stored, to_stored
from strategy.race.summary import RESULT_FORMAT
from strategy.units import HOUR

# The statuses that are stored. A job with any other status went wrong, and is tried again next time.
ANSWERS = ("finished", "no_legal_plan", "weather_ends", "out_of_time", "stop_missed", "retired")
_REPORT_FILES = (
    "plan.csv",
    "card.csv",
    "card.html",
    "report.html",
    "summary.json",
    "trace.csv",
    "events.csv",
    "job.txt",
)


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._jobs = folder / "jobs"
        self.unsaved: dict[str, str] = {}  # each report that could not be saved, and why

    def get(self, key: str, report: str | None = None) -> dict[str, Any] | None:
        """Return a job's stored answer, or None. A job with a `report` is done only if its files are still there."""
        try:
            answer: dict[str, Any] = json.loads((self._jobs / f"{key}.json").read_text(encoding="utf-8"))
            answer["warnings"] = from_stored(answer.get("warnings", []))
            finished = answer["figures"]["status"] == "finished"
            if report and finished and (self.folder / report / "job.txt").read_text(encoding="utf-8") != key:
                return None
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return answer

    def put(self, key: str, answer: dict[str, Any], report: str | None) -> None:
        """Store a job's answer, and write any files that it has into the folder `report`."""
        files = answer.pop("files", None)
        if answer["figures"]["status"] in ANSWERS:
            stored = {"format": RESULT_FORMAT, **answer, "warnings": to_stored(answer.get("warnings", []))}
            write_file(self._jobs / f"{key}.json", json.dumps(stored, allow_nan=False))
        if report and files:
            self._write_report(report, files | {"job.txt": key}, _REPORT_FILES)

    def keep_only(self, report: str, names: list[str]) -> None:
        """Remove a report's other files, so that nobody takes last night's plan or card for tonight's."""
        if report not in self.unsaved:
            self._write_report(report, {}, [name for name in _REPORT_FILES if name not in names])

    def _write_report(self, report: str, files: dict[str, str], stale: Sequence[str]) -> None:
        """Write `files` and remove the `stale` ones. A failure does not stop the batch: the next run tries again."""
        is_ours = (self.folder / report / "job.txt").exists()
        try:
            notes = write_files(self.folder / report, files, stale if is_ours else ())
        except InputError as error:
            self.unsaved[report] = str(error)
            notes = [str(error)]
        for note in notes:
            logging.getLogger(__name__).warning(note)

    def remove_partial_files(self) -> None:
        """Remove what a killed batch left half-written, but not what a running one is writing."""
        for part in (*self.folder.glob(".*.part"), *self.folder.glob("*/.*.part")):
            with contextlib.suppress(OSError):
                if part.stat().st_mtime < time.time() - HOUR:
                    part.unlink()
