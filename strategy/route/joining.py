"""Joining a drawing's lines into one series of points."""

from itertools import pairwise

import numpy as np

from strategy.messages import Message
from strategy.route.choice import TOUCHING_M, distance_between, is_reversed
from strategy.route.lines import Drawing, Line
from strategy.route.survey import Survey
from strategy.units import KM, Array

_MOST_STARTS = 10  # A parked car logs one point many times.


def join_lines(drawing: Drawing, lines: list[Line], count_gaps: bool, notes: list[str], key: str) -> Survey:
    """Join the lines in order, turning round any that was drawn backwards. `key` is the table with `count_gaps`."""
    parts = [part for line in lines for part in _drop_repeats(line, drawing, notes)]
    for index in range(1, len(parts)):
        if is_reversed(parts[index - 1][-1], parts[index][0], parts[index][-1]):
            parts[index] = parts[index][::-1]
    gaps_m = np.array([distance_between(before[-1], after[0]) for before, after in pairwise(parts)])
    is_wide = gaps_m > TOUCHING_M
    jumps = np.zeros(sum(map(len, parts)), dtype=bool)
    jumps[np.cumsum([len(part) for part in parts[:-1]], dtype=int)] = is_wide
    if is_wide.any():
        if count_gaps:
            verdict = "are counted as straight road."
        else:
            verdict = f"are not counted as road. If the GPS only lost its signal there, set {key}.count_gaps = true."
        text = "{file}: {gaps} gaps between its parts, {total_km:.1f} km in all, {verdict}"
        file = drawing.path.name
        total_km = gaps_m[is_wide].sum() / KM
        notes.append(Message("gaps_in_line", text, file=file, gaps=is_wide.sum(), total_km=total_km, verdict=verdict))
    longitude, latitude, height = np.concatenate(parts).T
    marks = tuple((name, point[1], point[0]) for name, point in drawing.marks)
    return Survey(latitude, longitude, height, jumps=None if count_gaps else jumps, marks=marks)


def _drop_repeats(line: Line, drawing: Drawing, notes: list[str]) -> list[Array]:
    """Drop the points that some loggers save again at the start of each part. A second lap is not such a repeat."""
    previous = line.parts[0]
    parts = [previous]
    for part in line.parts[1:]:
        repeated = _count_overlap(previous, part) if distance_between(previous[-1], part[0]) > TOUCHING_M else 0
        if repeated:
            text = "{file}: points that repeat the part before them are left out."
            notes.append(Message("line_repeats_points", text, file=drawing.path.name))
        if repeated < len(part):
            parts.append(part[max(repeated - 1, 0) :])
            previous = part
    return parts


def _count_overlap(before: Array, part: Array) -> int:
    """Count the first points of `part` that follow `before` exactly, until one of the two ends."""
    for start in np.flatnonzero((before[:, :2] == part[0, :2]).all(axis=1))[:_MOST_STARTS]:
        count = min(len(before) - int(start), len(part))
        if np.array_equal(before[start : start + count, :2], part[:count, :2]):
            return count
    return 0
