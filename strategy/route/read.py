"""The `[route]` table, and reading its file. The file's format is told by its content."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, StrictBool

from strategy.errors import InputError
from strategy.files.spec import NonNegative
from strategy.files.table import TableOptions
from strategy.files.text import read_bytes
from strategy.memory import no_collection
from strategy.route.choice import choose_route_lines, is_closed
from strategy.route.joining import join_lines
from strategy.route.laps import count_laps, describe_laps
from strategy.route.lines import read_drawing
from strategy.route.ring import gap_m
from strategy.route.road import Road
from strategy.route.surfaces import Surfaces, apply_surfaces
from strategy.route.survey import build_road
from strategy.route.tabular import read_survey
from strategy.units import KM


def _check_lines(value: Any) -> Any:
    keys = value if isinstance(value, list | tuple) else [value]
    if value == [] or not all(type(key) in (int, str) for key in keys):
        raise InputError("not_a_choice_of_lines", 'should be "all", or numbers or names of lines, such as [1, 3].')
    return [value] if isinstance(value, int) else value


LineChoice = Annotated[str | tuple[int | str, ...] | None, BeforeValidator(_check_lines)]


class RouteSpec(TableOptions):
    file: str
    smoothing_km: NonNegative = 1.0
    lines: LineChoice = None
    posted_limits: StrictBool = True
    count_gaps: StrictBool = False
    surfaces: Surfaces = ()


def read_route(spec: RouteSpec) -> Road:
    path = Path(spec.file)
    data = read_bytes(path)
    notes: list[str] = []
    with no_collection():
        drawing = read_drawing(data, path, notes, spec.encoding)
        if drawing:
            lines = choose_route_lines(drawing, spec.lines, spec.count_gaps, notes)
            survey = join_lines(drawing, lines, spec.count_gaps, notes, "route")
        else:
            survey = read_survey(data, path, spec, spec.posted_limits, notes)
    road = apply_surfaces(build_road(survey, path, spec.smoothing_km * KM, notes), spec.surfaces)
    laps = count_laps(survey) if is_closed(gap_m(road), road.length_m) else 1
    if laps > 1:
        notes.append(describe_laps(path, laps, road.length_m, "If only one is meant, cut the file down to it."))
    return replace(road, notes=tuple(dict.fromkeys(notes)))
