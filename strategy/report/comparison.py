"""What a what-if's page and a batch's have in common."""

import numpy as np

from strategy.report.figure import BLUE, Chart, figure, line, titled
from strategy.report.words import limit_label
from strategy.units import Array


def first_limit(name: str | None, km: float | None) -> str:
    return "" if name is None else limit_label(name) + ("" if km is None else f", km {km:.0f}")


def spread(hours: Array, what: str) -> Chart:
    done = np.sort(hours[np.isfinite(hours)])
    share = line("Finished", done, 100 * np.arange(1, len(done) + 1) / len(hours), BLUE, shape="hv")
    return Chart(
        "Spread of the finish",
        f"The share of {what} that finish within each time.",
        figure([share], titled("Race hours"), titled("%", range=[0, 101])),
    )
