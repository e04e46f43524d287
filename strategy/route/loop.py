"""The road of a loop from a stop, or of a track's lap. It is built from a route file, or from its length alone."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import StrictBool, model_validator

from strategy.errors import InputError
from strategy.files.spec import KeyProblem, NonNegative, Positive, advise
from strategy.files.table import TableOptions
from strategy.files.text import read_bytes
from strategy.memory import no_collection
from strategy.messages import Message
from strategy.route import ring
from strategy.route.choice import distance_between, is_closed, is_loop, list_lines, require_lines, select_lines
from strategy.route.joining import join_lines
from strategy.route.laps import count_laps, describe_laps
from strategy.route.lines import Drawing, Line, read_drawing
from strategy.route.read import LineChoice
from strategy.route.road import WGS84, Road
from strategy.route.survey import BESIDE_ROAD_M, Survey, build_road
from strategy.route.tabular import read_survey
from strategy.units import KM, MILE

Position = tuple[float, float, float]  # latitude, longitude and elevation in m

# Organisers' loops start within 200 m of their stops, but a stop given as its town may be BESIDE_ROAD_M from them.
_AT_STOP_M = 1 * KM
_LENGTH_TOLERANCE = 0.15  # One published Sasol loop is 14% longer on the map than on paper.
_SHORTEST_M = 100.0
_LONGEST_M = 1000 * KM
_NOTED_DRIFT_M = 10.0


class LoopRoute(TableOptions):
    """The keys that give a loop's road. With both a file and a length, the file's line is scaled to the length."""

    file: str | None = None
    km: Positive | None = None
    miles: Positive | None = None
    lines: LineChoice = None
    smoothing_km: NonNegative = 1.0
    posted_limits: StrictBool = True
    count_gaps: StrictBool = False

    @model_validator(mode="after")
    def _check_line_or_length(self) -> Self:
        if self.km and self.miles:
            raise KeyProblem("miles", "loop_length_twice", "and km both give the length. Remove one.")
        if self.file is None and self.official_m is None:
            text = "is missing. Give the loop's file, or its length in km or miles."
            raise KeyProblem("file", "loop_lacks_road", text)
        if self.file is None and self.lines is not None:
            text = "chooses among a file's lines, and there is no file. Give one, or remove it."
            raise KeyProblem("lines", "lines_without_file", text)
        if self.official_m and not _SHORTEST_M <= self.official_m <= _LONGEST_M:
            key = "km" if self.km else "miles"
            text = "a loop must be {least_km:g} to {most_km:g} km long. Check its unit."
            raise KeyProblem(key, "loop_length_implausible", text, least_km=_SHORTEST_M / KM, most_km=_LONGEST_M / KM)
        return self

    @property
    def official_m(self) -> float | None:
        if self.miles:
            return round(self.miles * MILE, 3)
        return round(self.km * KM, 3) if self.km else None


def read_loop(spec: LoopRoute, at: Position | None, notes: list[str], key: str = "loop") -> Road:
    """Build a road that ends exactly where it starts, and at the same height.

    `at` is the loop's stop, or None for a track. `key` is the case table that holds `spec`.
    """
    if spec.file is None:
        if at is None:
            text = "{key}: has only a length, and the sun needs coordinates. Give its file, or its place."
            raise InputError("loop_lacks_place", text, key=key)
        assert spec.official_m
        return ring.make_polygon(*at, spec.official_m)
    path = Path(spec.file)
    own_notes: list[str] = []
    with no_collection():
        survey = _read_survey(path, spec, at, key, own_notes)
    road = build_road(survey, path, spec.smoothing_km * KM, own_notes)
    _check_that_it_closes(road, path)
    laps = count_laps(survey)
    is_one_lap_meant = _is_near(road.length_m / laps, spec.official_m) if spec.official_m else at is None
    if laps > 1 and is_one_lap_meant:
        road = _keep_first_lap(road, laps, path, own_notes)
    elif laps > 1 and not spec.official_m:
        mend = advise(key, f"km = {road.length_m / laps / KM:.2f} for one lap", "cut the file down to one")
        own_notes.append(describe_laps(path, laps, road.length_m, mend))
    drift_m = road.elevation_m[-1] - road.elevation_m[0]
    if abs(drift_m) > _NOTED_DRIFT_M:
        text = "{file}: its heights end {drift_m:+.0f} m from their start. That drift is taken out."
        own_notes.append(Message("loop_heights_drift", text, file=path.name, drift_m=drift_m))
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
    """Read a drawing, with a cache, because one file often holds all of a race's loops."""
    notes: list[str] = []
    return read_drawing(data, path, notes, encoding), notes


