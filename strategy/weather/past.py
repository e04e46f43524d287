"""Fetching the race's dates in past years from Open-Meteo's archive, as an ensemble with one member for each year."""

import json
import shutil
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from strategy.errors import InputError, Unavailable
from strategy.files.atomic import write_file
from strategy.files.text import digest
from strategy.messages import Message, add_context
from strategy.route.road import Road
from strategy.weather.fetch import (
    Client,
    Dates,
    Request,
    check_hourly_limit,
    choose_places,
    count_calls,
    find_race_dates,
    refuse_to_overwrite,
    save,
    split_places,
)
from strategy.weather.replies import Replies, parse_replies
from strategy.weather.service import Service, TransientFailure

_FIRST_YEAR = 1940
_DELAY = timedelta(days=7)  # The archive's ERA5 is five days late.


def fetch_past_years(
    road: Road,
    window: tuple[float, float],
    count: int,
    request: Request,
    file: Path,
    waiting: Callable[[str], None] = lambda _: None,
) -> dict[str, Any]:
    """Fetch the last `count` years into `file`, and return a summary. The other arguments are as for `fetch`.

    Each reply is kept on disk until the file is whole, so a fetch that is interrupted goes on from where it was.
    """
    if request.ensemble or "," in (request.model or ""):
        raise InputError("past_has_one_model", "`past` makes its own ensemble. Give no `ensemble`, and one `model`.")
    refuse_to_overwrite(file)
    race_dates = find_race_dates(window)
    years = choose_years(race_dates, count, datetime.now(UTC).date())
    distance_m = choose_places(road, request)
    latitude, longitude, _ = road.locate(distance_m)
    calls_per_place = count_calls(request, 1, race_dates)
    check_hourly_limit(calls_per_place * len(distance_m) * count)
    client = Client(Service.at(request.base_url, "archive"), request, waiting)
    folder = file.with_name(f".{file.name}.replies")

    by_year: list[list[Any]] = []
    for year in years:
        places = []
        for rows in split_places(0, len(distance_m), calls_per_place):
            query = client.build_query(latitude[rows], longitude[rows], _move_to_year(race_dates, year))
            try:
                places += _get_once(client, query, calls_per_place, folder).places
            except Unavailable as error:
                text = "{problem} {done} of the {count} years have come, and will not be fetched again."
                raise Unavailable(add_context(error, text, done=len(by_year), count=count)) from None
        by_year.append(places)
        waiting(Message("year_fetched", "{year}: done, {done} of {count}.", year=year, done=len(by_year), count=count))

    hours = _list_hours(race_dates)
    merged = [_merge_years(replies, hours) for replies in zip(*by_year, strict=True)]
    summary = save(file, request, distance_m, merged, years=years)
    shutil.rmtree(folder, ignore_errors=True)
    return summary | {"members": count, "first_date": f"{race_dates[0]}", "last_date": f"{race_dates[1]}"}


def choose_years(race_dates: Dates, count: int, today: date) -> list[int]:
    """Return the last `count` years in which the race's dates are in the archive, the latest first."""
    latest = today.year
    while _move_to_year(race_dates, latest)[1] > today - _DELAY:
        latest -= 1
    most = latest - _FIRST_YEAR + 1
    if not 1 <= count <= most:
        text = "{past:given}: the archive begins in {first_year}. Give 1 to {most} years."
        raise InputError("past_years_out_of_range", text, past=count, first_year=_FIRST_YEAR, most=most)
    return list(range(latest, latest - count, -1))


def _move_to_year(dates: Dates, year: int) -> Dates:
    """Return as many days from the same date in another year. 29 February becomes 1 March if that year has none."""
    first, last = dates
    moved = date(year, first.month, 1) + timedelta(days=first.day - 1)
    return moved, moved + (last - first)


def _list_hours(dates: Dates) -> list[str]:
    hours = np.arange(str(dates[0]), str(dates[1] + timedelta(days=1)), dtype="datetime64[h]")
    return list(np.datetime_as_string(hours, unit="m"))


def _get_once(client: Client, query: dict[str, str], calls_per_place: float, folder: Path) -> Replies:
    """Return the replies to a query from `folder`, if an earlier run left them there. Otherwise fetch and keep them."""
    path = folder / f"{digest(json.dumps([client.service.url, query]).encode())[:32]}.json"
    try:
        kept = parse_replies(path.read_bytes(), len(query["latitude"].split(",")))
    except (OSError, TransientFailure):  # It is not there, or is damaged.
        kept = None
    if kept:
        return kept
    replies = client.get(query, calls_per_place)
    hours = _list_hours((date.fromisoformat(query["start_date"]), date.fromisoformat(query["end_date"])))
    if replies is None or any(place.get("hourly", {}).get("time") != hours for place in replies.places):
        text = "The archive of {model} lacks some of {first} to {last}. Ask for fewer years, or another model."
        model = query.get("models", "best_match")
        raise Unavailable("archive_lacks_dates", text, first=query["start_date"], last=query["end_date"], model=model)
    write_file(path, json.dumps(replies.places))
    return replies


def _merge_years(replies: tuple[dict[str, Any], ...], hours: list[str]) -> dict[str, Any]:
    """Join one place's years into a reply such as the ensemble API gives, at the race's own hours."""
    hourly: dict[str, Any] = {"time": hours}
    units = {"time": "iso8601"}
    for member, reply in enumerate(replies):
        suffix = f"_member{member:02d}" if member else ""
        for name, values in reply["hourly"].items():
            if name != "time":
                hourly[name + suffix] = values
                units[name + suffix] = reply.get("hourly_units", {}).get(name, "")
    return replies[0] | {"hourly_units": units, "hourly": hourly}
