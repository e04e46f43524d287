"""What the strategist may have to act on: alerts, with their corrections as buttons."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from strategy.live.views.alerts import Alert
from strategy.live.views.offer import Offer
from strategy.messages import Wording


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
    ordered = sorted(alerts, key=lambda alert: (alert.level != "danger", not alert.offers))
    return [Notice(alert.kind, alert.level, wording.say(alert.text), make_buttons(alert.offers)) for alert in ordered]


def make_buttons(offers: Iterable[Offer]) -> tuple[Button, ...]:
    return tuple(Button(offer.label, offer.note.model_dump(mode="json", exclude_none=True)) for offer in offers)
