"""Choosing which of a drawing's lines make the base route, or one loop."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import pairwise

from strategy.errors import InputError
from strategy.messages import Message
from strategy.route.lines import Drawing, Line
from strategy.route.road import WGS84
from strategy.units import KM, Array

Choice = str | Sequence[int | str]

TOUCHING_M = 200.0
_SAME_VENUE_M = 1 * KM  # A day may start across the grounds from where the last one ended.
_CLOSING_M = 500.0  # Organisers' loops end up to 200 m from where they start.
_CLOSING_SHARE = 0.1  # of its length, so that a short straight line is no loop
_MOST_LISTED = 60


def is_closed(gap_m: float, length_m: float) -> bool:
    """Say whether a line whose ends are `gap_m` apart counts as coming back to its start."""
    return gap_m < min(_CLOSING_M, _CLOSING_SHARE * length_m)


def is_loop(line: Line) -> bool:
    return is_closed(distance_between(line.start, line.end), line.length_m)


def is_reversed(previous_end: Array, start: Array, end: Array) -> bool:
    """Say whether a line was drawn backwards, so that its end touches the line before and its start does not."""
    return distance_between(previous_end, end) < TOUCHING_M < distance_between(previous_end, start)


def choose_route_lines(drawing: Drawing, choice: Choice | None, count_gaps: bool, notes: list[str]) -> list[Line]:
    """Return the lines of the base route.

    With no `choice`, that is every line if they run end to end, or else all but the loops if those run end to end.
    """
    if choice is not None:
        return select_lines(drawing, choice, "route", loops=False)
    lines = require_lines(drawing)
    if len(lines) == 1:
        return lines
    file = drawing.path.name
    base = _filter_by_kind(lines, loops=False)
    loops = len(lines) - len(base)
    if all(distance_between(before.end, after.start) < TOUCHING_M for before, after in pairwise(lines)):
        mend = 'To leave out its loops, set route.lines = "base".' if loops else "To choose, set route.lines."
        text = "{file}: its {lines} lines run end to end, and are joined. {mend}"
        notes.append(Message("lines_joined", text, file=file, lines=len(lines), mend=mend))
        return lines
    gaps = _describe_gaps(base)
    if loops and (count_gaps or not gaps):
        text = (
            "{file}: its {loops} loops are left out, and its other {lines} lines are joined. "
            "To choose, set route.lines."
        )
        notes.append(Message("loop_lines_left_out", text, file=file, loops=loops, lines=len(base)))
        return base
    hint = ""
    if loops:
        text = (
            "Without its {loops} loops, the rest run end to end but for {gaps}. "
            "To join them with straight road there, set route.count_gaps = true. "
        )
        first_gaps = ", and ".join(gaps[:3]) + (" and more" if len(gaps) > 3 else "")
        hint = Message("base_lines_have_gaps", text, loops=loops, gaps=first_gaps)
    text = (
        "{path}: has {lines} lines. {hint}"
        'Set route.lines to those to join, such as [1, 3], "Day 1*" or "all":\n{listing}'
    )
    raise InputError(
        "lines_not_chosen", text, path=drawing.path, lines=len(lines), hint=hint, listing=list_lines(drawing)
    )


def select_lines(drawing: Drawing, choice: Choice, key: str, loops: bool) -> list[Line]:
    """Return the lines that `key.lines` asks for. `loops` says which kind to take if a pattern matches both."""
    lines = require_lines(drawing)
    if choice == "all":
        return lines
    chosen = []
    for wanted in [choice] if isinstance(choice, str) else choice:
        found = _find_matches(lines, wanted, loops)
        if not found:
            text = (
                "{path}: {key}.lines: has no line {wanted!r}. "
                'Choose by number, name or folder, or by a pattern such as "Day 1*":\n{listing}'
            )
            raise InputError(
                "no_such_line", text, path=drawing.path, key=key, wanted=wanted, listing=list_lines(drawing)
            )
        chosen += found
    return chosen


def require_lines(drawing: Drawing) -> list[Line]:
    if not drawing.lines:
        text = "{path}: holds no track, route or line. Export the route itself, not only its places."
        raise InputError("drawing_has_no_lines", text, path=drawing.path)
    return drawing.lines


def _find_matches(lines: list[Line], wanted: int | str, loops: bool) -> list[Line]:
    """Find lines by their number, their exact name, or a pattern on their name or their folder's."""
    if isinstance(wanted, int):
        return [lines[wanted - 1]] if 1 <= wanted <= len(lines) else []
    for line in lines:
        if line.name == wanted:
            return [line]
    if wanted == "base":
        return _filter_by_kind(lines, loops=False)
    pattern = _normalise(wanted).replace("[", "[[]")  # Brackets are common in names, so only * and ? are special.
    by_name = [line for line in lines if fnmatchcase(_normalise(line.name), pattern)]
    by_folder = [line for line in lines if any(fnmatchcase(_normalise(folder), pattern) for folder in line.folders)]
    return _filter_by_kind(by_name or by_folder, loops)


def _normalise(name: str) -> str:
    return " ".join(name.casefold().split())


def _filter_by_kind(lines: list[Line], loops: bool) -> list[Line]:
    """Keep only the loops, or all but the loops. If no line is of that kind, keep them all."""
    return [line for line in lines if is_loop(line) == loops] or lines


def _describe_gaps(lines: list[Line]) -> list[str]:
    gaps = []
    end = lines[0].end
    for before, line in pairwise(lines):
        if is_reversed(end, line.start, line.end):
            end = line.start
            continue
        gap_m = distance_between(end, line.start)
        if gap_m > _SAME_VENUE_M:
            gaps.append(f"{gap_m / KM:.1f} km between {before.name[:40]!r} and {line.name[:40]!r}")
        end = line.end
    return gaps


def list_lines(drawing: Drawing, only: list[Line] | None = None) -> str:
    """List the lines with their numbers and lengths, for the user to choose from."""
    rows = [
        f"  {number}: {line.name or '(no name)'}, {line.length_m / KM:.1f} km{', a loop' if is_loop(line) else ''}"
        for number, line in enumerate(drawing.lines, 1)
        if only is None or line in only
    ]
    if len(rows) > _MOST_LISTED:
        rows[_MOST_LISTED:] = [f"  and {len(rows) - _MOST_LISTED} more"]
    return "\n".join(rows)


def distance_between(one: Array, other: Array) -> float:
    """Return the geodesic distance in m between two points, each of which starts with longitude and latitude."""
    return float(WGS84.inv(one[0], one[1], other[0], other[1])[2])
