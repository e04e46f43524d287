"""GPX, KML, KMZ and GeoJSON, as named lines and named points."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from strategy.errors import InputError
from strategy.files.archive import ZIP_ERRORS, damage_error, is_zip, open_zip
from strategy.files.markup import MAX_NESTING, find_first_character, iter_xml_elements, read_json
from strategy.route.road import WGS84
from strategy.units import Array

MAX_POINTS = 2_000_000

Point = tuple[float, float, float]  # longitude, latitude, and height or NaN


@dataclass(frozen=True, eq=False)
class Line:
    """`parts` are drawn one after another, each an array of points. `folders` are the KML folders that hold it."""

    name: str
    parts: list[Array]
    folders: tuple[str, ...] = ()

    @property
    def start(self) -> Array:
        return np.asarray(self.parts[0][0])

    @property
    def end(self) -> Array:
        return np.asarray(self.parts[-1][-1])

    @cached_property
    def length_m(self) -> float:
        return float(sum(WGS84.line_length(*part.T[:2]) for part in self.parts))


@dataclass
class Drawing:
    """`marks` are the named points that label a road. `pins` are all that stand alone, whether named or not."""

    path: Path
    lines: list[Line] = field(default_factory=list)
    marks: list[tuple[str, Point]] = field(default_factory=list)
    pins: list[tuple[str, Point]] = field(default_factory=list)
    _points: int = 0

    def point(self, *numbers: Any) -> Point:
        self._points += 1
        if self._points > MAX_POINTS:
            raise InputError(f"{self.path}: has more than the limit of {MAX_POINTS:,} points. Thin it out.")
        try:
            longitude, latitude = float(numbers[0]), float(numbers[1])
            height = math.nan if len(numbers) < 3 or numbers[2] in (None, "") else float(numbers[2])
            if abs(latitude) <= 90 and -180 <= longitude <= 360:
                return longitude, latitude, height
        except (TypeError, ValueError, IndexError, OverflowError):
            pass
        raise InputError(
            f"{self.path}: point {self._points}: {str(numbers)[:80]} is not a longitude, "
            "latitude and height on WGS84. Check their order."
        )

    def add_line(self, name: str, parts: list[list[Point]], folders: tuple[str, ...] = ()) -> None:
        if drawn := [np.array(part) for part in parts if part]:
            self.lines.append(Line(name, drawn, folders))

    def add_pins(self, name: str, points: list[Point]) -> None:
        self.pins += [(name, point) for point in points]
        self.marks += [(name, point) for point in points if name]


def read_drawing(data: bytes, path: Path, notes: list[str], encoding: str | None) -> Drawing | None:
    """None if the file is in none of these formats, and so may be a table."""
    data = (extract_kml(data, path) if is_zip(data) else None) or data
    if (first := find_first_character(data)) == "<":
        return read_xml(data, path, notes, encoding)
    if first in ("{", "["):
        return read_geojson(read_json(data, path, notes, encoding), path)
    return None


def extract_kml(data: bytes, path: Path) -> bytes | None:
    """The document in a KMZ; None if the zip file is something else."""
    archive = open_zip(data, path)
    names = sorted(
        (name for name in archive.namelist() if name.lower().endswith(".kml")), key=lambda name: name != "doc.kml"
    )
    try:
        return archive.read(names[0]) if names else None
    except ZIP_ERRORS:
        raise damage_error(path) from None


def read_xml(data: bytes, path: Path, notes: list[str], encoding: str | None) -> Drawing:
    """GPX and KML alike. They are streamed, since a track may have very many points."""
    drawing, plotted = Drawing(path), Drawing(path)
    parts: list[list[Point]] = [[]]
    texts: dict[tuple[str, str], str] = {}
    marked: list[Point] = []
    folders: dict[int, str] = {}  # the names of those now open, by their depth
    for tags, element in iter_xml_elements(data, path, notes, encoding):
        if tags[0] not in ("gpx", "kml"):
            raise InputError(
                f"{path}: is XML, but <{tags[0][:30]}> is neither GPX nor KML. Export the route as one of them."
            )
        tag, parent, text = tags[-1], tags[max(len(tags) - 2, 0)], (element.text or "").strip()
        if (parent, tag) == ("Folder", "name"):
            folders[len(tags) - 1] = text
        elif tag == "Folder":
            folders.pop(len(tags), None)
        elif tag in ("name", "ele"):
            texts[parent, tag] = text
        elif tag in ("trkpt", "rtept", "wpt"):
            point = drawing.point(element.get("lon"), element.get("lat"), texts.pop((tag, "ele"), None))
            name = texts.pop((tag, "name"), "")
            if tag == "wpt":
                drawing.add_pins(name, [point])
            else:
                parts[-1].append(point)
            if name and tag == "rtept":
                drawing.marks.append((name, point))
        elif tag == "coordinates" and parent in ("LineString", "Point"):
            points = [drawing.point(*group.split(",")) for group in text.replace(", ", ",").split()]
            if parent == "Point":
                marked += points[:1]
            else:
                parts.append(points)
        elif tag == "coord" and text:
            parts[-1].append(drawing.point(*text.split()))
        elif tag == "coord":
            notes.append(f"{path.name}: fixes with no position are left out.")
        elif tag == "altitudeMode" and parent in ("LineString", "Track", "MultiTrack"):
            texts["Placemark", tag] = text
        elif tag in ("trkseg", "Track"):
            parts.append([])
        elif tag in ("trk", "rte", "Placemark"):
            name = texts.pop((tag, "name"), "")
            parts = _apply_altitude_mode(parts, texts.pop((tag, "altitudeMode"), "absolute"), path, notes)
            (plotted if tag == "rte" else drawing).add_line(name, parts, tuple(folders.values()))
            drawing.add_pins(name, marked)
            parts, marked = [[]], []
        element.clear()
    # Beside a track, a GPX route is only the sketch that it was made from.
    drawing.lines = drawing.lines or plotted.lines
    return drawing


def _apply_altitude_mode(parts: list[list[Point]], mode: str, path: Path, notes: list[str]) -> list[list[Point]]:
    """KML's heights are from sea level only if `absolute`. Many writers leave true ones in a clamped line."""
    if mode == "absolute" or not any(abs(point[2]) > 0 for part in parts for point in part):
        return parts
    if not mode.startswith("relative"):
        notes.append(
            f"{path.name}: its altitudeMode is {mode[:30]}, so a map ignores its heights. They are used: check them."
        )
        return parts
    notes.append(
        f"{path.name}: its altitudeMode is {mode[:30]}, so its heights are not the ground's, and are left out."
    )
    return [[(longitude, latitude, math.nan) for longitude, latitude, _ in part] for part in parts]


