"""Puts each kind of event into words, and offers the notes that would correct it. Stops are in `stop_words.py`."""

from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.live.notes import AtStop, CorrectKm, Finished, LoopsDriven, OffTrailer, OnTrailer, Overrun, Trailered
from strategy.live.views.offer import Offer
from strategy.live.views.stop_words import Words, word_stop
from strategy.messages import Message
from strategy.rules.layout import Site
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.events import Event
from strategy.units import KM, MINUTE

_USUAL_OVERRUNS_MIN = (0, 5, 10)
_ASK_TRAILER = "Did the car ride {carried_m:length} on its trailer? That would not count as driven."
_TOLD = Message("evidence_is_a_note", "A note says so.")


def word_event(case: Case, belief: Belief, event: Event) -> Words | None:
    """Return the words for `event`, or None if it is not worth listing. `case` is laid out as the car drove it."""
    word = {
        "stop": word_stop,
        "overrun": _word_overrun,
        "camp": _word_camp,
        "loops": _word_loops,
        "trailer": _word_ride,
        "position": _word_jump,
        "silence": _word_silence,
        "finish": _word_finish,
    }[event.kind]
    words = word(case, belief, event)
    return words._replace(evidence=_TOLD) if words and event.finding in ("note", "denied") else words


def _offer_overruns(event: Event, minutes: list[float]) -> list[Offer]:
    return [
        Offer(
            f"We overran by {one:g} min" if one else "We did not overrun", Overrun(minutes=one, day=int(event.subject))
        )
        for one in dict.fromkeys(map(float, minutes))
    ]


def _offer_place(case: Case, label: str, distance_m: float) -> list[Offer]:
    distance_m = min(max(distance_m, 0.0), case.finish_m - KM / 10)
    return [Offer(f"{label}: {case.measure.at(distance_m)}", CorrectKm(km=round(distance_m / KM, 1)))]


def _word_overrun(case: Case, belief: Belief, event: Event) -> Words:
    day = int(event.subject)
    minutes = event.seconds / MINUTE
    text = Message("overrun_found", "Day {day}: an overrun of {overrun_min:.0f} min.", day=day, overrun_min=minutes)
    if minutes < 0:
        text = Message("early_stop_found", "Day {day}: stopped {early_min:.0f} min early.", day=day, early_min=-minutes)
    elif not minutes:
        text = Message("no_overrun_found", "Day {day}: no overrun.", day=day)
    until = case.calendar.say(case.calendar.closes(day) + event.seconds)
    evidence = Message("drove_until", "The car was at road speed until {until}.", until=until)
    if event.finding == "guess":
        evidence = Message("close_not_heard", "The car was not heard when its day's driving ended.")
    asked = "Did the car drive until {until}? That sets the next day's start, and any penalty."
    question = Message("ask_overrun", asked, until=until)
    others = [one for one in (*_USUAL_OVERRUNS_MIN, round(event.other / MINUTE)) if one != round(minutes)]
    return Words(text, evidence, question, _offer_overruns(event, sorted(others)))


def _word_camp(case: Case, belief: Belief, event: Event) -> Words:
    measure = case.measure
    day = int(event.subject)
    text = Message("camp_found", "Day {day} ended at {at_m:place}.", day=day, at_m=event.place_m, measure=measure)
    evidence = Message("stood_from", "The car has stood from {since}.", since=case.calendar.say(event.time_s))
    asked = "The car was driven {moved_m:length.1} in the night, which is not counted. Is it back where the day ended?"
    question = Message("ask_night_drive", asked, moved_m=event.metres, measure=measure)
    offers = _offer_place(case, "It drove on", belief.distance_m + event.metres) if event.is_unsure else []
    if belief.progress.find("overrun", day) is None:
        offers += _offer_overruns(event, list(_USUAL_OVERRUNS_MIN[1:]))
    return Words(text, evidence, question, offers)


def list_loops(case: Case, belief: Belief) -> list[Event]:
    """Return an event for each stop with loops that the car has come to. With no other evidence, it took the advice."""
    progress = belief.progress
    events = []
    for site in case.layout.sites if case.layout else ():
        stop = site.stop
        is_reached = site.arrive_m < belief.distance_m or progress.find("stop", stop.id) is not None
        if case.is_on_a_track:
            is_reached = case.calendar.opens(stop.night) < belief.time_s and site.arrive_m < belief.distance_m
        if stop.loops and is_reached:
            visit = None if case.is_on_a_track else progress.find("stop", stop.id)
            time_s = case.calendar.opens(stop.night) if case.is_on_a_track else belief.time_s
            event = progress.find("loops", stop.id) or Event("loops", stop.id, "guess", time_s, site.arrive_m)
            is_told = any(loop.name in progress.advised.told for loop in stop.loops)
            event = replace(event, time_s=visit.time_s if visit else event.time_s)
            events.append(replace(event, finding="note", is_unsure=False) if is_told else event)
    return events


