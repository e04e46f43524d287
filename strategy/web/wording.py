"""How messages name the page's form fields."""

from dataclasses import dataclass
from typing import Any

from strategy.messages import Wording
from strategy.units import KM, Measure
from strategy.web.forms import LOOKS, fill_label


@dataclass(frozen=True)
class PageWording(Wording):
    """The wording of the live page, where a place is typed in the case's units though it is sent in km."""

    measure: Measure

    def name_argument(self, name: str) -> str:
        label = fill_label(LOOKS[name], self.measure) if name in LOOKS else name
        return label.partition(",")[0].removeprefix("or ")  # "SoC, %" is "SoC", and "or volts" is "volts".

    def quote_argument(self, name: str, value: Any) -> str:
        is_a_place = name == "km" and not isinstance(value, str)
        return self.measure.exactly_at(value * KM) if is_a_place else super().quote_argument(name, value)
