"""How messages name the page's form fields."""

from dataclasses import dataclass
from typing import Any

from strategy.messages import Wording
from strategy.units import KM, Measure

# The labels in static/index.html, by the name of the argument that each one fills.
_LABELS = {
    "count": "Times",
    "loop": "Loop",
    "loops": "Loops so far",
    "minutes_left": "Stop left",
    "overrun_min": "Overrun",
    "soc": "SoC",
    "time": "Time",
    "until": "Until",
}


@dataclass(frozen=True)
class PageWording(Wording):
    """The wording of the live page, where a place is typed in the case's units though it is sent in km."""

    measure: Measure

    def name_argument(self, name: str) -> str:
        return self.measure.place_word if name == "km" else _LABELS.get(name, name)

    def quote_argument(self, name: str, value: Any) -> str:
        is_a_place = name == "km" and not isinstance(value, str)
        return self.measure.exactly_at(value * KM) if is_a_place else super().quote_argument(name, value)
