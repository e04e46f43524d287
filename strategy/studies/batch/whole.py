"""A batch from its file to its summary."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from strategy.case.load import rebuilt
from strategy.case.position import is_given, placed
from strategy.errors import InputError
from strategy.race.summary import RESULT_FORMAT
from strategy.studies.batch import nightly, pools
from strategy.studies.batch.job import identify_program
from strategy.studies.batch.run import Row, Run
from strategy.studies.batch.spec import Batch
from strategy.studies.batch.store import Store


def run_batch(
    batch: Batch,
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    base_url: str | None,
    advance: Callable[[str, Row, bool], None],
    waiting: Callable[[str], None],
) -> dict[str, Any]:
    _check_inputs(batch)
    spec = batch.spec
    forecast = nightly.refresh_forecast(batch, folder, base_url, waiting) if spec.fetch else None
    names = [*spec.sweep, *["scenario"] * bool(spec.scenarios), *["seed"] * bool(spec.seeds)]
    before = nightly.read_last_rows(folder, batch.path.stem)
    with pools.open_dask_pool(scheduler) if scheduler else pools.open_local_pool(workers) as pool:
        run = Run(batch, Store(folder), pool, lambda row, fresh: advance(nightly.name_job(row, names), row, fresh))
        rows = run.run()
    return {
        "format": RESULT_FORMAT,
        "command": "batch",
        "batch": batch.path.stem,
        "status": "failed" if run.store.unsaved else _decide_status(rows, len(batch.variants) + 1, forecast),
        "program": identify_program(),
        "computed": run.computed,
        "forecast": forecast,
        "changes": None if before is None else nightly.say_changes(before, rows, names, batch.measure),
        "warnings": [*nightly.warn_of_missing_position(batch), *(forecast or {}).get("warnings", ()), *run.warnings],
        "units": batch.measure.distance_word,
        "on_a_track": batch.is_on_a_track,
        "labels": names,
        "rows": rows,
    }


def _check_inputs(batch: Batch) -> None:
    """A slip that spoils every job, or every run of a scenario, is refused before anything is run or written."""
    first: InputError | None = None
    for point in batch.swept():
        try:
            spec = batch.case_spec(point)
            if not batch.spec.fetch:
                batch.job(point, None, None)
        except InputError as error:
            first = first or error
            continue
        if is_given(batch.position) and not batch.spec.fetch:
            placed(rebuilt(None, spec, str(batch.case_path), batch.case_path), batch.position)
        for variant in batch.variants:
            if variant.scenario and variant.seed is None:
                variant.scenario.apply_to(spec)
        return
    assert first
    raise first


def _decide_status(rows: list[Row], stride: int, forecast: Row | None) -> str:
    """That bad luck leaves no legal plan is an answer; that a swept case itself has none is a fault."""
    statuses = {row["status"] for row in rows}
    if statuses & {"failed", "timeout", "crashed"} or (forecast and forecast["age_h"] is None):
        return "failed"
    if "bad_input" in statuses:
        return "bad_input"
    return (
        "no_legal_plan"
        if any(row["status"] in ("no_legal_plan", "weather_ends") for row in rows[::stride])
        else "finished"
    )
