"""A loop from a stop, or a track's lap: from a route file, or from its length alone."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, StrictBool, model_validator

from strategy.errors import InputError
from strategy.files.spec import KeyProblem, NonNegative, Positive
from strategy.files.table import TableOptions
from strategy.files.text import read_bytes
from strategy.memory import no_collection
from strategy.route import ring
from strategy.route.choice import distance_between, is_closed, is_loop, list_lines, require_lines, select_lines
from strategy.route.joining import join_lines
from strategy.route.lines import Drawing, Line, read_drawing
from strategy.route.read import as_lines
from strategy.route.road import WGS84, Road
from strategy.route.survey import BESIDE_ROAD_M, Survey, build_road
from strategy.route.tabular import read_survey
from strategy.units import KM, MILE

Position = tuple[float, float, float]  # latitude, longitude and elevation in m

# Organisers' loops start within 200 m of their stops, but a stop given as its town may be BESIDE_ROAD_M from them.
_AT_STOP_M = 1 * KM
_LENGTH_TOLERANCE = 0.15  # One published Sasol loop is 14% longer on the map than on paper.
_SHORTEST_M, _LONGEST_M = 100.0, 1000 * KM
_DRIFT_WORTH_A_NOTE_M = 10.0


class LoopRoute(TableOptions):
    """With both a file and a length, the length is the official one, and the file's line is scaled to it."""

    file: str | None = None
    km: Positive | None = None
    miles: Positive | None = None
    lines: Annotated[str | tuple[int | str, ...] | None, BeforeValidator(as_lines)] = None
    smoothing_km: NonNegative = 1.0
    posted_limits: StrictBool = True
    count_gaps: StrictBool = False

    @model_validator(mode="after")
    def _check_line_or_length(self) -> Self:
        if self.km and self.miles:
            raise KeyProblem("miles", "and km both give the length. Remove one.")
        if self.file is None and self.official_m is None:
            raise KeyProblem("file", "is missing. Give the loop's file, or its length in km or miles.")
        if self.file is None and self.lines is not None:
            raise KeyProblem("lines", "chooses among a file's lines, and there is no file. Give one, or remove it.")
        if self.official_m and not _SHORTEST_M <= self.official_m <= _LONGEST_M:
            problem = f"a loop must be {_SHORTEST_M / KM:g} to {_LONGEST_M / KM:g} km long. Check its unit."
            raise KeyProblem("km" if self.km else "miles", problem)
        return self

    @property
    def official_m(self) -> float | None:
        length_m = self.miles * MILE if self.miles else self.km and self.km * KM
        return length_m and round(length_m, 3)


def read_loop(spec: LoopRoute, at: Position | None, notes: list[str], key: str = "loop") -> Road:
    """A road that ends exactly where it starts, and as high. `at` is its stop, or None for a track.

    `key` is the case table that holds `spec`.
    """
    if spec.file is None:
        if at is None:
            raise InputError(f"{key}: has only a length, and the sun needs coordinates. Give its file, or its place.")
        assert spec.official_m
        return ring.make_polygon(*at, spec.official_m)
    path, own_notes = Path(spec.file), list[str]()
    with no_collection():
        survey = _read_survey(path, spec, at, key, own_notes)
    road = build_road(survey, path, spec.smoothing_km * KM, own_notes)
    _check_that_it_closes(road, path)
    if abs(drift_m := road.elevation_m[-1] - road.elevation_m[0]) > _DRIFT_WORTH_A_NOTE_M:
        own_notes.append(f"{path.name}: its heights end {drift_m:+.0f} m from their start. That drift is taken out.")
    road = ring.close_ring(road)
    if at:
        road = ring.lift_ring(_start_at_stop(road, at, path, own_notes), at[2])
    if spec.official_m:
        road = _scale_to_official_length(road, spec.official_m, path, key)
    notes += [note for note in dict.fromkeys(own_notes) if note not in notes]
    return replace(ring.thin_ring(road), places=(), notes=tuple(dict.fromkeys(own_notes)))


