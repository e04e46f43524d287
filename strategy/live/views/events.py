"""Lists what the estimator has concluded about the race, each with its evidence and its corrections."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from strategy.case.case import Case
from strategy.live.notes import Confirm
from strategy.live.views.alerts import Alert
from strategy.live.views.event_words import list_loops, word_event, word_gps_dispute
from strategy.live.views.offer import Offer
from strategy.telemetry.estimator.belief import Belief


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


def list_events(race: Case, belief: Belief) -> list[EventLine]:
    """Return the conclusions so far, in order of time."""
    progress = belief.progress
    case = progress.as_driven(race)
    lines = []
    for event in [*(event for event in progress.events.values() if event.kind != "loops"), *list_loops(case, belief)]:
        words = word_event(case, belief, event)
        if words is None:
            continue
        question = words.question if event.is_unsure else None
        agreeing = (
            [Offer(words.agreement, Confirm(event=event.id, about=words.text))] if question and words.agreement else []
        )
        time = case.calendar.moment(event.time_s)
        offers = (*agreeing, *words.offers)
        lines.append(EventLine(event.id, event.kind, time, words.text, words.evidence, question, offers))
    words = word_gps_dispute(case, belief)
    if words and belief.gps.run:
        time = case.calendar.moment(belief.gps.run.time_s)
        lines.append(EventLine("GPS", "position", time, words.text, words.evidence, words.question, (*words.offers,)))
    return sorted(lines, key=lambda line: line.time)


def find_questions(events: Iterable[EventLine]) -> list[Alert]:
    """Make an alert of each open question."""
    return [Alert("question", "warning", line.question, line.offers) for line in events if line.question]
