"""A batch's folder of finished jobs. Files appear whole or not at all, so any number of batches may share it."""

import contextlib
import json
import time
from pathlib import Path
from typing import Any

from strategy.files.atomic import write_files
from strategy.race.result import RESULT_FORMAT
from strategy.units import HOUR

# Answers. Anything else went wrong on the way, and is tried again next time.
ANSWERS = ("finished", "no_legal_plan", "weather_ends")


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._jobs = folder, folder / "jobs"

    def get(self, key: str, report: str | None = None) -> dict[str, Any] | None:
        """A job with a `report` folder is done only if that folder still holds its files."""
        try:
            found: dict[str, Any] = json.loads((self._jobs / f"{key}.json").read_text(encoding="utf-8"))
            finished = found["figures"]["status"] == "finished"
            if report and finished and (self.folder / report / "job.txt").read_text(encoding="utf-8") != key:
                return None
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return found

    def put(self, key: str, found: dict[str, Any], report: str | None) -> None:
        files = found.pop("files", None)
        if report and files:
            write_files(self.folder / report, files | {"job.txt": key})
        if found["figures"]["status"] in ANSWERS:
            write_files(self._jobs, {f"{key}.json": json.dumps({"format": RESULT_FORMAT} | found, allow_nan=False)})

    def keep_only(self, report: str, names: list[str]) -> None:
        """Last night's plan or card must not pass for tonight's."""
        if (self.folder / report / "job.txt").exists():
            for name in {
                "plan.csv",
                "card.csv",
                "card.html",
                "report.html",
                "summary.json",
                "trace.csv",
                "events.csv",
                "job.txt",
            } - set(names):
                (self.folder / report / name).unlink(missing_ok=True)

    def tidy(self) -> None:
        """Remove what a killed batch left half-written, but not what a running one is writing."""
        for part in (*self.folder.glob(".*.part"), *self.folder.glob("*/.*.part")):
            with contextlib.suppress(OSError):
                if part.stat().st_mtime < time.time() - HOUR:
                    part.unlink()
