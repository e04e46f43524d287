"""Checking Open-Meteo's replies, and cutting them down to the hours that the model reaches."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from strategy.errors import InputError
from strategy.weather.readers.open_meteo import read_json_stations
from strategy.weather.service import TransientFailure
from strategy.weather.station import Station

_NEEDED = ("ghi", "wind_speed", "wind_direction")


@dataclass(frozen=True)
class Replies:
    """The reply for each place of one request. `last_s` is the last time that all of them reach."""

    places: list[Any]
    members: int
    last_s: float


def parse_replies(body: bytes, count: int) -> Replies | None:
    """Check a reply for `count` places, and cut off the nulls beyond the model's reach. Return None if all are null."""
    places = _parse_places(body)
    try:
        stations = read_json_stations(places, Path("The reply"), [])
    except InputError as error:
        raise TransientFailure(str(error)) from None
    if len(places) != count:
        raise TransientFailure(f"The reply has {len(places)} places, not {count}")
    if not any(values for station in stations for values in station.members):
        return None
    rows = min(map(_count_valid_rows, stations))
    if rows < 2:
        return None
    cut = [_keep_first_rows(place, rows) for place in places]
    return Replies(cut, min(len(station.members) for station in stations), float(stations[0].time_s[rows - 1]))


def _parse_places(body: bytes) -> list[Any]:
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        # A failure while streaming is appended as plain text to a reply already begun.
        tail = body[-400:].decode(errors="replace")
        why = tail[tail.find("Unexpected") :] if "Unexpected" in tail else "it is not whole JSON"
        raise TransientFailure(f"The reply was cut off: {why}") from None
    return document if isinstance(document, list) else [document]


def _count_valid_rows(station: Station) -> int:
    """Count the rows up to the last that every member has. At least half of those before it must be there too."""
    rows = len(station.time_s)
    for values in station.members:
        for name in _NEEDED:
            present = np.flatnonzero(~np.isnan(values.get(name, np.zeros(0))))
            if not len(present) or len(present) < present[-1] / 2:
                raise TransientFailure(f"The reply has little or no {name}")
            rows = min(rows, int(present[-1]) + 1)
    return rows


def _keep_first_rows(place: dict[str, Any], rows: int) -> dict[str, Any]:
    hourly = place.get("hourly", {})
    return place | {"hourly": {name: row[:rows] if isinstance(row, list) else row for name, row in hourly.items()}}
