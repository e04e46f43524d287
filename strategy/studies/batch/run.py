"""Running a whole batch, from its file to its summary."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from strategy.case.load import rebuild_case
from strategy.case.position import is_given, place_car
from strategy.errors import InputError
from strategy.race.summary import RESULT_FORMAT
from strategy.studies.batch import compare, nightly, pools
from strategy.studies.batch.dispatch import Run
from strategy.studies.batch.job import identify_program
from strategy.studies.batch.spec import Batch
from strategy.studies.batch.store import Store
from strategy.studies.outcome import Row


def run_batch(
    batch: Batch,
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    base_url: str | None,
    advance: Callable[[str, Row, bool], None],
    waiting: Callable[[str], None],
) -> dict[str, Any]:
    """Run the jobs that `folder` does not hold yet, and return the batch's summary.

    `advance` is called for every job, with its name, its row, and whether it was run now. `waiting` is told why the
    fetch of a forecast has to wait.
    """
    _check_inputs(batch)
    forecast = nightly.refresh_forecast(batch, folder, base_url, waiting) if batch.spec.fetch else None
    labels = list(batch.spec.sweep)
    if batch.spec.scenarios:
        labels.append("scenario")
    if batch.spec.seeds:
        labels.append("seed")
    before = compare.read_last_rows(folder, batch.path.stem)
    with pools.open_dask_pool(scheduler) if scheduler else pools.open_local_pool(workers) as pool:
        run = Run(batch, Store(folder), pool, lambda row, fresh: advance(compare.name_job(row, labels), row, fresh))
        rows = run.run()
    compare.add_ranks(rows)
    return {
        "format": RESULT_FORMAT,
        "command": "batch",
        "batch": batch.path.stem,
        "status": "failed" if run.store.unsaved else _decide_status(rows, forecast),
        "program": identify_program(),
        "computed": run.computed,
        "forecast": forecast,
        "changes": None if before is None else compare.say_changes(before, rows, labels, batch.measure),
        "warnings": [*nightly.warn_of_missing_position(batch), *(forecast or {}).get("warnings", ()), *run.warnings],
        "units": batch.measure.distance_word,
        "on_a_track": batch.is_on_a_track,
        "labels": labels,
        "rows": rows,
    }


def _check_inputs(batch: Batch) -> None:
    """Raise `InputError` for a mistake that would spoil every job, or every run of one scenario."""
    first_error: InputError | None = None
    for point in batch.sweep():
        try:
            spec = batch.build_spec(point)
            if not batch.spec.fetch:
                batch.build_job(point, None, None)
        except InputError as error:
            first_error = first_error or error
            continue
        if is_given(batch.position) and not batch.spec.fetch:
            place_car(rebuild_case(None, spec, str(batch.case_path), batch.case_path), batch.position)
        for variant in batch.variants:
            if variant.scenario and variant.seed is None:
                variant.scenario.apply_to(spec)
        return
    assert first_error
    raise first_error


def _decide_status(rows: list[Row], forecast: Row | None) -> str:
    """Return the status of the whole batch. Having no legal plan in a scenario or a seeded weather is not a failure."""
    statuses = {row["status"] for row in rows}
    if statuses & {"failed", "timeout", "crashed"} or (forecast and forecast["age_h"] is None):
        return "failed"
    if "bad_input" in statuses:
        return "bad_input"
    swept_statuses = {row["status"] for row in rows if compare.is_swept_case(row)}
    return "no_legal_plan" if swept_statuses & {"no_legal_plan", "weather_ends"} else "finished"
