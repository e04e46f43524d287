"""Fetching a forecast along the road from Open-Meteo, and saving it for use offline."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from strategy.errors import InputError, Unavailable
from strategy.files.atomic import write_files
from strategy.files.document import FORMAT
from strategy.files.text import MAX_FILE_BYTES, read_bytes
from strategy.route.road import Road
from strategy.units import KM, MINUTE
from strategy.weather.field import subdivide
from strategy.weather.readers.open_meteo import CREDIT, json_stations

_FORECAST_URL, _ENSEMBLE_URL = "https://api.open-meteo.com", "https://ensemble-api.open-meteo.com"
_VARIABLES = ("shortwave_radiation", "temperature_2m", "surface_pressure", "wind_speed_10m", "wind_direction_10m")
# Members, and whole days ahead.
ENSEMBLES = {
    "ecmwf_ifs025_ensemble": (51, 15),
    "icon_global_eps": (40, 7),
    "ncep_gefs025": (31, 10),
    "ncep_gefs05": (31, 35),
    "gem_global_ensemble": (21, 16),
}
_FORECAST_DAYS = 16
CALLS_A_MINUTE, CALLS_AN_HOUR = 600, 5000
_PLACES_A_REQUEST = 100  # keeps the address short
_ATTEMPTS = 4


@dataclass(frozen=True)
class Request:
    ensemble: bool = False
    model: str | None = None
    base_url: str | None = None
    spacing_km: float | None = None
    timeout_s: float = 60.0


def fetch(
    road: Road,
    window: tuple[float, float],
    request: Request,
    file: Path,
    waiting: Callable[[str], None] = lambda _: None,
) -> dict[str, Any]:
    """Save the forecast in `file`, which changes only once every place has come whole. Returns what was saved."""
    _refuse_to_overwrite(file)
    model = request.model or (next(iter(ENSEMBLES)) if request.ensemble else None)
    members, horizon_days = ENSEMBLES.get(model or "", (51, 15)) if request.ensemble else (1, _FORECAST_DAYS)
    spacing_km = request.spacing_km if request.spacing_km is not None else 150 if request.ensemble else 75
    if not (spacing_km >= 1 and 0 < request.timeout_s < 1e6):
        raise InputError("--spacing-km must be 1 or more, and --timeout above 0.")
    distance_m = subdivide(np.array([0.0, road.length_m]), spacing_km * KM)
    first, last = _dates(window, horizon_days)
    hourly = _VARIABLES if request.ensemble else (*_VARIABLES, "diffuse_radiation")
    series = len(hourly) * members * len((model or "").split(","))
    weight = max(1, series / 10, series / 10 * ((last - first).days + 1) / 14)
    if weight * len(distance_m) > CALLS_AN_HOUR:
        raise InputError(
            f"This would count as {weight * len(distance_m):.0f} calls, "
            f"over Open-Meteo's {CALLS_AN_HOUR} an hour. Raise --spacing-km."
        )
    # GMT, since their hourly rows are shifted in a half-hour zone.
    query = {
        "hourly": ",".join(hourly),
        "timezone": "GMT",
        "wind_speed_unit": "ms",
        "start_date": f"{first}",
        "end_date": f"{last}",
    }
    theirs, endpoint = (_ENSEMBLE_URL, "ensemble") if request.ensemble else (_FORECAST_URL, "forecast")
    url = f"{(request.base_url or theirs).rstrip('/')}/v1/{endpoint}"
    latitude, longitude, _ = road.locate(distance_m)
    replies: list[Any] = []
    spent, at_once = 0.0, max(min(int(CALLS_A_MINUTE / weight), _PLACES_A_REQUEST), 1)
    for start in range(0, len(distance_m), at_once):
        places = {
            "latitude": latitude[start : start + at_once],
            "longitude": (longitude[start : start + at_once] + 180) % 360 - 180,
        }
        count = len(places["latitude"])
        if (spent := spent + count * weight) > CALLS_A_MINUTE:
            waiting("Waiting a minute, to keep within Open-Meteo's rate limit.")
            time.sleep(MINUTE + 1)
            spent = count * weight
        where = {name: ",".join(f"{value:.4f}" for value in values) for name, values in places.items()}
        replies += _with_retries(
            url, where | query | ({"models": model} if model else {}), count, request.timeout_s, waiting
        )
    about = {
        "issued": datetime.now(UTC).isoformat(timespec="seconds"),
        "credit": CREDIT,
        "model": model or "best_match",
    }
    text = json.dumps({"format": FORMAT, **about, "km": np.round(distance_m / KM, 3).tolist(), "replies": replies})
    write_files(file.parent, {file.name: text})
    return about | {
        "file": str(file),
        "places": len(replies),
        "members": members,
        "first_date": f"{first}",
        "last_date": f"{last}",
    }


def _refuse_to_overwrite(file: Path) -> None:
    if file.exists() and (head := read_bytes(file)[:400]) and b'"issued"' not in head:
        raise InputError(
            f"{file}: was not saved by this command, and was left as it is. Give another folder with --out."
        )


def _dates(window: tuple[float, float], horizon_days: int) -> tuple[date, date]:
    """In UTC. A race wholly beyond the horizon is asked for as it is, and their reply says what is allowed."""
    first, last = (datetime.fromtimestamp(at, UTC).date() for at in (window[0] - 3600, window[1] + 3600))
    horizon = datetime.now(UTC).date() + timedelta(days=horizon_days - 1)
    return first, min(last, horizon) if first <= horizon else last


class _Passing(Exception):
    """A failure that may not happen again."""

    def __init__(self, reason: str, wait_s: float = 0.0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


def _with_retries(
    url: str, query: dict[str, str], count: int, timeout_s: float, waiting: Callable[[str], None]
) -> list[Any]:
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            return _checked(_get(url, query, timeout_s), count)
        except _Passing as failure:
            reason = str(failure).rstrip(".")
            if attempt < _ATTEMPTS:
                wait_s = max(failure.wait_s, 2.0 ** (attempt - 1))
                waiting(f"{reason}. Trying again in {wait_s:.0f} s.")
                time.sleep(wait_s)
    raise Unavailable(f"{url}: {reason}. Gave up after {_ATTEMPTS} tries; no saved forecast was changed.")


def _get(url: str, query: dict[str, str], timeout_s: float) -> bytes:
    body, until_s = bytearray(), time.monotonic() + timeout_s
    try:
        with httpx.stream("GET", url, params=query, timeout=timeout_s) as response:
            for chunk in response.iter_bytes():
                body += chunk
                # The client's own time-out starts again with every byte.
                if time.monotonic() > until_s or len(body) > MAX_FILE_BYTES:
                    raise _Passing("The reply did not end in time")
    except (httpx.InvalidURL, httpx.UnsupportedProtocol) as error:
        raise InputError(f"--base-url: {error}. Write it like {_FORECAST_URL}.") from None
    except httpx.HTTPError as error:
        raise _Passing(f"No whole reply came ({type(error).__name__}: {error})") from None
    if response.status_code == httpx.codes.OK:
        return bytes(body)
    reason = f"Open-Meteo says {response.status_code}: {_reason(bytes(body))}"
    limited = response.status_code == httpx.codes.TOO_MANY_REQUESTS
    if response.is_server_error or (
        limited and not any(span in reason.lower() for span in ("hourly", "daily", "monthly"))
    ):
        asked = response.headers.get("Retry-After", "")
        raise _Passing(
            reason, min(float(asked), 2 * MINUTE) if asked.isdecimal() else MINUTE * ("minute" in reason.lower())
        )
    raise Unavailable(f"{url}: {reason.rstrip('.')}. No saved forecast was changed.")


def _reason(body: bytes) -> str:
    try:
        return str(json.loads(body)["reason"])[:300]
    except (ValueError, KeyError, TypeError):
        return " ".join(body.decode(errors="replace").split())[:300]


def _checked(body: bytes, count: int) -> list[Any]:
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        # A failure while streaming is appended as plain text to a reply already begun.
        tail = body[-400:].decode(errors="replace")
        raise _Passing(
            "The reply was cut off: "
            f"{tail[tail.find('Unexpected') :] if 'Unexpected' in tail else 'it is not whole JSON'}"
        ) from None
    replies = document if isinstance(document, list) else [document]
    try:
        stations = json_stations(replies, Path("The reply"), [])
    except InputError as error:
        raise _Passing(str(error)) from None
    if len(replies) != count:
        raise _Passing(f"The reply has {len(replies)} places, not {count}")
    for name in ("ghi", "wind_speed", "wind_direction"):
        if any(
            name not in values or np.isnan(values[name]).mean() > 0.5
            for station in stations
            for values in station.members
        ):
            raise _Passing(f"The reply has little or no {name}")
    return replies
