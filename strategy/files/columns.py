"""Recognising a column, and its unit, from its heading."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from strategy.files.text import squash
from strategy.files.units import Units

_LONGEST_UNIT = 30
_LONGEST_HEADING = 100
_BRACKETED = re.compile(r"(?P<before>[^(\[]+)[(\[](?P<inside>[^)\]]*)[)\]](?P<after>.*)")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


def split_words(heading: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(heading[:_LONGEST_HEADING])]


@dataclass(frozen=True)
class Column:
    """A column that a reader wants.

    `stems` are the headings that it is known by, best first. Each may be followed by one of `units`, and those in
    `with_unit` must be. `implied` gives the unit of a stem that has one by convention. Where no unit is stated, the
    `assumed` one is used with a note, unless the file has imperial columns.
    """

    name: str
    stems: tuple[str, ...] = ()
    units: Units = field(default_factory=dict)
    numeric: bool = True
    implied: Mapping[str, str] = field(default_factory=dict)
    with_unit: tuple[str, ...] = ()
    assumed: str = ""

    @cached_property
    def _beginnings(self) -> tuple[str, ...]:
        return tuple(map(squash, (*self.stems, self.name, *self.with_unit)))

    def match(self, heading: str) -> tuple[int, str] | None:
        """Return how well `heading` names this column (0 is best) and its squashed unit, or None if it does not."""
        whole = squash(heading)
        if not whole.startswith(self._beginnings):
            return None
        heading = self._drop_remark(heading)
        whole = squash(heading)
        bare = squash(re.split(r"[(\[\uff08]", heading)[0])
        for rank, stem in enumerate(map(squash, (*self.stems, self.name))):
            unit = whole.removeprefix(stem)
            if whole.startswith(stem) and (not unit or unit in self.units or bare == stem):
                return (0 if whole == squash(self.name) else rank + 1), unit or self.implied.get(stem, "")
        units = (whole.removeprefix(stem) for stem in self.with_unit if whole.startswith(stem))
        return next(((len(self.stems) + 2, unit) for unit in units if unit in self.units), None)

    def _drop_remark(self, heading: str) -> str:
        """Remove brackets that hold no unit: those that a unit follows, or that give another name, as `(GHI)` does."""
        parts = _BRACKETED.fullmatch(heading[:_LONGEST_HEADING])
        if not parts or squash(parts["inside"]) in self.units:
            return heading
        is_remark = squash(parts["after"]) in self.units or squash(parts["inside"]) in self._beginnings
        return f"{parts['before']} {parts['after']}" if is_remark else heading

    @property
    def own_unit(self) -> str:
        return next(name for name, scale in self.units.items() if scale == (1.0, 0.0))

    def resembles(self, heading: str) -> bool:
        """Whether one of its names stands among the heading's words, as in `elev_dem_m` or `gpsLat`."""
        words = split_words(heading)
        runs = {"".join(words[first : first + count]) for first in range(len(words)) for count in (1, 2, 3)}
        return not runs.isdisjoint(self._beginnings)

    def unit_in(self, heading: str) -> str:
        """Return the unit at the end of any heading, as in `Ibat (mA)`, `Ibat_mA` or `Ibat/mA`."""
        ending = heading[-_LONGEST_UNIT:]
        last_words = (squash(ending[found.end() :]) for found in re.finditer(r"[\W_]", ending))
        return next((unit for unit in last_words if unit in self.units), "")


def match_columns(
    headings: list[str], columns: Sequence[Column], chosen: Mapping[str, str | int]
) -> dict[str, list[tuple[int, str]]]:
    """Find the place and unit of the headings that match each column best. The user has `chosen` some columns."""
    matched = {}
    for column in columns:
        if column.name in chosen:
            places = _find_chosen(chosen[column.name], headings)
            ranked = [(*(column.match(headings[at]) or (0, column.unit_in(headings[at]))), at) for at in places]
        else:
            ranked = [(*match, at) for at, match in enumerate(map(column.match, headings)) if match]
        if ranked:
            best = min(ranked)[0]
            matched[column.name] = [(place, unit) for rank, unit, place in ranked if rank == best]
    return matched


def _find_chosen(choice: str | int, headings: list[str]) -> list[int]:
    """Find a column by its number, or by its exact heading, or else by the heading's letters alone."""
    if isinstance(choice, int) and 1 <= choice <= len(headings):
        return [choice - 1]
    exact = [place for place, heading in enumerate(headings) if heading.strip() == str(choice).strip()]
    return exact or [place for place, heading in enumerate(headings) if squash(heading) == squash(str(choice))]
