"""From a drawing's lines to one run of points."""

from itertools import pairwise

import numpy as np

from strategy.route.choice import TOUCHING_M, Choice, choose_route_lines, distance_between
from strategy.route.lines import Drawing, Line
from strategy.route.survey import Survey
from strategy.units import KM, Array

_MOST_STARTS = 10  # A parked car logs one point many times.


def survey_of(drawing: Drawing, choice: Choice | None, count_gaps: bool, notes: list[str]) -> Survey:
    return join_lines(drawing, choose_route_lines(drawing, choice, count_gaps, notes), count_gaps, notes, "route")


def join_lines(drawing: Drawing, lines: list[Line], count_gaps: bool, notes: list[str], key: str) -> Survey:
    """`key` is the case table that holds `count_gaps`."""
    parts = [part for line in lines for part in _drop_repeats(line, drawing, notes)]
    for index in range(1, len(parts)):
        end, part = parts[index - 1][-1], parts[index]
        if distance_between(end, part[-1]) < TOUCHING_M < distance_between(end, part[0]):
            parts[index] = part[::-1]  # It was drawn from its far end.
    gaps = [distance_between(before[-1], after[0]) for before, after in pairwise(parts)]
    jumps = np.zeros(sum(map(len, parts)), dtype=bool)
    jumps[np.cumsum([len(part) for part in parts[:-1]], dtype=int)] = np.array(gaps) > TOUCHING_M
    if wide := [gap for gap in gaps if gap > TOUCHING_M]:
        verdict = (
            "are counted as straight road."
            if count_gaps
            else f"are not counted as road. If the GPS only lost its signal there, set {key}.count_gaps = true."
        )
        notes.append(
            f"{drawing.path.name}: {len(wide)} gaps between its parts, {sum(wide) / KM:.1f} km in all, {verdict}"
        )
    longitude, latitude, height = np.concatenate(parts).T
    marks = tuple((name, point[1], point[0]) for name, point in drawing.marks)
    return Survey(latitude, longitude, height, jumps=None if count_gaps else jumps, marks=marks)


def _drop_repeats(line: Line, drawing: Drawing, notes: list[str]) -> list[Array]:
    """Some loggers begin each part with points that they have already saved. A second lap is no such repeat."""
    parts, whole = line.parts[:1], line.parts[0]
    for part in line.parts[1:]:
        repeated = _count_overlap(whole, part) if distance_between(whole[-1], part[0]) > TOUCHING_M else 0
        if repeated:
            notes.append(f"{drawing.path.name}: points that repeat the part before them are left out.")
        if repeated < len(part):
            parts.append(part[max(repeated - 1, 0) :])
            whole = part
    return parts


def _count_overlap(before: Array, part: Array) -> int:
    """How many of `part`'s first points run along `before`, to the end of one of them."""
    for start in np.flatnonzero((before[:, :2] == part[0, :2]).all(axis=1))[:_MOST_STARTS]:
        count = min(len(before) - int(start), len(part))
        if np.array_equal(before[start : start + count, :2], part[:count, :2]):
            return count
    return 0
