"""Running a batch: what is already in the store is read, and the rest goes to the pool a few jobs at a time."""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any

from strategy.errors import InputError, Unavailable
from strategy.studies.batch import pools
from strategy.studies.batch.guard import run_guarded
from strategy.studies.batch.job import Job, build_failure
from strategy.studies.batch.spec import Batch, Variant
from strategy.studies.batch.store import Store
from strategy.studies.outcome import FIGURES

Row = dict[str, Any]
_LOOK_AGAIN_S = 5.0


@dataclass(frozen=True)
class Task:
    number: int
    labels: Row
    job: Job | InputError
    report: str | None = None


@dataclass
class Run:
    """`rows` are in the batch file's order, whatever order the jobs end in."""

    batch: Batch
    store: Store
    pool: pools.Pool
    tell: Callable[[Row, bool], None]
    rows: dict[int, Row] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)
    computed: int = 0

    def run(self) -> list[Row]:
        """Each swept case is planned first, since its changes of luck replay that plan."""
        self.store.tidy()
        stride = len(self.batch.variants) + 1
        self._drain(self._task(index * stride, point, None, None) for index, point in enumerate(self.batch.swept()))
        self._drain(self._variants(stride))
        return [self.rows[number] for number in sorted(self.rows)]

    def _variants(self, stride: int) -> Iterator[Task]:
        for index, point in enumerate(self.batch.swept() if self.batch.variants else ()):
            keep = (self.store.get(self.rows[index * stride]["job"] or "") or {}).get("plan")
            for offset, variant in enumerate(self.batch.variants, 1):
                yield self._task(index * stride + offset, point, variant, keep)

    def _task(self, number: int, point: Row, variant: Variant | None, keep: Row | None) -> Task:
        spec = self.batch.spec
        labels: Row = {
            key: value if isinstance(value, int | float | str) else json.dumps(value, default=str)
            for key, value in point.items()
        }
        labels |= (
            {"scenario": variant.scenario.name if variant and variant.scenario else None} if spec.scenarios else {}
        )
        labels |= {"seed": variant.seed if variant else None} if spec.seeds else {}
        report = None
        if spec.report and not variant:
            report = "plan" if self.batch.points == 1 else f"plan-{number // (len(self.batch.variants) + 1) + 1}"
        try:
            return Task(number, labels, self.batch.job(point, variant, keep), report)
        except InputError as error:
            return Task(number, labels, error, report)

    def _drain(self, tasks: Iterable[Task]) -> None:
        running: dict[Future[Row], Task] = {}
        for task in tasks:
            if isinstance(task.job, InputError):
                self._record(task, build_failure("bad_input", task.job.message), fresh=True)
            elif found := self.store.get(task.job.key, task.report):
                self._record(task, found, fresh=False)
            else:
                # Only a few wait their turn, so that memory does not grow with the batch.
                while len(running) >= 2 * max(self.pool.slots(), 1):
                    self._collect(running)
                running[self.pool.executor.submit(run_guarded, task.job)] = task
        while running:
            self._collect(running)

    def _collect(self, running: dict[Future[Row], Task]) -> None:
        staffed_s = time.monotonic()
        while not (done := wait(running, _LOOK_AGAIN_S, FIRST_COMPLETED).done):
            if self.pool.slots():
                staffed_s = time.monotonic()
            elif time.monotonic() - staffed_s > pools.WAIT_FOR_WORKERS_S:
                raise Unavailable(
                    "The scheduler has no workers. Finished jobs are kept: start some, and run the batch again."
                )
        for future in done:
            task = running.pop(future)
            try:
                found = future.result()
            except Exception as error:  # On a cluster: the job took its workers down with it, or could not be loaded.
                found = build_failure("crashed", f"{type(error).__name__}: {error}")
            self._record(task, found, fresh=True)

    def _record(self, task: Task, found: Row, *, fresh: bool) -> None:
        key, names = task.job.key if isinstance(task.job, Job) else None, [*found.get("files", ())]
        if fresh and key:
            self.store.put(key, found, task.report)
        if task.report and (names or found["figures"]["status"] != "finished"):
            self.store.keep_only(task.report, [*names, "job.txt"] if names else [])
        row = (
            task.labels
            | dict.fromkeys((*FIGURES, "steady_race_time_h", "first_camp_km", "converged"))
            | found["figures"]
        )
        if self.batch.variants:
            row |= {f"keep_{name}": (found.get("keep") or {}).get(name) for name in FIGURES}
        if not task.number:
            self.warnings |= dict.fromkeys(found.get("warnings", ()))
        self.rows[task.number] = row | {"job": key}
        self.computed += fresh
        self.tell(row, fresh)
