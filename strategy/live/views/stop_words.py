"""Puts what is concluded about a stop into words, and offers the notes that would correct it."""

import math
from typing import NamedTuple

from strategy.case.case import Case
from strategy.live.notes import AtStop, StopServed
from strategy.live.views.offer import Offer
from strategy.messages import Message, add_context
from strategy.rules.stops import YARD_M, Stop
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.events import Event
from strategy.telemetry.estimator.halts import find_rule_s
from strategy.units import MINUTE, Measure

_OUTCOMES = {
    "near": "not checked in",
    "here": "the car is there",
    "left": "not served yet",
    "served": "served",
    "note": "served",
    "assumed": "taken as served",
    "passed": "passed without a halt",
    "closed": "closed, and passed",
    "carried": "reached by trailer, so not completed",
    "denied": "not served",
}


class Words(NamedTuple):
    """An event in words. `question` is asked only while it is unsure, and `agreement` labels the answer "yes"."""

    text: str
    evidence: str
    question: str
    offers: list[Offer]
    agreement: str | None = "Yes"


def word_stop(case: Case, belief: Belief, event: Event) -> Words | None:
    """Return the words for the event of a stop. A loop's end or a delay is listed only while it needs attention."""
    stop = next((stop for stop in case.stops if stop.id == event.subject), None)
    if stop is None or (stop.kind in ("loop", "delay", "load") and not (event.is_unsure or event.finding == "here")):
        return None
    if case.is_on_a_track and stop.ends_a_stage:  # The day's laps are listed instead.
        return None
    text = Message("stop_found", "{stop}: {outcome}.", stop=stop.name, outcome=_OUTCOMES[event.finding])
    evidence = _word_evidence(stop, event, case.measure)
    # A name says more in the list of notes, but only an id is sure to be unique.
    key = stop.name if sum(other.name == stop.name for other in case.stops) == 1 else stop.id
    is_there = Offer(f"We are at {stop.name} now", AtStop(stop=key))
    is_served = Offer(f"{stop.name} is served", StopServed(stop=key))
    is_not = Offer(f"That was not {stop.name}", StopServed(stop=key, served=False))
    recent = [is_there] if case.stops.index(stop) >= belief.progress.stop - 1 else []

    if event.finding == "here":
        question = _ask_if_there(belief, stop, event, case.measure)
        offers = [Offer(f"This is not {stop.name}", is_not.note), *_offer_earlier_time(case, belief, stop, event, key)]
        return Words(text, evidence, question, offers)
    if event.finding == "near":
        question = Message("ask_near_stop", "Is the car at {stop}? It is taken to be on the road.", stop=stop.name)
        return Words(text, evidence, question, [is_there], agreement="It is on the road")
    if event.finding in ("served", "note", "assumed"):
        asked = "The car left {stop} with {short_min:.0f} min still to serve. Was that halt the stop?"
        question = Message("ask_left_early", asked, stop=stop.name, short_min=event.short_s / MINUTE)
        return Words(text, evidence, question, [is_not, *recent])
    asked = (
        "The car has not served {stop} where the case has it. Was it served, or moved? If moved, give the amendment."
    )
    question = Message("ask_stop_passed", asked, stop=stop.name)
    agreement = "It was missed" if event.finding == "passed" else None
    return Words(text, evidence, question, [is_served, *recent], agreement)


def _word_evidence(stop: Stop, event: Event, measure: Measure) -> Message:
    if event.finding == "carried":
        return Message("was_on_trailer", "The car was on its trailer.")
    if event.finding == "assumed":
        return Message("stop_not_seen", "The car was not heard there.")
    if event.finding in ("passed", "closed"):
        return Message("no_halt_seen", "No halt near it was long enough.")
    text = "The car halted {off_m:length.1} {side} its place, give or take {error_m:length.1}."
    side = "past" if event.metres > 0 else "short of"
    seen = Message("halt_seen", text, off_m=abs(event.metres), side=side, error_m=2 * event.doubt_m, measure=measure)
    if abs(event.metres) <= YARD_M:
        seen = Message("halt_seen_there", "The car halted at its place.")
    if not find_rule_s(stop):
        return seen
    text = "{problem} It stood for {served_min:.0f} min, and the stop takes {rule_min:.0f}."
    return add_context(seen, text, served_min=max(event.seconds, 0.0) / MINUTE, rule_min=find_rule_s(stop) / MINUTE)


def _ask_if_there(belief: Belief, stop: Stop, event: Event, measure: Measure) -> Message:
    if event.other > MINUTE:
        text = "The car came to {stop} in a silence. Its time is counted from when it was heard again. Is that right?"
        return Message("ask_arrival_unseen", text, stop=stop.name)
    if belief.progress.earlier_halt:
        text = "The car has halted near {stop} again. Is this the stop? Its time is counted from this halt."
        return Message("ask_second_halt", text, stop=stop.name)
    text = (
        "Is the car at {stop}? It halted {off_m:length.1} {side} that place, so it may be a breakdown or a moved stop."
    )
    side = "past" if event.metres > 0 else "short of"
    return Message("ask_at_stop", text, stop=stop.name, off_m=abs(event.metres), side=side, measure=measure)


def _offer_earlier_time(case: Case, belief: Belief, stop: Stop, event: Event, key: str) -> list[Offer]:
    """Offer to count the time of an earlier halt, or of the silence in which the car may have come."""
    progress = belief.progress
    earlier = progress.earlier_halt
    if event.is_told:
        return []
    if earlier and not earlier.short_s:
        return [Offer("The earlier halt was the stop", StopServed(stop=key))]
    more_s = earlier.seconds if earlier else event.other
    if more_s < MINUTE:
        return []
    left_min = math.ceil(max(progress.left_s(case, stop, belief.time_s) - more_s, 0.0) / MINUTE)
    return [Offer(f"We checked in earlier: {left_min} min left", AtStop(stop=key, minutes_left=float(left_min)))]
