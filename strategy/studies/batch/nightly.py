"""What a batch that is run again and again needs: a fresh forecast, and what has changed."""

import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from strategy.case.load import race_window, road_of
from strategy.case.position import is_given
from strategy.errors import InputError, Unavailable
from strategy.rules.calendar import Calendar
from strategy.studies.batch.spec import Batch
from strategy.units import HOUR, KM, METRIC, Measure
from strategy.weather.fetch import Request, fetch
from strategy.weather.readers.detect import WeatherOptions, read_stations

Row = dict[str, Any]
_NOTABLE_MIN, _NOTABLE_KM, _NOTABLE_LOOP_KM = 0.5, 1.0, 0.05


def refresh_forecast(batch: Batch, folder: Path, base_url: str | None, waiting: Callable[[str], None]) -> Row:
    """Fetch into the batch's folder, and point the batch at the newest good forecast there is."""
    assert batch.spec.fetch
    options: Row = batch.spec.fetch.model_dump() | ({"base_url": base_url} if base_url else {})
    spec, file, problem = batch.case_spec(next(batch.swept())), folder / "forecast.json", None
    warnings: list[str] = []
    try:
        saved = fetch(road_of(spec), race_window(Calendar(spec.race)), Request(**options), file, waiting)
        warnings = saved["warnings"]
    except Unavailable as error:
        problem = str(error)
    try:
        issued_s = read_stations(file, WeatherOptions(), [])[0].issued_s
    except InputError:
        return {
            "fresh": False,
            "age_h": None,
            "message": f"There is no forecast, so the case's own weather is used. {problem}",
        }
    batch.overrides["weather.file"] = str(file)
    age_h = (time.time() - (issued_s or 0.0)) / HOUR
    message = (
        f"The fetch failed, so the last good forecast is used. It is {age_h:.1f} h old. {problem}"
        if problem
        else "The forecast is fresh."
    )
    return {"fresh": problem is None, "age_h": age_h, "message": message, "warnings": warnings}


def warn_of_missing_position(batch: Batch) -> list[str]:
    """A plan from the start line is no use once the race is on."""
    try:
        calendar = Calendar(batch.case_spec(next(batch.swept())).race)
    except InputError:
        return []
    start_s, end_s = race_window(calendar)
    if is_given(batch.position) or not start_s < time.time() < end_s:
        return []
    return [
        f"The race is on ({calendar.say(time.time())}), but these plans start from the start line. "
        "To plan from where the car is, give its km, time and charge."
    ]


def read_last_rows(folder: Path, batch: str) -> list[Row] | None:
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return list(summary["rows"]) if summary["batch"] == batch else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def name_job(row: Row, names: Sequence[str]) -> str:
    parts = [
        str(row[name]) if name == "scenario" else f"{name} = {row[name]}" for name in names if row.get(name) is not None
    ]
    return ", ".join(parts) or "The plan"


def say_changes(
    before: Sequence[Row], after: Sequence[Row], names: Sequence[str], measure: Measure = METRIC
) -> list[str]:
    earlier, found = {name_job(row, names): row for row in before}, []
    for row in after:
        name = name_job(row, names)
        if (old := earlier.get(name)) is None:
            continue
        said = [
            f"{what}is now {row[key]}, not {old[key]}"
            for key, what in (("status", ""), ("keep_status", "keeping the plan "))
            if row.get(key) != old.get(key) and row.get(key) and old.get(key)
        ]
        said += _time_changed(old, row) if row.get("loops") is None else _distance_changed(old, row, measure)
        if abs(_moved(old, row, "first_camp_km")) >= _NOTABLE_KM:
            was = measure.from_km(old["first_camp_km"])
            said.append(f"camps first at {measure.at(row['first_camp_km'] * KM)}, not {was:.0f}")
        found += [f"{name}: {'; '.join(said)}."] if said else []
    return found


def _moved(old: Row, row: Row, key: str) -> float:
    """Nothing, if either lacks the figure."""
    return float(row[key] - old[key]) if row.get(key) and old.get(key) else 0.0


def _time_changed(old: Row, row: Row) -> list[str]:
    later = _moved(old, row, "race_time_h") * 60
    return [f"finishes {abs(later):.0f} min {'later' if later > 0 else 'earlier'}"] * (abs(later) >= _NOTABLE_MIN)


def _distance_changed(old: Row, row: Row, measure: Measure) -> list[str]:
    if abs(km := _moved(old, row, "counted_km")) < _NOTABLE_LOOP_KM:
        return []
    return [f"drives {measure.length(abs(km) * KM, 1)} {'more' if km > 0 else 'less'}"]
