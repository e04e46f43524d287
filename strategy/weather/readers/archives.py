"""Reading PVGIS, NSRDB and SolarAnywhere downloads, through pvlib."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path
from typing import Any

import pandas as pd
from pvlib import iotools

from strategy.errors import InputError
from strategy.units import HOUR
from strategy.weather.readers.titled import find_averaging
from strategy.weather.readers.typical_year import fold_if_typical
from strategy.weather.readers.variables import (
    build_pvlib_station,
    make_pvlib_error,
)
from strategy.weather.station import Labels, Station

_PLANE_PARTS = ["poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"]


@dataclass(frozen=True)
class _Download:
    """What pvlib read. `place` is a latitude, a longitude and a height.

    `light_late_h` is how long after its row's time each irradiance was measured.
    """

    frame: pd.DataFrame
    place: tuple[Any, Any, Any]
    labels: Labels = "instant"
    light_late_h: float = 0.0
    wind_at_10_m: bool = True


def read_archive(text: str, path: Path) -> Station | None:
    """Read a download. Return None if it is from none of these services, or was edited so that pvlib fails."""
    source = _detect_source(text)
    if source is None:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            download = _READERS[source](text, path)
            _check_whole(download.frame, text)
            return _build_station(path, source, download)
    except InputError:
        raise
    except Exception as error:  # pvlib lets through whatever pandas raises.
        if not _is_json(text):
            return None
        raise make_pvlib_error(path, source, error) from None


def _detect_source(text: str) -> str | None:
    if text.startswith("Latitude (decimal degrees)") or (_is_json(text) and '"outputs"' in text and '"inputs"' in text):
        return "PVGIS"
    if text.startswith("Source,Location ID"):
        return "NSRDB"
    return "SolarAnywhere" if "ObservationTime(LST)" in text[:5000] else None


def _check_whole(frame: pd.DataFrame, text: str) -> None:
    """Check that pvlib read it all. It stops at a blank line, and misses a heading with a stray space."""
    rows = len(re.findall(r"^\d{8}:\d{4}", text, re.MULTILINE))
    if "ghi" not in frame or len(frame) < rows or any(heading != " ".join(heading.split()) for heading in frame):
        raise ValueError("it has no GHI, or was read in part")


def _is_json(text: str) -> bool:
    return text.lstrip().startswith("{")


def _read_pvgis(text: str, path: Path) -> _Download:
    kind = "json" if _is_json(text) else "csv"
    if "G(h)" in text:
        frame, about = iotools.read_pvgis_tmy(io.BytesIO(text.encode()), kind)
    else:
        frame, about = iotools.read_pvgis_hourly(io.StringIO(text), kind)
        frame["ghi"] = _horizontal_irradiance(frame, about["inputs"], path)
    place = about["inputs"].get("location", about["inputs"])
    late_h = place.get("irradiance time offset") or place.get("irradiance_time_offset") or 0.0
    return _Download(frame, (place["latitude"], place["longitude"], place["elevation"]), light_late_h=float(late_h))


def _horizontal_irradiance(frame: pd.DataFrame, inputs: dict[str, Any], path: Path) -> pd.Series:
    """Return the GHI of a PVGIS hourly series. It gives plane-of-array irradiance, so the panel must be level."""
    slope = inputs.get("mounting_system", {}).get("fixed", {}).get("slope", {}).get("value", inputs.get("Slope"))
    if not re.match(r"0(\.0*)?($|\s)", str(slope)):
        text = "{path}: holds the light on a tilted or tracking panel. Ask PVGIS for a fixed slope of 0."
        raise InputError("pvgis_panel_tilted", text, path=path)
    return frame["poa_global"] if "poa_global" in frame else frame[_PLANE_PARTS].sum(axis=1)


def _read_nsrdb(text: str, _: Path) -> _Download:
    """Read an NSRDB file, whose pressure is in hPa and whose wind is at 2 m."""
    frame, about = iotools.read_nsrdb_psm4(io.StringIO(text.strip()))
    if "pressure" in frame:
        frame["pressure"] *= 100
    return _Download(frame, (about["latitude"], about["longitude"], about["altitude"]), wind_at_10_m=False)


def _read_solar_anywhere(text: str, _: Path) -> _Download:
    with tempfile.TemporaryDirectory() as folder:  # pvlib reads these only from a path.
        copy = Path(folder) / "copy.csv"
        copy.write_text(text.strip(), encoding="utf-8")
        frame, about = iotools.read_solaranywhere(copy, encoding="utf-8")
    place = about["latitude"], about["longitude"], about["altitude"]
    return _Download(frame, place, find_averaging(text[:5000]) or "end")


_READERS: dict[str, Callable[[str, Path], _Download]] = {
    "PVGIS": _read_pvgis,
    "NSRDB": _read_nsrdb,
    "SolarAnywhere": _read_solar_anywhere,
}


def _build_station(path: Path, source: str, download: _Download) -> Station:
    frame = download.frame
    time_s = (frame.index - pd.Timestamp(0, tz=UTC)).total_seconds().to_numpy() + download.light_late_h * HOUR
    station = replace(
        build_pvlib_station(path, source, time_s, frame, download.place),
        labels=download.labels,
        all_means=download.labels != "instant",
        wind_at_10_m=download.wind_at_10_m,
        zone=frame.index.tz,
    )
    return fold_if_typical(station)
