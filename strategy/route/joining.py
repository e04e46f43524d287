"""Joining a drawing's lines into one series of points."""

from itertools import pairwise

import numpy as np

from strategy.messages import Message
from strategy.route.choice import TOUCHING_M, distance_between, is_reversed
from strategy.route.lines import Drawing, Line
from strategy.route.survey import Survey
from strategy.units import KM, Array

_MOST_STARTS = 10  # A parked car logs one point many times.
_MOST_REORDERED = 200


def join_lines(drawing: Drawing, lines: list[Line], count_gaps: bool, notes: list[str], key: str) -> Survey:
    """Join the lines in order, turning round any that was drawn backwards. `key` is the table with `count_gaps`."""
    parts = [part for line in lines for part in _put_in_order(_drop_repeats(line, drawing, notes), drawing, notes)]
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
    return Survey(latitude, longitude, height, jumps=jumps, count_jumps=count_gaps, marks=marks)


def _put_in_order(parts: list[Array], drawing: Drawing, notes: list[str]) -> list[Array]:
    """Reorder a line's parts, if they have gaps between them and there is one other order in which they have none."""
    in_order = all(distance_between(before[-1], after[0]) <= TOUCHING_M for before, after in pairwise(parts))
    if in_order or len(parts) > _MOST_REORDERED:
        return parts
    leads_to = np.array([[distance_between(one[-1], other[0]) <= TOUCHING_M for other in parts] for one in parts])
    np.fill_diagonal(leads_to, False)
    order = [int(leads_to.any(axis=0).argmin())]  # The part that no other leads to, or the first part of a ring.
    while len(order) < len(parts):
        following = [int(index) for index in np.flatnonzero(leads_to[order[-1]]) if index not in order]
        if len(following) != 1:
            return parts
        order += following
    text = "{file}: its segments are out of order. They are joined end to end, in the order {order}."
    notes.append(Message("segments_reordered", text, file=drawing.path.name, order=[index + 1 for index in order]))
    return [parts[index] for index in order]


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