def _read_survey(path: Path, spec: LoopRoute, at: Position | None, key: str, notes: list[str]) -> Survey:
    data = read_bytes(path)
    drawing, drawing_notes = _read_drawing_once(data, path, spec.encoding)
    if drawing is None:
        return read_survey(data, path, spec, spec.posted_limits, notes, key)
    notes += drawing_notes
    lines = require_lines(drawing) if spec.lines is None else select_lines(drawing, spec.lines, key, loops=True)
    loops = [line for line in lines if is_loop(line)]
    # Lines listed one by one are joined as they are, and so are the pieces of a single loop.
    if len(lines) > 1 and loops and not isinstance(spec.lines, tuple) and spec.lines != "all":
        lines = [_choose_loop(drawing, loops, at, spec.official_m, key)]
    return replace(join_lines(drawing, lines, spec.count_gaps, notes, key), marks=())


@lru_cache(maxsize=1)
def _read_drawing_once(data: bytes, path: Path, encoding: str | None) -> tuple[Drawing | None, list[str]]:
    """One file often holds all of a race's loops, and is parsed once for them."""
    notes: list[str] = []
    return read_drawing(data, path, notes, encoding), notes


def _choose_loop(drawing: Drawing, loops: list[Line], at: Position | None, length_m: float | None, key: str) -> Line:
    """Of a file's loops, the one at the stop; and of several there, the one of the official length."""
    if at:
        stop = np.array([at[1], at[0]])
        nearest = min(loops, key=lambda line: distance_between(stop, line.start))
        loops = [line for line in loops if distance_between(nearest.start, line.start) < _AT_STOP_M]
    if length_m:
        loops = [line for line in loops if abs(line.length_m / length_m - 1) <= _LENGTH_TOLERANCE] or loops
    if len(loops) > 1:
        raise InputError(
            f"{drawing.path}: has {len(loops)} loops that could be meant. "
            f"Set {key}.lines to the number or name of one:\n{list_lines(drawing, loops)}"
        )
    return loops[0]


def _check_that_it_closes(road: Road, path: Path) -> None:
    if not is_closed(gap_m := ring.gap_m(road), road.length_m):
        raise InputError(
            f"{path}: is not a loop: it ends {gap_m / KM:.2f} km from where it starts. "
            "A loop must start and end at its stop, so draw the way back too."
        )


def _start_at_stop(road: Road, at: Position, path: Path, notes: list[str]) -> Road:
    """A ring that passes its stop starts there, wherever its file does."""
    away_m = float(WGS84.inv(road.longitude[0], road.latitude[0], at[1], at[0])[2])
    if away_m <= _AT_STOP_M:
        return road
    closest = road.passes.find(at[0], at[1])[0]
    starts = f"starts {away_m / KM:.1f} km from its stop"
    if closest.away_m <= _AT_STOP_M:
        notes.append(f"{path.name}: the loop {starts}, and is driven from where it passes the stop.")
        return ring.rotate_ring(road, closest.along_m)
    if away_m > BESIDE_ROAD_M:
        raise InputError(
            f"{path}: the loop {starts} at {at[0]:.4f}, {at[1]:.4f}, and comes no nearer than "
            f"{closest.away_m / KM:.1f} km. A loop must start and end at its stop: check that it is this stop's."
        )
    notes.append(f"{path.name}: the loop {starts}. The way there and back is not counted.")
    return road


def _scale_to_official_length(road: Road, official_m: float, path: Path, key: str) -> Road:
    if abs(road.length_m / official_m - 1) > _LENGTH_TOLERANCE:
        raise InputError(
            f"{path}: the loop measures {road.length_m / KM:.1f} km ({road.length_m / MILE:.1f} miles), over "
            f"{_LENGTH_TOLERANCE:.0%} from the {official_m / KM:.1f} km that {key} gives. "
            "Check the unit and the file, or remove the length."
        )
    return replace(road, distance_m=road.distance_m / road.length_m * official_m)
