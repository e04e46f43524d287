"""Getting the answer to every job of a batch: from the store if it is there, and otherwise from the pool."""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field

from strategy.errors import InputError, Unavailable
from strategy.messages import add_context, message_of
from strategy.studies.batch import pools
from strategy.studies.batch.guard import run_guarded
from strategy.studies.batch.job import Job, build_failure
from strategy.studies.batch.spec import Batch, Variant
from strategy.studies.batch.store import Store
from strategy.studies.outcome import FIGURES, Row

_POLL_S = 5.0
_COLUMNS = (*FIGURES, "steady_race_time_h", "first_camp_km", "converged", "scoring")
_NOTES_ON_ONE_RESULT = ("finish_out_of_reach", "stop_passed", "under_min_cruise")  # Other jobs may well differ.


@dataclass(frozen=True)
class Task:
    """One row of the batch, and the job that fills it in."""

    number: int  # the row's place in the results
    labels: Row  # what was varied
    job: Job | InputError  # an error if the job could not be made
    report: str | None = None  # the folder for the job's own result files


@dataclass
class Run:
    """One run of a batch. `on_row` is called with each row as it comes, and with whether its job was run now."""

    batch: Batch
    store: Store
    pool: pools.Pool
    on_row: Callable[[Row, bool], None]
    rows: dict[int, Row] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # those of the first job
    computed: int = 0

    def run(self) -> list[Row]:
        """Return every row, in the batch file's order. Swept cases run first, since variants replay their plans."""
        self.store.remove_partial_files()
        self._complete(self._build_task(index, point) for index, point in enumerate(self.batch.sweep()))
        if self.batch.variants:
            self._complete(self._build_variant_tasks())
        return [self.rows[number] for number in sorted(self.rows)]

    def _number_row(self, index: int, offset: int = 0) -> int:
        """Each swept case has a row of its own, and then a row for each variant."""
        return index * (len(self.batch.variants) + 1) + offset

    def _build_variant_tasks(self) -> Iterator[Task]:
        for index, point in enumerate(self.batch.sweep()):
            key = self.rows[self._number_row(index)]["job"]
            answer = self.store.get(key) if key else None
            keep = answer.get("plan") if answer else None
            for offset, variant in enumerate(self.batch.variants, 1):
                yield self._build_task(index, point, offset, variant, keep)

    def _build_task(
        self, index: int, point: Row, offset: int = 0, variant: Variant | None = None, keep: Row | None = None
    ) -> Task:
        spec = self.batch.spec
        labels: Row = {
            key: value if isinstance(value, int | float | str) else json.dumps(value, default=str)
            for key, value in point.items()
        }
        if spec.scenarios:
            labels["scenario"] = variant.scenario.name if variant and variant.scenario else None
        if spec.seeds:
            labels["seed"] = variant.seed if variant else None
        report = None
        if spec.report and not variant:
            report = "plan" if self.batch.points == 1 else f"plan-{index + 1}"
        number = self._number_row(index, offset)
        try:
            return Task(number, labels, self.batch.build_job(point, variant, keep), report)
        except InputError as error:
            return Task(number, labels, error, report)

    def _complete(self, tasks: Iterable[Task]) -> None:
        running: dict[Future[Row], Task] = {}
        for task in tasks:
            if isinstance(task.job, InputError):
                self._record(task, build_failure("bad_input", task.job.message), fresh=True)
                continue
            answer = self.store.get(task.job.key, task.report)
            if answer:
                self._record(task, answer, fresh=False)
                continue
            # The queue is kept short, so that memory does not grow with the batch.
            while len(running) >= 2 * max(self.pool.count_slots(), 1):
                self._collect(running)
            running[self.pool.executor.submit(run_guarded, task.job)] = task
        while running:
            self._collect(running)

    def _collect(self, running: dict[Future[Row], Task]) -> None:
        """Wait until at least one job ends, and record all that have."""
        had_workers_s = time.monotonic()
        while not wait(running, _POLL_S, FIRST_COMPLETED).done:
            if self.pool.count_slots():
                had_workers_s = time.monotonic()
            elif time.monotonic() - had_workers_s > pools.WAIT_FOR_WORKERS_S:
                text = "The scheduler has no workers. Finished jobs are kept: start some, and run the batch again."
                raise Unavailable("scheduler_has_no_workers", text)
        for future in [future for future in running if future.done()]:
            try:
                answer = future.result()
            except Exception as error:  # On a cluster: the job crashed its workers, or could not be loaded.
                answer = build_failure("crashed", f"{type(error).__name__}: {error}")
            self._record(running.pop(future), answer, fresh=True)

    def _record(self, task: Task, answer: Row, *, fresh: bool) -> None:
        key = task.job.key if isinstance(task.job, Job) else None
        file_names = list(answer.get("files", ()))
        if fresh and key:
            self.store.put(key, answer, task.report)
        if task.report and (file_names or answer["figures"]["status"] != "finished"):
            self.store.keep_only(task.report, [*file_names, "job.txt"] if file_names else [])
        row = task.labels | dict.fromkeys(_COLUMNS) | answer["figures"]
        if self.batch.variants:
            kept = answer.get("keep") or {}
            row |= {f"keep_{name}": kept.get(name) for name in FIGURES}
        if task.number == 0:
            self.warnings = [_attribute_to_first_job(note) for note in dict.fromkeys(answer.get("warnings", ()))]
        self.rows[task.number] = row | {"job": key}
        if fresh:
            self.computed += 1
        self.on_row(row, fresh)


def _attribute_to_first_job(note: str) -> str:
    """Say whose result a note describes, so that it is not read as true of the whole batch."""
    return add_context(note, "First job: {problem}") if message_of(note).code in _NOTES_ON_ONE_RESULT else note
