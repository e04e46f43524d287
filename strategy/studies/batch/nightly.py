"""What a batch that is run every night needs: a fresh forecast, and a warning if the race has begun."""

import time
from collections.abc import Callable
from pathlib import Path

from strategy.case.load import race_window, read_road
from strategy.case.position import is_given
from strategy.errors import InputError, Unavailable
from strategy.messages import Message
from strategy.rules.calendar import Calendar
from strategy.studies.batch.spec import Batch
from strategy.studies.outcome import Row
from strategy.units import HOUR
from strategy.weather.fetch import Request, fetch
from strategy.weather.readers.detect import WeatherOptions, read_stations


def refresh_forecast(batch: Batch, folder: Path, base_url: str | None, waiting: Callable[[str], None]) -> Row:
    """Fetch a forecast into `folder`, and make the batch use it, or the last good one if the fetch fails.

    Return the summary's `forecast`, which says which of these happened.
    """
    assert batch.spec.fetch
    options = batch.spec.fetch.model_dump()
    if base_url:
        options["base_url"] = base_url
    spec = batch.build_spec(next(batch.sweep()))
    file = folder / "forecast.json"
    problem = None
    warnings = []
    try:
        warnings = fetch(read_road(spec), race_window(Calendar(spec.race)), Request(**options), file, waiting)[
            "warnings"
        ]
    except Unavailable as error:
        problem = error.message
    try:
        issued_s = read_stations(file, WeatherOptions(), [])[0].issued_s
    except InputError:
        text = "There is no forecast, so the case's own weather is used. {problem}"
        return {"fresh": False, "age_h": None, "message": Message("no_forecast_fetched", text, problem=problem or "")}

    batch.overrides["weather.file"] = str(file)
    age_h = (time.time() - (issued_s or 0.0)) / HOUR
    message = "The forecast is fresh."
    if problem:
        text = "The fetch failed, so the last good forecast is used. It is {age_h:.1f} h old. {problem}"
        message = Message("last_forecast_used", text, age_h=age_h, problem=problem)
    return {"fresh": problem is None, "age_h": age_h, "message": message, "warnings": warnings}


def warn_of_missing_position(batch: Batch) -> list[Message]:
    """Warn if the batch plans from the start line although the race is under way."""
    try:
        calendar = Calendar(batch.build_spec(next(batch.sweep())).race)
    except InputError:
        return []
    start_s, end_s = race_window(calendar)
    if is_given(batch.position) or not start_s < time.time() < end_s:
        return []
    text = (
        "The race is on ({now}), but these plans start from the start line. "
        "To plan from where the car is, give its km, time and charge."
    )
    return [Message("race_is_on", text, now=calendar.say(time.time()))]