def _choose_loop(drawing: Drawing, loops: list[Line], at: Position | None, length_m: float | None, key: str) -> Line:
    """Choose the file's loop that starts at the stop. If several do, choose the one of the official length."""
    if at:
        stop = np.array([at[1], at[0]])
        nearest = min(loops, key=lambda line: distance_between(stop, line.start))
        loops = [line for line in loops if distance_between(nearest.start, line.start) < _AT_STOP_M]
    if length_m:
        loops = [line for line in loops if _is_near(line.length_m, length_m)] or loops
    if len(loops) > 1:
        text = "{path}: has {loops} loops that could be meant. Set {key}.lines to the number or name of one:\n{listing}"
        listing = list_lines(drawing, loops)
        raise InputError("loop_line_ambiguous", text, path=drawing.path, loops=len(loops), key=key, listing=listing)
    return loops[0]


def _is_near(length_m: float, official_m: float) -> bool:
    return abs(length_m / official_m - 1) <= _LENGTH_TOLERANCE


def _check_that_it_closes(road: Road, path: Path) -> None:
    gap_m = ring.gap_m(road)
    if not is_closed(gap_m, road.length_m):
        text = (
            "{path}: is not a loop: it ends {gap_km:.2f} km from where it starts. "
            "A loop must start and end at its stop, so draw the way back too."
        )
        raise InputError("loop_not_closed", text, path=path, gap_km=gap_m / KM)


def _keep_first_lap(road: Road, laps: int, path: Path, notes: list[str]) -> Road:
    text = "{file}: it goes round the same lap {laps} times, and only the first is used."
    notes.append(Message("first_lap_used", text, file=path.name, laps=laps))
    lap_m = road.length_m / laps
    return road.resample(np.append(road.distance_m[road.distance_m < lap_m - 1], lap_m))


def _start_at_stop(road: Road, at: Position, path: Path, notes: list[str]) -> Road:
    """Make a ring that passes its stop start there, wherever its file starts."""
    latitude, longitude, _ = at
    away_m = float(WGS84.inv(road.longitude[0], road.latitude[0], longitude, latitude)[2])
    if away_m <= _AT_STOP_M:
        return road
    along_m, nearest_m = road.nearest(latitude, longitude)
    if nearest_m <= _AT_STOP_M:
        text = "{file}: the loop starts {away_km:.1f} km from its stop, and is driven from where it passes the stop."
        notes.append(Message("loop_start_moved", text, file=path.name, away_km=away_m / KM))
        return ring.rotate_ring(road, along_m)
    if away_m > BESIDE_ROAD_M:
        text = (
            "{path}: the loop starts {away_km:.1f} km from its stop at {stop:.4f}, and comes no nearer than "
            "{nearest_km:.1f} km. A loop must start and end at its stop: check that it is this stop's."
        )
        raise InputError(
            "loop_far_from_stop", text, path=path, away_km=away_m / KM, stop=at[:2], nearest_km=nearest_m / KM
        )
    text = "{file}: the loop starts {away_km:.1f} km from its stop. The way there and back is not counted."
    notes.append(Message("loop_beside_stop", text, file=path.name, away_km=away_m / KM))
    return road


def _scale_to_official_length(road: Road, official_m: float, path: Path, key: str) -> Road:
    if not _is_near(road.length_m, official_m):
        raise InputError(
            "loop_length_disagrees",
            "{path}: the loop measures {km:.1f} km ({miles:.1f} miles), over {tolerance:.0%} from the "
            "{official_km:.1f} km that {key} gives. Check the unit and the file, or remove the length.",
            path=path,
            km=road.length_m / KM,
            miles=road.length_m / MILE,
            tolerance=_LENGTH_TOLERANCE,
            official_km=official_m / KM,
            key=key,
        )
    return replace(road, distance_m=road.distance_m / road.length_m * official_m)