def _word_loops(case: Case, belief: Belief, event: Event) -> Words:
    assert case.layout is not None
    site = next(site for site in case.layout.sites if site.stop.id == event.subject)
    begun = {loop.name: _count_begun(site, loop.name, belief.distance_m) for loop in site.stop.loops}
    stop = site.stop.name
    text = Message("loops_found", "Loops begun at {stop}: {count}.", stop=stop, count=sum(begun.values()))
    if case.is_on_a_track:
        text = Message(
            "laps_found", "Laps started on day {day}: {count}.", day=site.stop.night, count=sum(begun.values())
        )
    evidence = {
        "GPS": Message("loops_by_gps", "That fits the gap between the odometer and GPS."),
        "motion": Message("loops_by_halts", "That fits where the car halted, and where it did not."),
    }.get(event.finding, Message("loops_as_advised", "The car is taken to follow the advice."))
    asked = "GPS has the car on the route beyond {stop}. Is it still on a loop, as is assumed?"
    question = Message("ask_left_loops", asked, stop=stop)
    if event.metres < 0:
        asked = "GPS does not have the car on its way from {stop}. Has it left the loops there, as is assumed?"
        question = Message("ask_one_more_loop", asked, stop=stop)
    offers = []
    for loop in site.stop.loops:
        count = begun[loop.name]
        has_room = count * loop.road.length_m < belief.distance_m - site.arrive_m + KM
        for other in [count - 1] * (count > case.is_on_a_track) + [count + 1] * has_room:
            label = f"{loop.name}: {other}, not {count}"
            if case.is_on_a_track:
                label = f"We started {other} {'lap' if other == 1 else 'laps'}, not {count}"
            offers.append(Offer(label, LoopsDriven(loop=loop.name, count=other)))
    return Words(text, evidence, question, offers)


def _count_begun(site: Site, name: str, distance_m: float) -> int:
    return sum(lap.loop.name == name and lap.start_m < distance_m - KM / 2 for lap in site.laps)


def _word_suspected_ride(case: Case, belief: Belief, event: Event) -> Words | None:
    if not event.is_unsure:
        return None
    measure = case.measure
    said = "{unpowered_m:length} from {from_m:place} are taken as driven."
    text = Message("ride_suspected", said, unpowered_m=event.other, from_m=event.place_m, measure=measure)
    evidence = Message("moved_without_power", "The car went at road speed on no power, and not downhill.")
    question = Message("ask_trailer", _ASK_TRAILER, carried_m=event.other, measure=measure)
    offers = _offer_trailer(belief, event.other)
    if event.time_s + event.seconds >= belief.time_s and belief.progress.finished_s is None and not case.is_on_a_track:
        offers = [Offer("It is on the trailer", OnTrailer())]
    return Words(text, evidence, question, offers, agreement="It was driven")


def _word_ride(case: Case, belief: Belief, event: Event) -> Words | None:
    if event.finding == "guess" and not event.metres:
        return _word_suspected_ride(case, belief, event)
    progress = belief.progress
    measure = case.measure
    text = "Trailered {carried_m:length}, from {from_m:place}."
    said = Message("ride_found", text, carried_m=event.metres, from_m=event.place_m, measure=measure)
    offers = [Offer("It was driven", Trailered(km=round((progress.trailered_m - event.metres) / KM, 3)))]
    if event is progress.ride:
        text = "On the trailer from {from_m:place}: {carried_m:length} so far."
        said = Message("ride_going_on", text, carried_m=event.metres, from_m=event.place_m, measure=measure)
        offers.append(Offer("It is unloaded", OffTrailer()))
        end = next((stop for stop in case.stops if stop.ends_a_leg and stop.distance_m > belief.distance_m), None)
        if end and not belief.is_hearing("GPS"):
            offers.append(Offer(f"It is unloaded at {end.name}", OffTrailer(km=end.distance_m / KM)))
    elif event is progress.list_events("trailer")[-1] and not (
        belief.road_speed or progress.finished_s or case.is_on_a_track
    ):
        offers.append(Offer("It is on the trailer again", OnTrailer()))
    evidence = Message("moved_without_wheels", "GPS moved along the route, and the wheels did not count it.")
    return Words(said, evidence, Message("ask_trailer", _ASK_TRAILER, carried_m=event.metres, measure=measure), offers)


