"""Options in miles. Each flag has one unit in every case, so that a command means the same wherever it is run."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from strategy.errors import InputError

if TYPE_CHECKING:
    from strategy.case.case import Case
    from strategy.units import Measure

_IN_MILES = {"km": "miles", "speed": "mph", "camp": "camp_mile"}  # each metric option's twin


def flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def metric(option: str, given: float | None, in_miles: float | None) -> float | None:
    """In km or km/h, from `option` or its twin."""
    from strategy.units import KM, MILE

    if given is not None and in_miles is not None:
        raise InputError(f"Give {flag(option)} or {flag(_IN_MILES[option])}, not both.")
    return given if in_miles is None else in_miles * MILE / KM


def units_taken(measure: "Measure", **options: float | None) -> list[str]:
    """Notes for the metric options that are given for a case in miles."""
    from strategy.units import METRIC

    notes = []
    for option, value in options.items():
        if value is not None and measure is not METRIC:
            ours, theirs = ("km/h", "mph") if option == "speed" else ("km", "miles")
            taken = f"{flag(option)} {value:g} is taken in {ours}, which is {measure.from_km(value):.1f} {theirs}."
            notes.append(f"{taken} For {theirs}, give {flag(_IN_MILES[option])}.")
    return notes


def with_units_taken(case: "Case", **options: float | None) -> "Case":
    return replace(case, notes=(*units_taken(case.measure, **options), *case.notes))


def as_typed(message: str, options: Mapping[str, Any]) -> str:
    """The layers below were given km. An error names the option and the number that the user gave."""
    for option, twin in _IN_MILES.items():
        if options.get(twin) is not None:
            message = re.sub(rf"`{option}` \S+:", f"`{twin}` {options[twin]:g}:", message)
            message = message.replace(f"`{option}`", f"`{twin}`")
    return message
