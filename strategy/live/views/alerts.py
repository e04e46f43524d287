"""Finds what the strategist must be warned of: risks in the plan, faulty sensors, and what is not known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from strategy.live.controller.decision import Choices
from strategy.live.storage.expectation import Expectation
from strategy.live.views.offer import Offer
from strategy.messages import Message, add_context, message_of
from strategy.race.budget import spilled_w
from strategy.race.replay import Replay
from strategy.race.result import Result
from strategy.rules.stops import Stop
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.ekf import STATES
from strategy.units import HOUR, KM, MINUTE, WH, Measure

_BEHIND = 0.05  # of the pack
_TIGHT_MIN = 15.0
_TIGHT_STAGE_MIN = 4.0  # A race with stages is planned to use nearly all of each day.
_NOTABLY_WORSE = 0.02  # than the case's car
_SPILLED = 0.01  # of the pack
_SPILL_AHEAD_S = 18 * HOUR
_DISPUTE_S = 30 * MINUTE
_OFFSET_A = 0.7
_ARRAY_LOSS = 0.06
_ODOMETER_ERROR = 0.03
_WEAK_ARRAY = 0.85
_VAGUE_SOC = 0.04
_VAGUE_M = 5 * KM
_DISPUTES = {
    "voltage": Message(
        "voltage_disputed", "The voltage and the counted charge disagreed, and the SoC has jumped. Check both sensors."
    ),
    "GPS": Message(
        "gps_disputed", "GPS puts the car far from where the odometer does, and is not believed. Say where it is."
    ),
}
_INSTEAD = {
    "speedometer": "the speed is worked out from the other sensors",
    "odometer": "the distance is added up from the speed",
    "GPS": "the position is by the odometer and the stops",
    "voltage": "the SoC is only counted, and may drift",
    "current": "the SoC is by the voltage and the model, and the car's load is not being learned",
    "array": "the sun is taken from the forecast",
}
_ESSENTIAL = ("speedometer", "voltage", "current", "array")


@dataclass(frozen=True)
class Alert:
    """Something that needs the strategist's attention. `text` is a `Message`, so it has a `code` and `fields`.

    `kind` is one of energy, floor, stop, finish, speed, camp, spill, forecast, pack, sensor, array, old, feed, note,
    question and journal. `offers` are the corrections that would deal with it.
    """

    kind: str
    level: Literal["warning", "danger"]
    text: str
    offers: tuple[Offer, ...] = ()


def find_plan_alerts(result: Result, belief: Belief, expected: Expectation | None, choices: Choices) -> Iterator[Alert]:
    played = result.replay
    case = played.course.case
    if belief.progress.finished_s is not None:
        return
    if belief.soc < case.floor:
        text = "The pack is at {soc:.1%}, under its floor of {floor_soc:.0%}."
        yield Alert("floor", "danger", Message("pack_under_floor", text, soc=belief.soc, floor_soc=case.floor))
    yield from _find_stop_alerts(result, choices.hoped_m)
    if result.status == "out_of_time":
        text = "The days run out at {reached_m:place}, short of the finish."
        reached_m = result.figures.distance_km * KM
        short = Message("days_run_out_short", text, reached_m=reached_m, measure=case.measure)
        yield Alert("finish", "danger", _add_hope(short) if choices.hoped_m == case.finish_m else short)
    if choices.shortfall and not (played.crossed_line or choices.is_out):
        yield Alert("finish", "warning", _explain_shortfall(belief))
    for warning in result.figures.warnings:
        if message_of(warning).code == "under_min_cruise" and not choices.is_out:
            yield Alert("speed", "warning", warning)
    pack_j = played.course.pack.energy_j(1.0)
    behind_j = energy_behind_j(played, belief, expected) if expected else 0.0
    if behind_j > _BEHIND * pack_j:
        text = "The car is {behind_wh:.0f} Wh behind the day's plan."
        yield Alert("energy", "warning", Message("behind_on_energy", text, behind_wh=behind_j / WH))
    steps = played.run.steps
    is_soon = steps.time_s[0] < belief.time_s + _SPILL_AHEAD_S
    spilled_j = spilled_w(played.course, played.run) * steps.seconds * is_soon
    if spilled_j.sum() > _SPILLED * pack_j:
        when = case.calendar.say(steps.time_s[0, (spilled_j > 0).argmax()])
        text = "The pack is full from {when}, and spills {spilled_wh:.0f} Wh."
        yield Alert("spill", "warning", Message("spill_ahead", text, when=when, spilled_wh=spilled_j.sum() / WH))


def _add_hope(late: Message) -> Message:
    """Say that the controller has not given up a place for which the car is only a little late."""
    text = "{problem} The plan still races for it, with no safety margins: better weather than forecast may be enough."
    return add_context(late, text)


def _explain_shortfall(belief: Belief) -> Message:
    """Say how a car that is not expected to finish falls short of its case, and how to learn what it would take."""
    ekf = belief.ekf
    shares = {
        "less from the array": 1 - ekf["array"],
        "more drag": ekf["drag"] - 1,
        "more rolling resistance": ekf["rolling"] - 1,
    }
    worse = [f"{share:.0%} {words}" for words, share in shares.items() if share >= _NOTABLY_WORSE]
    text = "To see what it would take to finish, run strategy replan with --from and this race's folder."
    advice = Message("ask_what_it_takes", text)
    if not worse:
        return advice
    text = "The car is measured to be worse than its case: {worse}. {advice}"
    return Message("car_worse_than_case", text, worse=worse, advice=advice)


def _find_stop_alerts(result: Result, hoped_m: float | None) -> Iterator[Alert]:
    case = result.replay.course.case
    tight_min = _TIGHT_STAGE_MIN if case.layout or case.stage_days else _TIGHT_MIN
    for stop, margin_min in _list_margins(result):
        which: dict[str, Any] = {"stop": stop.name, "stop_id": stop.id}
        if margin_min < 0:
            text = "{stop} closes {late_min:.0f} min before the car can be there."
            late = Message("stop_out_of_reach", text, late_min=-margin_min, **which)
            yield Alert("stop", "danger", _add_hope(late) if stop.distance_m == hoped_m else late)
        elif margin_min < tight_min:
            text = "{stop} is at risk, with {spare_min:.0f} min to spare."
            yield Alert("stop", "warning", Message("stop_at_risk", text, spare_min=margin_min, **which))


def _list_margins(result: Result) -> Iterator[tuple[Stop, float]]:
    """Yield each stop whose closing can end the race, with the minutes to spare. A missed stop's are negative.

    A checkpoint is not one of them. The car drives past it if it has closed, and the plan's own warnings say so.
    """
    played = result.replay
    case = played.course.case
    margins_min = {times.stop_id: times.margin_min for times in result.figures.stops}
    for visit in played.timeline.visits:
        stop = visit.stop
        margin_min = margins_min.get(stop.id) if stop else None
        if stop is None or stop.is_optional or margin_min is None:
            continue
        if margin_min == 0:  # The race clock stands still after the close of day, so it shows no difference there.
            margin_min = (stop.closes_s - visit.arrival_s) / MINUTE
        yield stop, margin_min
    # A race with loops is planned to use all the time until its finish closes, so that is no news.
    if played.crossed_line and case.layout is None:
        for stop in case.base.stops:
            if stop.kind == "finish":
                yield stop, (stop.closes_s - played.run.steps.end_s) / MINUTE


def energy_behind_j(played: Replay, belief: Belief, expected: Expectation) -> float:
    """Return how much less charge the car has than was expected, plus the energy for the distance that it lags."""
    pack = played.course.pack
    run = played.run
    short_j = pack.energy_j(expected.at(belief.time_s, expected.soc)) - pack.energy_j(belief.soc)
    metres = max(run.steps.end_m - played.course.case.start.distance_m, KM)
    per_metre_j = float(run.flows.drive_w.mean(axis=0) @ run.steps.seconds) / metres
    return short_j + per_metre_j * (expected.at(belief.time_s, expected.distance_m) - belief.distance_m)


def find_sensor_alerts(belief: Belief) -> Iterator[Alert]:
    ekf = belief.ekf

    def is_off(name: str, by: float) -> bool:
        return abs(ekf[name] - STATES[name].prior) > max(by, 2 * ekf.sd(name))

    for sensor, since_s in belief.disputed_s.items():
        if belief.time_s - since_s < _DISPUTE_S and not (sensor == "voltage" and belief.cells.step):
            yield Alert("sensor", "warning", _DISPUTES[sensor])
    if is_off("current_offset", _OFFSET_A):
        text = "The pack's current reads {offset_a:+.1f} A off. That is allowed for."
        yield Alert("sensor", "warning", Message("current_reads_off", text, offset_a=ekf["current_offset"]))
    if is_off("array_loss", _ARRAY_LOSS):
        text = "The array's and the pack's sensors differ by {share:.0%}. That is allowed for."
        yield Alert("sensor", "warning", Message("power_sensors_differ", text, share=abs(ekf["array_loss"])))
    if is_off("odometer_scale", _ODOMETER_ERROR):
        text = "The car counts its distance {share:+.0%} off the road's. That is allowed for."
        yield Alert("sensor", "warning", Message("odometer_reads_off", text, share=1 / ekf["odometer_scale"] - 1))
    if ekf["array"] + ekf.sd("array") < _WEAK_ARRAY:
        text = "The array gives {share:.0%} of what the case says it should."
        yield Alert("array", "warning", Message("array_is_weak", text, share=ekf["array"]))


def find_unknowns(belief: Belief, measure: Measure) -> Iterator[Message]:
    """Name each silent sensor and vague estimate. An odometer or GPS is missed only if it has been heard before."""
    if belief.heard_s:
        for sensor, instead in _INSTEAD.items():
            if not belief.is_hearing(sensor) and (sensor in _ESSENTIAL or sensor in belief.heard_s):
                yield Message("sensor_silent", "No {sensor} reading: {instead}.", sensor=sensor, instead=instead)
    soc_sd = belief.soc_sd
    if soc_sd > _VAGUE_SOC and belief.heard_s:
        text = "The SoC may be {error_points:.0f} points out. Give it, if it is known."
        yield Message("soc_is_vague", text, error_points=200 * soc_sd)
    distance_sd = belief.ekf.sd("distance")
    if distance_sd > _VAGUE_M:
        text = "The position may be {error_m:length} out. Give the {unit}."
        yield Message("position_is_vague", text, error_m=2 * distance_sd, unit=measure.place_word, measure=measure)
