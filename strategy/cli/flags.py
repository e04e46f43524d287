"""How the command line names arguments, and the options in miles.

Each flag has one unit in every case, so that a command means the same wherever it is run.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from strategy.errors import InputError
from strategy.messages import Message, Wording

if TYPE_CHECKING:
    from strategy.case.case import Case
    from strategy.units import Measure

# Each metric option has a twin.
_IN_MILES = {"km": "miles", "speed": "mph", "camp": "camp_mile", "trailered_km": "trailered_miles"}
_RENAMED = {"overrides": "set", "speed_kmh": "speed"}  # Python's arguments whose flags have other names


@dataclass(frozen=True)
class FlagWording(Wording):
    """The wording of the command line. `typed` holds the command's options.

    The layers below are always given km. If the user typed miles, a message names that flag and that number.
    """

    typed: Mapping[str, Any] = field(default_factory=dict)

    def name_argument(self, name: str) -> str:
        return flag(self._twin_typed(name) or _RENAMED.get(name, name))

    def quote_argument(self, name: str, value: Any) -> str:
        twin = self._twin_typed(name)
        return super().quote_argument(name, self.typed[twin] if twin else value)

    def _twin_typed(self, name: str) -> str | None:
        twin = _IN_MILES.get(name)
        return twin if twin and self.typed.get(twin) is not None else None


def flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def to_metric(option: str, given: float | None, in_miles: float | None) -> float | None:
    """Return a value in km or km/h, from `option` or from its twin in miles."""
    from strategy.units import KM, MILE

    if given is not None and in_miles is not None:
        text = "Give {metric} or {twin}, not both."
        raise InputError("both_units_given", text, metric=flag(option), twin=flag(_IN_MILES[option]))
    return given if in_miles is None else in_miles * MILE / KM


def warn_of_metric_options(measure: "Measure", **options: float | None) -> list[str]:
    """Return a warning for each metric option that is given for a case in miles, where it may be a slip."""
    from strategy.units import METRIC

    if measure is METRIC:
        return []
    return [_metric_warning(option, value, measure) for option, value in options.items() if value is not None]


def _metric_warning(option: str, value: float, measure: "Measure") -> Message:
    metric, unit = ("km/h", "mph") if option == "speed" else ("km", "miles")
    typed = f"{flag(option)} {value:g}"
    twin = flag(_IN_MILES[option])
    text = "{typed} is taken in {metric}, which is {value:.1f} {unit}. For {unit}, give {twin}."
    return Message("taken_as_km", text, typed=typed, metric=metric, value=measure.from_km(value), unit=unit, twin=twin)


def add_metric_warnings(case: "Case", **options: float | None) -> "Case":
    return replace(case, notes=(*warn_of_metric_options(case.measure, **options), *case.notes))
