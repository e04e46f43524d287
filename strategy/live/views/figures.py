"""Builds a `View` from the latest advice and the journal's beliefs."""

from collections.abc import Sequence

from strategy.case.case import Case
from strategy.live.controller.adviser import Adviser
from strategy.live.notes import Confirm, Told, describe_note
from strategy.live.storage.expectation import Expectations
from strategy.live.storage.journal import Journal, Point
from strategy.live.tracking.checker import Checker
from strategy.live.views.alerts import Alert, energy_behind_j, find_plan_alerts, find_sensor_alerts, find_unknowns
from strategy.live.views.bands import find_bands
from strategy.live.views.events import EventLine, find_questions, list_events
from strategy.live.views.forecast_alerts import find_array_alerts, find_forecast_alerts
from strategy.live.views.official_result import estimate_score
from strategy.live.views.pack_alerts import find_pack_alerts
from strategy.live.views.sensor_checks import find_check_alerts, list_channels
from strategy.live.views.view import Activity, Learned, NoteLine, Sample, View
from strategy.messages import Message, message_of
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import Outlook, build_learned_car
from strategy.telemetry.mapping import ChannelMap
from strategy.units import KM, KMH, MINUTE, WH

_BAND_SDS = 2.0
_MOST_SAMPLES = 599
_BLIND_S = 2 * MINUTE


def build_view(
    case: Case,
    belief: Belief,
    journal: Journal,
    adviser: Adviser,
    feed_problems: Sequence[str],
    feed_notes: Sequence[str],
    outlook: Outlook,
    checker: Checker,
    mapping: ChannelMap | None,
) -> View:
    result = adviser.recent()
    decision = adviser.decision
    now = result.figures.now
    assert now is not None and now.speed_kmh is not None
    expected = adviser.expectations.at(belief.time_s)
    is_racing = belief.progress.finished_s is None
    checker.refresh()
    last_row_s = checker.last_row_s
    history = list_history(case, belief, journal, adviser.expectations)
    generic = case.car.battery.cell.generic
    cell_notes = [generic.describe_soc_error()] if generic else []

    alerts = []
    if decision.failure:
        text = "Planning again failed, so the last advice stands. {why}"
        alerts.append(Alert("old", "danger", Message("replanning_failed", text, why=decision.failure)))
    if is_racing and decision.choices.refusal:
        alerts.append(Alert("camp", "danger", decision.choices.refusal))
    if is_racing and decision.choices.shortfall and result.status == "retired":
        alerts.append(Alert("stop", "danger", decision.choices.shortfall))
    if journal.failure:
        alerts.append(Alert("journal", "danger", journal.failure))
    alerts += [Alert("feed", "warning", problem) for problem in feed_problems]
    alerts += [Alert("note", "warning", problem) for problem in belief.unfit_notes]
    events = list_events(case, belief)
    alerts += find_questions(events)
    alerts += find_plan_alerts(result, belief, expected, decision.choices)
    alerts += find_check_alerts(case, checker, belief)
    alerts += find_sensor_alerts(belief)
    alerts += find_pack_alerts(case, belief)
    alerts += find_array_alerts(case, belief)
    alerts += find_forecast_alerts(case, outlook, result)

    return View(
        activity=_name_activity(result.replay.course.case, belief),
        speed_kmh=now.speed_kmh,
        is_old=decision.failure is not None,
        until_km=now.until_km,
        limit_kmh=now.limit_kmh,
        wait_until=now.wait_until,
        now=history[-1],
        km_error=belief.ekf.sd("distance") / KM,
        floor_soc=case.floor,
        behind_wh=energy_behind_j(result.replay, belief, expected) / WH if expected and is_racing else None,
        next_stop=now.next_stop,
        camp=now.camp,
        finish_time=result.figures.finish_time,
        race_time_h=result.race_time_h,
        last_row=None if last_row_s is None else case.calendar.moment(last_row_s),
        history=history,
        learned=list_learned(case, belief),
        not_known=list(find_unknowns(belief, case.measure)),
        alerts=sorted(alerts, key=lambda alert: alert.level != "danger"),
        notes=_list_notes(case, journal.notes(), events),
        warnings=[*result.figures.warnings, *cell_notes, *feed_notes],
        result=result,
        channels=list_channels(case, checker, mapping),
        bands=find_bands(result.replay, belief, outlook),
        calls=adviser.calls.changes,
        is_planning=adviser.is_planning,
        events=events,
        is_blind=is_racing and _is_blind(belief, feed_problems),
        score=estimate_score(belief.progress.as_driven(case), belief, journal),
        is_hoping=is_racing and decision.choices.hoped_m is not None,
        has_margins=decision.choices.margin_share > 0,
        undone_notes=_list_notes(case, journal.notes(undone=True), events),
    )


