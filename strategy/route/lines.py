"""Reading GPX, KML, KMZ and GeoJSON files into a drawing of named lines and points."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from strategy.errors import InputError
from strategy.files.archive import ZIP_ERRORS, damage_error, is_zip, open_zip
from strategy.files.markup import MAX_NESTING, find_first_character, iter_xml_elements, read_json
from strategy.files.text import tidy_name
from strategy.messages import Message
from strategy.route.road import WGS84
from strategy.units import Array

MAX_POINTS = 2_000_000

Point = tuple[float, float, float]  # longitude, latitude, and height or NaN


@dataclass(frozen=True, eq=False)
class Line:
    """A named line, in `parts` that are each an array of points. `folders` are the KML folders that hold it."""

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
    """What a map file holds.

    `pins` are the points that stand alone, named or not. `marks` are all the named points, including those on a line.
    """

    path: Path
    lines: list[Line] = field(default_factory=list)
    marks: list[tuple[str, Point]] = field(default_factory=list)
    pins: list[tuple[str, Point]] = field(default_factory=list)
    _points: int = 0

    def point(self, *numbers: Any) -> Point:
        """Check and count one point, given as longitude, latitude and perhaps height."""
        self._points += 1
        if self._points > MAX_POINTS:
            text = "{path}: has more than the limit of {most:,} points. Thin it out."
            raise InputError("drawing_too_large", text, path=self.path, most=MAX_POINTS)
        try:
            longitude = float(numbers[0])
            latitude = float(numbers[1])
            height = math.nan if len(numbers) < 3 or numbers[2] in (None, "") else float(numbers[2])
            if abs(latitude) <= 90 and -180 <= longitude <= 360:
                return longitude, latitude, height
        except (TypeError, ValueError, IndexError, OverflowError):
            pass
        text = "{path}: point {number}: {given} is not a longitude, latitude and height on WGS84. Check their order."
        raise InputError("not_a_point", text, path=self.path, number=self._points, given=str(numbers)[:80])

    def add_line(self, name: str, parts: list[list[Point]], folders: tuple[str, ...] = ()) -> None:
        drawn = [np.array(part) for part in parts if part]
        if drawn:
            self.lines.append(Line(name, drawn, folders))

    def add_pins(self, name: str, points: list[Point]) -> None:
        name = tidy_name(name)
        self.pins += [(name, point) for point in points]
        self.marks += [(name, point) for point in points if name]


def read_drawing(data: bytes, path: Path, notes: list[str], encoding: str | None) -> Drawing | None:
    """Read a map file of any format. Return None if it is none of them, and so may be a table."""
    if is_zip(data):
        data = extract_kml(data, path) or data
    first = find_first_character(data)
    if first == "<":
        return read_xml(data, path, notes, encoding)
    if first in ("{", "["):
        return read_geojson(read_json(data, path, notes, encoding), path)
    return None


def extract_kml(data: bytes, path: Path) -> bytes | None:
    """Return the main document of a KMZ file, or None if the zip file is something else."""
    archive = open_zip(data, path)
    names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
    names.sort(key=lambda name: name != "doc.kml")
    try:
        return archive.read(names[0]) if names else None
    except ZIP_ERRORS:
        raise damage_error(path) from None


def read_xml(data: bytes, path: Path, notes: list[str], encoding: str | None) -> Drawing:
    """Read GPX or KML. Each element is handled as it closes, because a track may be too long to hold as a tree."""
    drawing = Drawing(path)
    gpx_routes = Drawing(path)
    # What has been read of the track or placemark that is open. `texts` goes by the parent's tag and the child's.
    parts: list[list[Point]] = [[]]
    marked: list[Point] = []
    texts: dict[tuple[str, str], str] = {}
    folders: dict[int, str] = {}  # the names of the open folders, by their depth
    for tags, element in iter_xml_elements(data, path, notes, encoding):
        if tags[0] not in ("gpx", "kml"):
            text = "{path}: is XML, but <{root}> is neither GPX nor KML. Export the route as one of them."
            raise InputError("xml_not_a_route", text, path=path, root=tags[0][:30])
        tag = tags[-1]
        parent = tags[max(len(tags) - 2, 0)]
        text = (element.text or "").strip()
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
                drawing.marks.append((tidy_name(name), point))
        elif tag == "coordinates" and parent in ("LineString", "Point"):
            points = [drawing.point(*group.split(",")) for group in text.replace(", ", ",").split()]
            if parent == "Point":
                marked += points[:1]
            else:
                parts.append(points)
        elif tag == "coord" and text:
            parts[-1].append(drawing.point(*text.split()))
        elif tag == "coord":
            notes.append(Message("fixes_empty", "{file}: fixes with no position are left out.", file=path.name))
        elif tag == "altitudeMode" and parent in ("LineString", "Track", "MultiTrack"):
            texts["Placemark", tag] = text
        elif tag in ("trkseg", "Track"):
            parts.append([])
        elif tag in ("trk", "rte", "Placemark"):
            name = texts.pop((tag, "name"), "")
            parts = _apply_altitude_mode(parts, texts.pop((tag, "altitudeMode"), "absolute"), path, notes)
            (gpx_routes if tag == "rte" else drawing).add_line(name, parts, tuple(folders.values()))
            drawing.add_pins(name, marked)
            parts = [[]]
            marked = []
        element.clear()
    # Beside a track, a GPX route is only the sketch that it was made from.
    drawing.lines = drawing.lines or gpx_routes.lines
    return drawing


def _apply_altitude_mode(parts: list[list[Point]], mode: str, path: Path, notes: list[str]) -> list[list[Point]]:
    """Drop KML heights that are relative to the ground. Keep those of a clamped line, since they are often true."""
    if mode == "absolute" or not any(abs(point[2]) > 0 for part in parts for point in part):
        return parts
    if not mode.startswith("relative"):
        text = "{file}: its altitudeMode is {mode}, so a map ignores its heights. They are used: check them."
        notes.append(Message("heights_clamped", text, file=path.name, mode=mode[:30]))
        return parts
    text = "{file}: its altitudeMode is {mode}, so its heights are not the ground's, and are left out."
    notes.append(Message("heights_relative", text, file=path.name, mode=mode[:30]))
    return [[(longitude, latitude, math.nan) for longitude, latitude, _ in part] for part in parts]


def read_geojson(document: Any, path: Path) -> Drawing:
    drawing = Drawing(path)

    def visit(node: Any, name: str, depth: int) -> None:
        if depth > MAX_NESTING:
            text = "{path}: is nested deeper than the limit of {most}. Check that it is the right file."
            raise InputError("geojson_too_deep", text, path=path, most=MAX_NESTING)
        if not isinstance(node, dict):
            return
        properties = node.get("properties")
        if isinstance(properties, dict):
            name = str(properties.get("name") or properties.get("Name") or name)
        kind = node.get("type")
        coordinates: Any = node.get("coordinates")
        if kind in ("LineString", "MultiLineString"):
            parts = [coordinates] if kind == "LineString" else coordinates
            drawing.add_line(name, [[drawing.point(*position) for position in part] for part in parts])
        elif kind in ("Point", "MultiPoint") and coordinates:
            positions = [coordinates] if kind == "Point" else coordinates
            drawing.add_pins(name, [drawing.point(*position) for position in positions])
        for child in (*(node.get("features") or ()), *(node.get("geometries") or ()), node.get("geometry")):
            visit(child, name, depth + 1)

    try:
        visit(document, "", 0)
    except TypeError:
        text = "{path}: is not GeoJSON: its coordinates or features are not lists. Export it again."
        raise InputError("not_geojson", text, path=path) from None
    return drawing
