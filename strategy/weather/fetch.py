"""Fetching a forecast along the road from Open-Meteo, and saving it for use offline."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from strategy.errors import InputError, Unavailable
from strategy.files.atomic import write_files
from strategy.files.document import FORMAT
from strategy.files.text import read_bytes
from strategy.grids import subdivide
from strategy.messages import Message
from strategy.route.road import Road
from strategy.units import HOUR, KM, MINUTE, Array
from strategy.weather.readers.open_meteo import CREDIT, warn_of_model
from strategy.weather.replies import Replies, parse_replies
from strategy.weather.service import Service, TransientFailure

_VARIABLES = ("shortwave_radiation", "temperature_2m", "surface_pressure", "wind_speed_10m", "wind_direction_10m")
# Each model's number of members, and how many whole days ahead it reaches.
ENSEMBLES = {
    "ecmwf_ifs025_ensemble": (51, 15),
    "icon_global_eps": (40, 7),
    "ncep_gefs025": (31, 10),
    "ncep_gefs05": (31, 35),
    "gem_global_ensemble": (21, 16),
}
# The days ahead that each API allows, whatever the model reaches.
_FORECAST_DAYS = 16
_ENSEMBLE_DAYS = 36
CALLS_A_MINUTE = 600
CALLS_AN_HOUR = 5000
_PLACES_A_REQUEST = 100  # keeps the address short
_ATTEMPTS = 4

Dates = tuple[date, date]  # the first and the last


@dataclass(frozen=True)
class Request:
    """Which forecast to fetch, from which server, and at places how far apart."""

    ensemble: bool = False
    model: str | None = None
    base_url: str | None = None
    spacing_km: float | None = None
    timeout_s: float = 60.0

    @property
    def chosen_model(self) -> str | None:
        return self.model or (next(iter(ENSEMBLES)) if self.ensemble else None)

    @property
    def variables(self) -> tuple[str, ...]:
        return _VARIABLES if self.ensemble else (*_VARIABLES, "diffuse_radiation")

    @property
    def size(self) -> tuple[int | None, int]:
        """The number of members, or None if it is not known, and how many days ahead the forecast may reach."""
        if self.ensemble:
            return ENSEMBLES.get(self.chosen_model or "", (None, _ENSEMBLE_DAYS))
        return len((self.model or "").split(",")), _FORECAST_DAYS


def fetch(
    road: Road,
    window: tuple[float, float],
    request: Request,
    file: Path,
    waiting: Callable[[str], None] = lambda _: None,
) -> dict[str, Any]:
    """Fetch the forecast into `file`, and return a summary of it. The file changes only if every place arrives whole.

    `window` is the race's first and last Unix time. `waiting` is called with a message before each pause.
    """
    refuse_to_overwrite(file)
    distance_m = choose_places(road, request)
    client = Client(Service.at(request.base_url, "ensemble" if request.ensemble else "forecast"), request, waiting)
    dates = _choose_dates(window, request)
    latitude, longitude, _ = road.locate(distance_m)

    def request_places(rows: slice) -> Replies:
        replies = client.get(client.build_query(latitude[rows], longitude[rows], dates), calls_per_place)
        if replies is None or replies.last_s <= window[0]:
            raise _too_far_off(request, "it has nothing yet for the race's days along this route")
        return replies

    batches = []
    members, _ = request.size
    calls_per_place = count_calls(request, members or 1, dates)
    if members is None:  # One place shows how many members an unknown ensemble has, and if it reaches the race.
        batches.append(request_places(slice(1)))
        calls_per_place = count_calls(request, batches[0].members, dates)
        client.calls_this_minute = calls_per_place
    check_hourly_limit(calls_per_place * len(distance_m))
    batches += map(request_places, split_places(len(batches), len(distance_m), calls_per_place))

    summary = save(file, request, distance_m, [place for replies in batches for place in replies.places])
    last_s = min(replies.last_s for replies in batches)
    end = datetime.fromtimestamp(last_s, UTC)
    if last_s < window[1] - HOUR:
        text = 'The forecast ends at {end} UTC, before the race may. To plan past it, set weather.beyond = "typical".'
        summary["warnings"].append(Message("forecast_ends_early", text, end=f"{end:%Y-%m-%d %H:%M}"))
    summary["warnings"] += warn_of_model(request.chosen_model or "", request.ensemble)
    return summary | {
        "members": min(replies.members for replies in batches),
        "first_date": f"{dates[0]}",
        "last_date": f"{end.date()}",
    }


def choose_places(road: Road, request: Request) -> Array:
    """Return the distances along the road at which to fetch the weather."""
    usual_km = 150 if request.ensemble else 75
    spacing_km = usual_km if request.spacing_km is None else request.spacing_km
    if not (spacing_km >= 1 and 0 < request.timeout_s < 1e6):
        raise InputError("fetch_out_of_range", "The spacing must be 1 km or more, and the time-out above 0 s.")
    return subdivide(np.array([0.0, road.length_m]), spacing_km * KM)


def save(file: Path, request: Request, distance_m: Array, places: list[Any], **more: Any) -> dict[str, Any]:
    """Write the replies for each place, with `more` keys about them. Return the start of the command's summary."""
    about = {
        "issued": datetime.now(UTC).isoformat(timespec="seconds"),
        "credit": CREDIT,
        "model": request.chosen_model or "best_match",
        **more,
    }
    text = json.dumps({"format": FORMAT, **about, "km": np.round(distance_m / KM, 3).tolist(), "replies": places})
    notes = write_files(file.parent, {file.name: text})
    return about | {"file": str(file), "places": len(places), "warnings": notes}


