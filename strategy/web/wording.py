"""How messages name the page's form fields."""

from dataclasses import dataclass
from typing import Any

from strategy.messages import Wording
from strategy.units import KM, Measure
from strategy.web.forms import LOOKS


@dataclass(frozen=True)
class PageWording(Wording):
    """The wording of the live page, where a place is typed in the case's units though it is sent in km."""

    measure: Measure

    def name_argument(self, name: str) -> str:
        label = LOOKS[name].label if name in LOOKS else name
        return label.format(place=self.measure.place_word).partition(",")[0].removeprefix("or ")

    def quote_argument(self, name: str, value: Any) -> str:
        is_a_place = name == "km" and not isinstance(value, str)
        return self.measure.exactly_at(value * KM) if is_a_place else super().quote_argument(name, value)
