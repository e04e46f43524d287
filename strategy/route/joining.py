"""From a drawing's lines to one run of points."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from strategy.errors import InputError
from strategy.route.lines import Drawing, Line
from strategy.route.road import WGS84
from strategy.route.survey import Survey
from strategy.units import KM, Array

_TOUCHING_M = 200.0
_MOST_LISTED = 60
_MOST_STARTS = 10  # A parked car logs one point many times.


def survey_of(drawing: Drawing, choice: str | Sequence[int | str] | None, count_gaps: bool, notes: list[str]) -> Survey:
    parts = [part for line in _chosen(drawing, choice, notes) for part in _without_repeats(line, drawing, notes)]
    for index in range(1, len(parts)):
        end, part = parts[index - 1][-1], parts[index]
        if _apart(end, part[-1]) < _TOUCHING_M < _apart(end, part[0]):
            parts[index] = part[::-1]  # It was drawn from its far end.
    gaps = [_apart(before[-1], after[0]) for before, after in pairwise(parts)]
    jumps = np.zeros(sum(map(len, parts)), dtype=bool)
    jumps[np.cumsum([len(part) for part in parts[:-1]], dtype=int)] = np.array(gaps) > _TOUCHING_M
    if wide := [gap for gap in gaps if gap > _TOUCHING_M]:
        verdict = (
            "are counted as straight road."
            if count_gaps
            else "are not counted as road. If the GPS only lost its signal there, set route.count_gaps = true."
        )
        notes.append(
            f"{drawing.path.name}: {len(wide)} gaps between its parts, {sum(wide) / KM:.1f} km in all, {verdict}"
        )
    longitude, latitude, height = np.concatenate(parts).T
    marks = tuple((name, point[1], point[0]) for name, point in drawing.marks)
    return Survey(latitude, longitude, height, jumps=None if count_gaps else jumps, marks=marks)


def _without_repeats(line: Line, drawing: Drawing, notes: list[str]) -> list[Array]:
    """Some loggers begin each part with points that they have already saved. A second lap is no such repeat."""
    parts, whole = line.parts[:1], line.parts[0]
    for part in line.parts[1:]:
        repeated = _overlap(whole, part) if _apart(whole[-1], part[0]) > _TOUCHING_M else 0
        if repeated:
            notes.append(f"{drawing.path.name}: points that repeat the part before them are left out.")
        if repeated < len(part):
            parts.append(part[max(repeated - 1, 0) :])
            whole = part
    return parts


def _overlap(before: Array, part: Array) -> int:
    """How many of `part`'s first points run along `before`, to the end of one of them."""
    for start in np.flatnonzero((before[:, :2] == part[0, :2]).all(axis=1))[:_MOST_STARTS]:
        count = min(len(before) - int(start), len(part))
        if np.array_equal(before[start : start + count, :2], part[:count, :2]):
            return count
    return 0


def _chosen(drawing: Drawing, choice: str | Sequence[int | str] | None, notes: list[str]) -> list[Line]:
    lines, path = drawing.lines, drawing.path
    if not lines:
        raise InputError(f"{path}: holds no track, route or line. Export the route itself, not only its places.")
    if choice == "all" or (choice is None and len(lines) == 1):
        return lines
    if choice is None:
        if all(_apart(before.parts[-1][-1], after.parts[0][0]) < _TOUCHING_M for before, after in pairwise(lines)):
            notes.append(
                f"{path.name}: its {len(lines)} lines run end to end, and are joined. To choose, set route.lines."
            )
            return lines
        raise InputError(
            f"{path}: has {len(lines)} lines. "
            f'Set route.lines to those to join, such as [1, 3], or to "all":\n{_listing(lines)}'
        )
    by_key: dict[int | str, Line] = {line.name: line for line in reversed(lines)} | dict(enumerate(lines, 1))
    wanted = [choice] if isinstance(choice, str) else choice
    for key in wanted:
        if key not in by_key:
            raise InputError(f"{path}: route.lines: has no line {key!r}. Choose by number or name:\n{_listing(lines)}")
    return [by_key[key] for key in wanted]


def _listing(lines: list[Line]) -> str:
    rows = [
        f"  {number}: {line.name or '(no name)'}, "
        f"{sum(WGS84.line_length(*part.T[:2]) for part in line.parts) / KM:.1f} km"
        for number, line in enumerate(lines[:_MOST_LISTED], 1)
    ]
    return "\n".join(rows + [f"  and {len(lines) - _MOST_LISTED} more"] * (len(lines) > _MOST_LISTED))


def _apart(one: Array, other: Array) -> float:
    return float(WGS84.inv(one[0], one[1], other[0], other[1])[2])
