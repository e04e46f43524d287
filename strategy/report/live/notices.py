"""The page's lists: alerts, questions, events and past calls. Any corrections go with them as buttons."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from strategy.live.views.alerts import Alert
from strategy.live.views.events import EventLine
from strategy.live.views.offer import Offer
from strategy.live.views.view import View
from strategy.messages import Wording
from strategy.report.live.formats import format_leaving_time, format_time
from strategy.units import KMH

_MOST_CALLS = 40


@dataclass(frozen=True)
class Button:
    """An offer as the page draws it. A click sends `note` back."""

    label: str
    note: dict[str, Any]


@dataclass(frozen=True)
class Notice:
    """A line of text with buttons. `level` chooses its colour, and `detail` goes beneath it in lighter type."""

    kind: str
    level: str
    text: str
    offers: tuple[Button, ...] = ()
    detail: str = ""


def word_alerts(alerts: Iterable[Alert], wording: Wording) -> list[Notice]:
    """Word the alerts. Dangers come first, and then those that a click can deal with."""
    alerts = [alert for alert in alerts if alert.kind != "question"]  # They have a place of their own.
    ordered = sorted(alerts, key=lambda alert: (alert.level != "danger", not alert.offers))
    return [Notice(alert.kind, alert.level, wording.say(alert.text), make_buttons(alert.offers)) for alert in ordered]


def word_questions(view: View, wording: Wording) -> list[Notice]:
    """Word the open questions, with the latest first."""
    return [
        Notice(
            event.kind, "question", wording.say(event.question), make_buttons(event.offers), wording.say(event.evidence)
        )
        for event in _sort_latest_first(view.events)
        if event.question
    ]


def word_events(view: View, wording: Wording) -> list[Notice]:
    """Word what has been concluded about the race, with the latest first."""
    notices = []
    for event in _sort_latest_first(view.events):
        text = f"{format_time(event.time, view)}: {wording.say(event.question or event.text)}"
        notices.append(Notice(event.kind, "event", text, make_buttons(event.offers), wording.say(event.evidence)))
    return notices


def word_calls(view: View, wording: Wording) -> list[Notice]:
    """Word the last changes of the call, with the latest first. The debrief has them all."""
    notices = []
    for call in reversed(view.calls[-_MOST_CALLS:]):
        speed = view.result.measure.pace(call.speed_kmh * KMH)
        wait = f"stay until {format_leaving_time(call.wait_until, view)}, then " if call.wait_until else ""
        text = f"{format_time(call.time, view)}: {wait}{speed}"
        notices.append(Notice("call", "event", text, detail=wording.say(call.reason)))
    return notices


def _sort_latest_first(events: Iterable[EventLine]) -> list[EventLine]:
    return sorted(events, key=lambda event: event.time)[::-1]


def make_buttons(offers: Iterable[Offer]) -> tuple[Button, ...]:
    return tuple(Button(offer.label, offer.note.model_dump(mode="json", exclude_none=True)) for offer in offers)
