"""What a what-if's page and a batch's have in common."""

import numpy as np

from strategy.report.figure import BLUE, Chart, Trace, figure, line, titled
from strategy.report.words import limit_label
from strategy.units import Array


def first_limit(name: str | None, km: float | None) -> str:
    return "" if name is None else limit_label(name) + ("" if km is None else f", km {km:.0f}")


def finished_within(hours: Array, name: str, colour: str) -> Trace:
    """The percentage of races finished within each time. One that is not finished has NaN."""
    done = np.sort(hours[np.isfinite(hours)])
    return line(name, np.append(done[:1], done), 100 * np.arange(len(done) + 1) / len(hours), colour, shape="hv")


def spread(hours: Array, what: str) -> Chart:
    return Chart(
        "Spread of the finish",
        f"The share of {what} that finish within each time.",
        figure([finished_within(hours, "Finished", BLUE)], titled("Race hours"), titled("%", range=[0, 101])),
    )
