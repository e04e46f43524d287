"""What a what-if's page and a batch's have in common."""

from dataclasses import dataclass

import numpy as np

from strategy.report.common.figure import BLUE, Chart, Trace, build_axis, build_figure, draw_line
from strategy.report.common.words import name_limit
from strategy.units import KM, Array, Measure


@dataclass(frozen=True)
class Yardstick:
    """What ranks races: the time that they take, or with loops the distance that counts."""

    by_distance: bool
    measure: Measure

    @property
    def key(self) -> str:
        return "counted_km" if self.by_distance else "race_time_h"

    @property
    def name(self) -> str:
        return "Distance" if self.by_distance else "Race time"

    @property
    def unit(self) -> str:
        return self.measure.distance_word if self.by_distance else "h"

    @property
    def axis(self) -> str:
        return f"Counted {self.unit}" if self.by_distance else "Race hours"

    @property
    def reaching(self) -> str:
        return "at least each distance" if self.by_distance else "within each time"

    def shown(self, figures: Array) -> Array:
        """From a result's own units. A race that has no figure has NaN."""
        return figures * (self.measure.from_km(1.0) if self.by_distance else 1.0)

    def share(self, figures: Array, name: str, colour: str) -> Trace:
        """The percentage of races that do as well as each figure."""
        done = np.sort(self.shown(figures[np.isfinite(figures)]))[:: -1 if self.by_distance else 1]
        shares = 100 * np.arange(len(done) + 1) / len(figures)
        return draw_line(name, np.append(done[:1], done), shares, colour, shape="hv")

    def spread(self, traces: list[Trace], caption: str) -> Chart:
        title = f"Spread of the {'distance' if self.by_distance else 'finish'}"
        return Chart(title, caption, build_figure(traces, build_axis(self.axis), build_axis("%", range=[0, 101])))


def first_limit(name: str | None, km: float | None, measure: Measure) -> str:
    return "" if name is None else name_limit(name) + ("" if km is None else f", {measure.at(km * KM)}")


def spread(figures: Array, yardstick: Yardstick) -> Chart:
    caption = f"The share of members that finish {'with ' * yardstick.by_distance}{yardstick.reaching}."
    return yardstick.spread([yardstick.share(figures, "Finished", BLUE)], caption)


def loops_driven(loops: int | None, late: int | None) -> str:
    return "" if loops is None else str(loops) + f" ({late} late)" * bool(late)


def no_figure(status: str, missed_stop: str | None) -> str:
    """Why a race has no time or distance to be ranked by."""
    if missed_stop:
        return f"misses {missed_stop}"
    return "no plan" if status in ("no_legal_plan", "weather_ends") else "no finish"