def _is_blind(belief: Belief, feed_problems: Sequence[str]) -> bool:
    """Return whether the logger's clock has stopped, or no sensor has lately shown how the car moves."""
    has_no_clock = any(message_of(problem).code in ("clock_stopped", "clock_counted") for problem in feed_problems)
    return has_no_clock or belief.time_s - belief.heard_s.get("speed", belief.time_s) > _BLIND_S


def _list_notes(case: Case, notes: list[Told], events: list[EventLine]) -> list[NoteLine]:
    """Word the notes. One that confirms an event gives that event's words, since its id means nothing to a reader."""
    event_texts = {event.id: event.text for event in events}
    lines = []
    for told in notes:
        text = describe_note(told.note, case.measure)
        if isinstance(told.note, Confirm):
            text = f"Confirmed. {event_texts.get(told.note.event, 'That event has since been withdrawn.')}"
        lines.append(NoteLine(told.id, case.calendar.moment(told.time_s), told.note.kind, text))
    return lines


def list_history(case: Case, belief: Belief, journal: Journal, expectations: Expectations) -> list[Sample]:
    points = journal.points(_MOST_SAMPLES) or [Point.of(belief)]
    return [_build_sample(case, point, expectations) for point in points]


def _build_sample(case: Case, point: Point, expectations: Expectations) -> Sample:
    expected = expectations.at(point.time_s)
    return Sample(
        time=case.calendar.moment(point.time_s),
        km=(point.distance_m if case.layout else min(point.distance_m, case.finish_m)) / KM,
        soc=point.soc,
        soc_low=max(point.soc + min(point.doubt_soc, 0.0) - _BAND_SDS * point.soc_sd, 0.0),
        soc_high=min(point.soc + max(point.doubt_soc, 0.0) + _BAND_SDS * point.soc_sd, 1.0),
        plan_soc=expected.at(point.time_s, expected.soc) if expected else None,
        plan_km=expected.at(point.time_s, expected.distance_m) / KM if expected else None,
        speed_kmh=None if point.speed is None else point.speed / KMH,
        sun_w=point.sun_w,
        forecast_sun_w=point.forecast_sun_w,
        headwind_ms=point.headwind,
        forecast_headwind_ms=point.forecast_headwind,
    )


def _name_activity(left: Case, belief: Belief) -> Activity:
    calendar = left.calendar
    time_s = belief.time_s
    if belief.progress.finished_s is not None:
        return "finished"
    if time_s > left.deadline_s:
        return "out of days"
    if time_s <= calendar.start_s:
        return "before the start"
    if belief.progress.ride and not belief.progress.ride.is_unsure:
        return "on the trailer"
    if left.start.speed:
        return "driving"
    if time_s >= calendar.closes(calendar.day_of(time_s)):
        return "in camp"
    return "standing" if left.start.stop_left_s is None else "at a stop"


def list_learned(case: Case, belief: Belief) -> list[Learned]:
    """List the car's lasting figures as the filter has learned them, beside the case's."""
    ekf = belief.ekf
    book = case.car
    car = build_learned_car(book, belief)
    book_parked_w = book.aux_w if book.parked_aux_w is None else book.parked_aux_w

    def from_factor(key: str, name: str, value: float, case_value: float) -> Learned:
        return Learned(key, value, value * ekf.sd(name) / ekf[name], case_value)

    return [
        from_factor("car.cda_m2", "drag", car.cda_m2, book.cda_m2),
        from_factor("car.crr", "rolling", car.crr, book.crr),
        Learned("car.parked_aux_w", car.parked_aux_w or 0.0, ekf.sd("parked_load"), book_parked_w),
        from_factor("car.array.efficiency", "array", car.array.efficiency, book.array.efficiency),
        from_factor("car.array.tilted_yield", "tilt", car.array.tilted_yield, book.array.tilted_yield),
        from_factor(
            "car.battery.cell.capacity_ah", "soc_gain", car.battery.cell.capacity_ah, book.battery.cell.capacity_ah
        ),
    ]
