"""The 10 to 90% bands round the plan's figures, as the page shows them."""

from dataclasses import dataclass, field
from datetime import datetime


@dataclass(frozen=True)
class SocBand:
    """An SoC at `time`. `middle` is the plan's, and the truth is between `low` and `high` 8 times in 10."""

    time: datetime
    low: float
    middle: float
    high: float


@dataclass(frozen=True)
class TimeBand:
    """An arrival. `middle` is the plan's, and the truth is between `low` and `high` 8 times in 10."""

    low: datetime
    middle: datetime
    high: datetime


@dataclass(frozen=True)
class Bands:
    """What a team that follows the calls can expect. A figure that the plan does not have is None.

    `evening_soc` is for the end of the day that is being driven, or else of the next. It is None on the day of the
    finish. `arrivals` are by the stop's id, for the stops that the plan has yet to reach.
    """

    evening_soc: SocBand | None = None
    arrivals: dict[str, TimeBand] = field(default_factory=dict)
    finish: TimeBand | None = None