def refuse_to_overwrite(file: Path) -> None:
    head = _read_head(file)
    if head and b'"issued"' not in head:
        text = "{path}: was not saved by this command, and was left as it is. Choose another folder."
        raise InputError("not_a_saved_forecast", text, path=file)


def holds_other_kind(file: Path, is_past: bool) -> bool:
    """Whether a saved file holds a forecast when past years are wanted, or the other way round."""
    head = _read_head(file)
    return b'"issued"' in head and (b'"years"' in head) != is_past


def _read_head(file: Path) -> bytes:
    return read_bytes(file)[:400] if file.exists() else b""


def find_race_dates(window: tuple[float, float]) -> Dates:
    """Return the first and last UTC dates whose hourly rows cover the race."""
    first, last = (datetime.fromtimestamp(at, UTC).date() for at in (window[0] - HOUR, window[1] + HOUR))
    return first, last


def _choose_dates(window: tuple[float, float], request: Request) -> Dates:
    """Return the first and last UTC dates to ask for: the race's, as far as the model reaches."""
    first, last = find_race_dates(window)
    ahead = (first - datetime.now(UTC).date()).days
    _, reach = request.size
    if ahead < reach:
        return first, min(last, first + timedelta(days=reach - ahead - 1))
    if request.base_url and ahead >= _ENSEMBLE_DAYS:
        return first, last  # Beyond any live forecast, another server may hold a made-up one. If not, it says so.
    text = "it reaches {days} days ahead, so fetch from {date} on"
    raise _too_far_off(request, Message("beyond_model", text, days=reach, date=first - timedelta(days=reach - 1)))


def _too_far_off(request: Request, why: str) -> Unavailable:
    text = "The race is too far off for {model}: {why}. No saved forecast was changed."
    return Unavailable("race_too_far_off", text, model=request.chosen_model or "the forecast", why=why)


def count_calls(request: Request, members: int, dates: Dates) -> float:
    """Return how many calls Open-Meteo counts for one place: one for every ten series and 14 days."""
    series = len(request.variables) * members
    days = (dates[1] - dates[0]).days + 1
    return max(1, series / 10, series / 10 * days / 14)


def check_hourly_limit(calls: float) -> None:
    if calls > CALLS_AN_HOUR:
        text = "This would count as {calls:.0f} calls, over Open-Meteo's {most} an hour. Widen the spacing."
        raise InputError("too_many_calls", text, calls=calls, most=CALLS_AN_HOUR)


def split_places(first: int, end: int, calls_per_place: float) -> list[slice]:
    """Split the places from `first` up to `end` into requests, each of which fits within a minute's limit."""
    at_once = max(min(int(CALLS_A_MINUTE / calls_per_place), _PLACES_A_REQUEST), 1)
    return [slice(start, start + at_once) for start in range(first, end, at_once)]


@dataclass
class Client:
    """Sends the requests of one fetch, within the minute's limit, and retries them with exponential back-off."""

    service: Service
    request: Request
    waiting: Callable[[str], None]
    calls_this_minute: float = 0.0

    def build_query(self, latitude: Array, longitude: Array, dates: Dates) -> dict[str, str]:
        query = {
            "latitude": ",".join(f"{value:.4f}" for value in latitude),
            "longitude": ",".join(f"{value:.4f}" for value in (longitude + 180) % 360 - 180),
            "hourly": ",".join(self.request.variables),
            "timezone": "GMT",  # Their hourly rows are shifted in a half-hour zone.
            "wind_speed_unit": "ms",
            "start_date": f"{dates[0]}",
            "end_date": f"{dates[1]}",
        }
        if self.request.chosen_model:
            query["models"] = self.request.chosen_model
        return query

    def get(self, query: dict[str, str], calls_per_place: float) -> Replies | None:
        """Send one request, after a pause if the limit needs one. Return None if the reply holds only nulls."""
        count = len(query["latitude"].split(","))
        self._keep_to_rate_limit(count * calls_per_place)
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                return parse_replies(self.service.get(query, self.request.timeout_s), count)
            except TransientFailure as failure:
                reason = self.service.without_key(str(failure)).rstrip(".")
                if attempt < _ATTEMPTS:
                    wait_s = max(failure.wait_s, 2.0 ** (attempt - 1))
                    text = "{reason}. Trying again in {wait_s:.0f} s."
                    self.waiting(Message("fetch_retried", text, reason=reason, wait_s=wait_s))
                    time.sleep(wait_s)
        text = "{url}: {reason}. Gave up after {tries} tries; no saved forecast was changed."
        raise Unavailable("fetch_failed", text, url=self.service.url, reason=reason, tries=_ATTEMPTS)

    def _keep_to_rate_limit(self, calls: float) -> None:
        self.calls_this_minute += calls
        if self.calls_this_minute > CALLS_A_MINUTE:
            self.waiting(Message("rate_limit_wait", "Waiting a minute, to keep within Open-Meteo's rate limit."))
            time.sleep(MINUTE + 1)
            self.calls_this_minute = calls
