"""The `[route]` table, and route files of any format, told apart by their content."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, StrictBool

from strategy.files.spec import NonNegative
from strategy.files.table import TableOptions
from strategy.files.text import read_bytes
from strategy.memory import no_collection
from strategy.route.joining import survey_of
from strategy.route.lines import read_drawing
from strategy.route.road import Road
from strategy.route.surfaces import Surfaces, apply_surfaces
from strategy.route.survey import Survey, build_road
from strategy.route.tabular import read_survey
from strategy.units import KM


def as_lines(value: Any) -> Any:
    if (
        not all(type(key) in (int, str) for key in (value if isinstance(value, list | tuple) else [value]))
        or value == []
    ):
        raise ValueError('should be "all", or numbers or names of lines, such as [1, 3].')
    return [value] if isinstance(value, int) else value


class RouteSpec(TableOptions):
    file: str
    smoothing_km: NonNegative = 1.0
    lines: Annotated[str | tuple[int | str, ...] | None, BeforeValidator(as_lines)] = None
    posted_limits: StrictBool = True
    count_gaps: StrictBool = False
    surfaces: Surfaces = ()


def read_route(spec: RouteSpec) -> Road:
    path, notes = Path(spec.file), list[str]()
    with no_collection():
        survey = _survey(read_bytes(path), path, spec, notes)
    road = apply_surfaces(build_road(survey, path, spec.smoothing_km * KM, notes), spec.surfaces)
    return replace(road, notes=tuple(dict.fromkeys(notes)))


def _survey(data: bytes, path: Path, spec: RouteSpec, notes: list[str]) -> Survey:
    if drawing := read_drawing(data, path, notes, spec.encoding):
        return survey_of(drawing, spec.lines, spec.count_gaps, notes)
    return read_survey(data, path, spec, spec.posted_limits, notes)
