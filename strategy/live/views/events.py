"""Lists what the estimator has concluded about the race, each with its evidence and its corrections."""

from dataclasses import dataclass
from datetime import datetime

from strategy.live.views.offer import Offer


@dataclass(frozen=True)
class EventLine:
    """One conclusion, with the `evidence` for it and the `offers` that would correct it.

    `kind` is one of stop, overrun, camp, loops, trailer, position, silence and finish. `id` stays the same as the race
    goes on. `question` is None unless the evidence is thin. It is then an alert too, of the kind `question`.
    """

    id: str
    kind: str
    time: datetime
    text: str
    evidence: str
    question: str | None = None
    offers: tuple[Offer, ...] = ()
