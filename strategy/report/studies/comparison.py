"""How the pages of what-ifs and batches show a score: as a figure on an axis, or as words in a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from strategy.report.common.figure import Chart, Trace, build_axis, build_figure, draw_line
from strategy.report.common.words import format_number, name_limit
from strategy.rules.score import ControlStops, Scoring
from strategy.studies.outcome import Outcome
from strategy.units import KM, Measure


@dataclass(frozen=True)
class Scale:
    """One figure of a score, for showing. `read` gives None for a race that does not have that figure."""

    name: str
    heading: str
    unit: str
    is_more_better: bool
    read: Callable[[Outcome], float | None]

    def read_all(self, outcomes: Sequence[Outcome]) -> list[float]:
        """Return the figures that there are, best first."""
        figures = [figure for figure in map(self.read, outcomes) if figure is not None]
        return sorted(figures, reverse=self.is_more_better)


STOPS_SCALE = Scale("Control stops", "Control stops completed", "stops", True, lambda outcome: outcome.stops_completed)


def choose_scale(scoring: Scoring, measure: Measure) -> Scale:
    """Return the figure that ranks the cars that complete the route."""

    def read_distance(outcome: Outcome) -> float | None:
        return None if outcome.counted_km is None else measure.from_km(outcome.counted_km)

    def read_hours(outcome: Outcome) -> float | None:
        return outcome.score.hours if outcome.score and outcome.is_complete else None

    if scoring.is_by_distance:
        return Scale("Distance", f"Counted {measure.distance_word}", measure.distance_word, True, read_distance)
    return Scale("Race time", "Race hours", "h", False, read_hours)


def do_stops_decide(scoring: Scoring, outcomes: Sequence[Outcome]) -> bool:
    """Whether any of these races is ranked by its control stops, because it does not finish."""
    return isinstance(scoring, ControlStops) and any(one.score and not one.is_complete for one in outcomes)


def draw_share(outcomes: Sequence[Outcome], scale: Scale, name: str, colour: str) -> Trace:
    """Draw the cumulative distribution: the percentage of the races that do at least as well as each figure."""
    figures = scale.read_all(outcomes)
    percentages = 100 * np.arange(len(figures) + 1) / len(outcomes)
    return draw_line(name, figures[:1] + figures, percentages, colour, shape="hv")


def draw_spread(shares: list[Trace], scale: Scale, caption: str) -> Chart:
    title = f"Spread of the {'distance' if scale.is_more_better else 'finish'}"
    return Chart(title, caption, build_figure(shares, build_axis(scale.heading), build_axis("%", range=[0, 101])))


def say_first_limit(outcome: Outcome, measure: Measure) -> str:
    if outcome.first_limit is None:
        return ""
    place = "" if outcome.first_limit_km is None else f", {measure.at(outcome.first_limit_km * KM)}"
    return name_limit(outcome.first_limit) + place


def format_trailered(outcome: Outcome, measure: Measure) -> str:
    """Write the distance on the trailer, for a race that gets to the finish."""
    return "" if outcome.counted_km is None else format_number(measure.from_km(outcome.trailered_km or 0.0), 1)


def say_late_loops(outcome: Outcome) -> str:
    return f" ({outcome.late_loops} late)" if outcome.late_loops else ""


def say_loops_driven(outcome: Outcome) -> str:
    return "" if outcome.loops is None else f"{outcome.loops}{say_late_loops(outcome)}"


def say_why_no_finish(outcome: Outcome) -> str:
    if outcome.missed_stop:
        return f"misses {outcome.missed_stop}"
    if outcome.retired_at:
        return f"ends at {outcome.retired_at}"
    return "no finish" if outcome.score else "no plan"