def _word_jump(case: Case, belief: Belief, event: Event) -> Words:
    measure = case.measure
    way = "on" if event.metres > 0 else "back"
    jump_m = abs(event.metres)
    if event.finding == "odometer":
        text = Message("jump_undone", "A jump of {jump_m:length} to GPS is taken back.", jump_m=jump_m, measure=measure)
        evidence = Message("halted_by_odometer", "The car halted just where its odometer has a stop.")
        return Words(text, evidence, "", [])
    said = "The car is moved {jump_m:length} {way}, to {to_m:place}."
    text = Message("jump_found", said, jump_m=jump_m, way=way, to_m=event.place_m, measure=measure)
    evidence = Message("gps_run_won", "GPS fixes agreed with one another along the route, against the car's own count.")
    asked = "GPS puts the car {jump_m:length} further {way} than its own count, and is followed. Is GPS right?"
    question = Message("ask_jump", asked, jump_m=jump_m, way=way, measure=measure)
    offers = []
    if event is belief.progress.list_events("position")[-1] and not event.is_told:
        offers = _offer_place(case, "GPS is wrong", belief.distance_m - event.metres)
        offers += _offer_trailer(belief, event.metres)
    return Words(text, evidence, question, offers)


def word_gps_dispute(case: Case, belief: Belief) -> Words | None:
    """Return the words for a run of GPS fixes that is not believed, if there is one."""
    last = belief.gps.last
    if last is None or not (belief.gps.is_disputing and belief.is_hearing("GPS")):
        return None
    lead_m = last.route_m - float(case.on_the_route(np.array(last.distance_m)))
    measure = case.measure
    text = Message("gps_not_believed", "GPS is not believed.")
    evidence = Message(
        "gps_far_off", "It has the car at {gps_m:place} of the route.", gps_m=last.route_m, measure=measure
    )
    asked = "GPS is {jump_m:length} from the car's own count, and is not followed. Is GPS wrong?"
    question = Message("ask_gps_wrong", asked, jump_m=abs(lead_m), measure=measure)
    return Words(text, evidence, question, _offer_place(case, "GPS is right", belief.distance_m + lead_m))


def _offer_trailer(belief: Belief, metres: float) -> list[Offer]:
    total_km = min(belief.progress.trailered_m + metres, belief.distance_m) / KM
    return [Offer("It came by trailer", Trailered(km=round(total_km, 1)))] if metres > KM else []


def _word_silence(case: Case, belief: Belief, event: Event) -> Words:
    progress = belief.progress
    measure = case.measure
    minutes = event.seconds / MINUTE
    said = "No rows for {silent_min:.0f} min. The car is taken to have driven {driven_m:length}."
    text = Message("silence_found", said, silent_min=minutes, driven_m=event.metres, measure=measure)
    evidence = {
        "odometer": Message("silence_by_odometer", "The odometer counted that."),
        "GPS": Message("silence_by_gps", "GPS has it that much further along the route."),
    }.get(event.finding, Message("silence_not_measured", "Nothing measured the distance."))
    asked = (
        "No rows came for {silent_min:.0f} min. Did the car drive {driven_m:length} meanwhile? If not, give its place."
    )
    question = Message("ask_silence", asked, silent_min=minutes, driven_m=event.metres, measure=measure)
    offers = []
    if event is progress.list_events("silence")[-1] and not event.is_told:
        if event.other - event.metres > event.other / 2:
            offers += _offer_place(case, "It drove on", belief.distance_m + event.other - event.metres)
        if event.metres > KM:
            offers += _offer_place(case, "It stood", belief.distance_m - event.metres)
        if event.finding != "odometer":
            offers += _offer_trailer(belief, event.metres)
        stop = progress.next_stop(case)
        if stop and event.is_unsure and progress.standing_since_s is not None:
            offers.append(Offer(f"We are at {stop.name} now", AtStop(stop=stop.id)))
    return Words(text, evidence, question, offers)


def _word_finish(case: Case, belief: Belief, event: Event) -> Words:
    measure = case.measure
    if belief.progress.finished_s is None:
        text = Message("not_finished", "The car has not finished.")
        said = "It halted {short_m:length.1} short of the line, by its estimated place."
        evidence = Message("halted_short_of_line", said, short_m=max(-event.metres, 0.0), measure=measure)
        question = Message("ask_finished", "Has the car finished? If the finish has been moved, give the amendment.")
        return Words(text, evidence, question, [Offer("We have finished", Finished())], agreement="Not yet")
    text = Message("finish_found", "Finished on {when}.", when=case.calendar.say(event.time_s))
    said = "Its estimated place came to the line, to within {error_m:length.1}."
    evidence = _TOLD if event.is_told else Message("came_to_line", said, error_m=2 * event.doubt_m, measure=measure)
    asked = (
        "The car is {beyond_m:length} past the finish. Has it finished? If the finish was moved, give the amendment."
    )
    question = Message("ask_past_finish", asked, beyond_m=max(event.metres, 0.0), measure=measure)
    return Words(text, evidence, question, [Offer("We have not finished", Finished(finished=False))])
