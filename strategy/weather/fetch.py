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
from strategy.weather.readers.open_meteo import CREDIT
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
    _refuse_to_overwrite(file)
    usual_km = 150 if request.ensemble else 75
    spacing_km = usual_km if request.spacing_km is None else request.spacing_km
    if not (spacing_km >= 1 and 0 < request.timeout_s < 1e6):
        raise InputError("fetch_out_of_range", "The spacing must be 1 km or more, and the time-out above 0 s.")
    service = Service.at(request.base_url, request.ensemble)
    distance_m = subdivide(np.array([0.0, road.length_m]), spacing_km * KM)
    client = _Client(service, request, *_choose_dates(window, request), window[0], waiting)
    latitude, longitude, _ = road.locate(distance_m)
    batches = client.request_all(latitude, longitude)
    places = [place for replies in batches for place in replies.places]
    about = {
        "issued": datetime.now(UTC).isoformat(timespec="seconds"),
        "credit": CREDIT,
        "model": request.chosen_model or "best_match",
    }
    text = json.dumps({"format": FORMAT, **about, "km": np.round(distance_m / KM, 3).tolist(), "replies": places})
    notes = write_files(file.parent, {file.name: text})
    last_s = min(replies.last_s for replies in batches)
    end = datetime.fromtimestamp(last_s, UTC)
    if last_s < window[1] - HOUR:
        text = 'The forecast ends at {end} UTC, before the race may. To plan past it, set weather.beyond = "typical".'
        notes.append(Message("forecast_ends_early", text, end=f"{end:%Y-%m-%d %H:%M}"))
    return about | {
        "file": str(file),
        "places": len(places),
        "members": min(replies.members for replies in batches),
        "first_date": f"{client.first}",
        "last_date": f"{end.date()}",
        "warnings": notes,
    }


def _refuse_to_overwrite(file: Path) -> None:
    head = read_bytes(file)[:400] if file.exists() else b""
    if head and b'"issued"' not in head:
        text = "{path}: was not saved by this command, and was left as it is. Choose another folder."
        raise InputError("not_a_saved_forecast", text, path=file)


def _choose_dates(window: tuple[float, float], request: Request) -> tuple[date, date]:
    """Return the first and last UTC dates to ask for: the race's, as far as the model reaches."""
    first, last = (datetime.fromtimestamp(at, UTC).date() for at in (window[0] - HOUR, window[1] + HOUR))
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


@dataclass(frozen=True)
class _Client:
    """Sends the requests of one fetch, within the rate limits, and retries them with exponential back-off."""

    service: Service
    request: Request
    first: date
    last: date
    race_start_s: float
    waiting: Callable[[str], None]

    def request_all(self, latitude: Array, longitude: Array) -> list[Replies]:
        batches = []
        members, _ = self.request.size
        if members is None:  # One place shows how many members an unknown ensemble has, and if it reaches the race.
            batches.append(self._request_places(latitude[:1], longitude[:1]))
            members = batches[0].members
        per_place = self._calls_per_place(members)
        total = per_place * len(latitude)
        if total > CALLS_AN_HOUR:
            text = "This would count as {calls:.0f} calls, over Open-Meteo's {most} an hour. Widen the spacing."
            raise InputError("too_many_calls", text, calls=total, most=CALLS_AN_HOUR)
        this_minute = per_place * len(batches)
        at_once = max(min(int(CALLS_A_MINUTE / per_place), _PLACES_A_REQUEST), 1)
        for start in range(len(batches), len(latitude), at_once):
            rows = slice(start, start + at_once)
            calls = per_place * len(latitude[rows])
            this_minute += calls
            if this_minute > CALLS_A_MINUTE:
                self.waiting(Message("rate_limit_wait", "Waiting a minute, to keep within Open-Meteo's rate limit."))
                time.sleep(MINUTE + 1)
                this_minute = calls
            batches.append(self._request_places(latitude[rows], longitude[rows]))
        return batches

    def _calls_per_place(self, members: int) -> float:
        """Return how many calls Open-Meteo counts for one place: one for every ten series and 14 days."""
        series = len(self.request.variables) * members
        days = (self.last - self.first).days + 1
        return max(1, series / 10, series / 10 * days / 14)

    def _request_places(self, latitude: Array, longitude: Array) -> Replies:
        query = {
            "latitude": ",".join(f"{value:.4f}" for value in latitude),
            "longitude": ",".join(f"{value:.4f}" for value in (longitude + 180) % 360 - 180),
            "hourly": ",".join(self.request.variables),
            "timezone": "GMT",  # Their hourly rows are shifted in a half-hour zone.
            "wind_speed_unit": "ms",
            "start_date": f"{self.first}",
            "end_date": f"{self.last}",
        }
        if self.request.chosen_model:
            query["models"] = self.request.chosen_model
        replies = self._get_with_retries(query, len(latitude))
        if replies is None or replies.last_s <= self.race_start_s:
            raise _too_far_off(self.request, "it has nothing yet for the race's days along this route")
        return replies

    def _get_with_retries(self, query: dict[str, str], count: int) -> Replies | None:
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
