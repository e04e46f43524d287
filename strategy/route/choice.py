"""Which of a drawing's lines are meant: those of the base route, or of one loop."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import pairwise

from strategy.errors import InputError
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
    """Whether a line whose ends are that far apart comes back to its start."""
    return gap_m < min(_CLOSING_M, _CLOSING_SHARE * length_m)


def is_loop(line: Line) -> bool:
    return is_closed(distance_between(line.start, line.end), line.length_m)


def choose_route_lines(drawing: Drawing, choice: Choice | None, count_gaps: bool, notes: list[str]) -> list[Line]:
    """With no choice: every line if they run end to end, or else all but the loops if those do."""
    if choice is not None:
        return select_lines(drawing, choice, "route", loops=False)
    lines, path = require_lines(drawing), drawing.path
    base = _filter_by_kind(lines, loops=False)
    loops = len(lines) - len(base)
    if len(lines) == 1:
        return lines
    if all(distance_between(before.end, after.start) < TOUCHING_M for before, after in pairwise(lines)):
        mend = 'To leave out its loops, set route.lines = "base".' if loops else "To choose, set route.lines."
        notes.append(f"{path.name}: its {len(lines)} lines run end to end, and are joined. {mend}")
        return lines
    gaps = _describe_gaps(base)
    if loops and (count_gaps or not gaps):
        notes.append(
            f"{path.name}: its {loops} loops are left out, and its other {len(base)} lines are joined. "
            "To choose, set route.lines."
        )
        return base
    without_loops = (
        f"Without its {loops} loops, the rest run end to end but for {', and '.join(gaps[:3])}"
        f"{' and more' * (len(gaps) > 3)}. To join them with straight road there, set route.count_gaps = true. "
    )
    raise InputError(
        f"{path}: has {len(lines)} lines. {without_loops if loops else ''}"
        f'Set route.lines to those to join, such as [1, 3], "Day 1*" or "all":\n{list_lines(drawing)}'
    )


def select_lines(drawing: Drawing, choice: Choice, key: str, loops: bool) -> list[Line]:
    """The lines that `key.lines` asks for. `loops` says which kind to take where a pattern or folder has both."""
    lines = require_lines(drawing)
    if choice == "all":
        return lines
    chosen = []
    for wanted in [choice] if isinstance(choice, str) else choice:
        if not (found := _find_matches(lines, wanted, loops)):
            raise InputError(
                f"{drawing.path}: {key}.lines: has no line {wanted!r}. "
                f'Choose by number, name or folder, or by a pattern such as "Day 1*":\n{list_lines(drawing)}'
            )
        chosen += found
    return chosen


def require_lines(drawing: Drawing) -> list[Line]:
    if not drawing.lines:
        raise InputError(
            f"{drawing.path}: holds no track, route or line. Export the route itself, not only its places."
        )
    return drawing.lines


def _find_matches(lines: list[Line], wanted: int | str, loops: bool) -> list[Line]:
    if isinstance(wanted, int):
        return [lines[wanted - 1]] if 1 <= wanted <= len(lines) else []
    if exact := [line for line in lines if line.name == wanted]:
        return exact[:1]
    if wanted == "base":
        return _filter_by_kind(lines, loops=False)
    pattern = _normalise(wanted).replace("[", "[[]")  # Brackets are common in names, so only * and ? are special.
    by_name = [line for line in lines if fnmatchcase(_normalise(line.name), pattern)]
    by_folder = [line for line in lines if any(fnmatchcase(_normalise(folder), pattern) for folder in line.folders)]
    return _filter_by_kind(by_name or by_folder, loops)


def _normalise(name: str) -> str:
    return " ".join(name.casefold().split())


def _filter_by_kind(lines: list[Line], loops: bool) -> list[Line]:
    """The loops, or all but the loops; or every line, if none is of that kind."""
    return [line for line in lines if is_loop(line) == loops] or lines


def _describe_gaps(lines: list[Line]) -> list[str]:
    """Each break between lines, in words. A line may have been drawn from its far end."""
    gaps, end = [], lines[0].end
    for before, line in pairwise(lines):
        if distance_between(end, line.end) < TOUCHING_M < distance_between(end, line.start):
            end = line.start
            continue
        if (gap_m := distance_between(end, line.start)) > _SAME_VENUE_M:
            gaps.append(f"{gap_m / KM:.1f} km between {before.name[:40]!r} and {line.name[:40]!r}")
        end = line.end
    return gaps


def list_lines(drawing: Drawing, only: list[Line] | None = None) -> str:
    rows = [
        f"  {number}: {line.name or '(no name)'}, {line.length_m / KM:.1f} km{', a loop' * is_loop(line)}"
        for number, line in enumerate(drawing.lines, 1)
        if only is None or line in only
    ]
    return "\n".join(rows[:_MOST_LISTED] + [f"  and {len(rows) - _MOST_LISTED} more"] * (len(rows) > _MOST_LISTED))


def distance_between(one: Array, other: Array) -> float:
    return float(WGS84.inv(one[0], one[1], other[0], other[1])[2])