def read_geojson(document: Any, path: Path) -> Drawing:
    drawing = Drawing(path)

    def visit(node: Any, name: str, depth: int) -> None:
        if depth > MAX_NESTING:
            raise InputError(
                f"{path}: is nested deeper than the limit of {MAX_NESTING}. Check that it is the right file."
            )
        if not isinstance(node, dict):
            return
        properties, kind, coordinates = node.get("properties"), node.get("type"), node.get("coordinates")
        name = str(properties.get("name") or properties.get("Name") or name) if isinstance(properties, dict) else name
        if kind in ("LineString", "MultiLineString"):
            parts = [coordinates] if kind == "LineString" else coordinates
            drawing.add_line(name, [[drawing.point(*position) for position in part] for part in parts])  # type: ignore[union-attr]
        elif kind in ("Point", "MultiPoint") and coordinates:
            positions = [coordinates] if kind == "Point" else coordinates
            drawing.add_pins(name, [drawing.point(*position) for position in positions])
        for child in (*(node.get("features") or ()), *(node.get("geometries") or ()), node.get("geometry")):
            visit(child, name, depth + 1)

    try:
        visit(document, "", 0)
    except TypeError:
        raise InputError(
            f"{path}: is not GeoJSON: its coordinates or features are not lists. Export it again."
        ) from None
    return drawing
