"""Turns what the checks have found into alerts with their corrections, and into a line for each channel."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from strategy.case.case import Case
from strategy.live.notes import CorrectClock, CorrectSensor
from strategy.live.tracking.checker import Checker, find_start_s
from strategy.live.views.alerts import Alert
from strategy.live.views.channels import ChannelLine, Verdict, read_channels
from strategy.live.views.offer import Offer
from strategy.messages import Message, add_context
from strategy.telemetry.checks.faults import SENSORS, Fault, Sensor, find_correction
from strategy.telemetry.checks.timing import Timing
from strategy.telemetry.checks.wording import NAMES, describe_fault, describe_timing, say_duration
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.mapping import ChannelMap
from strategy.units import DAY, HOUR, KM, MINUTE

_RECENT_S = 6 * MINUTE
_STRAYS_SHOWN_S = 30 * MINUTE
# A fault that has ended is still shown while it leaves a question open, or an estimate this vague.
_VAGUE_M = 1.5 * KM
_VAGUE_SOC = 0.025
_AFTERMATH_S = 3 * HOUR
_HEARD_AS: dict[Sensor, str] = {"speed": "speedometer", "voltage": "voltage", "current": "current", "array": "array"}
_TREATMENTS = {
    "corrected": "That is corrected.",
    "in doubt": "It is still used for the position, but nothing is learned of the car.",
    "set aside": "It is set aside, and nothing is learned from it.",
}


def find_check_alerts(case: Case, checker: Checker, belief: Belief) -> Iterator[Alert]:
    """Yield an alert for each fault of the clock or of a sensor, for as long as it lasts."""
    for timing in _list_doubted_timings(checker):
        is_halted = timing is checker.latest and not timing.is_used
        offers = tuple(_offer_for_clock(case, timing, belief))
        yield Alert("feed", "danger" if is_halted else "warning", _describe_clock(case, timing), offers)
    frozen = [fault for fault in checker.faults if fault.is_open and fault.kind in ("frozen", "repeated")]
    if {fault.sensor for fault in frozen} >= {"speed", "voltage", "current"}:  # One alert says more than six.
        text = "The logger is frozen: its readings have not changed since {since}. Restart it, or give the position."
        since = case.calendar.say(max(fault.since_s for fault in frozen))
        yield Alert("feed", "danger", Message("logger_frozen", text, since=since))
        return
    for sensor in SENSORS:
        fault = _find_last_fault(checker, sensor)
        if fault and (fault.is_open or _has_left_doubt(fault, belief)):
            yield Alert(
                "sensor", "warning", _describe_sensor(case, checker, fault), _offer_for_sensor(case, checker, fault)
            )
        elif _has_fallen_silent(sensor, checker, belief):
            text = "{name} has given no reading since {since}, although rows still come."
            since = case.calendar.say(belief.heard_s[_HEARD_AS[sensor]])
            yield Alert(
                "sensor", "warning", Message("sensor_stopped", text, name=NAMES[sensor], sensor=sensor, since=since)
            )


def list_channels(case: Case, checker: Checker, mapping: ChannelMap | None) -> list[ChannelLine]:
    """List the clock, and each sensor that has a column. With no `mapping`, the rows came as frames."""
    latest = checker.latest
    if latest is None:
        return []
    column = mapping.clock.heading if mapping else "time"
    value = f"{case.calendar.local(latest.run.last_s):%Y-%m-%d %H:%M:%S}"
    lines = [ChannelLine("clock", column, str(case.calendar.zone), value, *_judge_clock(case, latest))]
    last_s = checker.last_row_s or 0.0
    rows = checker.read_raw(last_s - _RECENT_S, last_s)
    for line in read_channels(rows, mapping):
        verdict, why, offers = _judge_sensor(case, checker, cast(Sensor, line.name), is_heard=bool(line.value))
        lines.append(replace(line, verdict=verdict, why=why, offers=offers))
    return lines


def _judge_clock(case: Case, timing: Timing) -> tuple[Verdict, str]:
    if timing.verdict == "sound" or (timing.verdict == "told" and not timing.shift_s):
        return "sound", ""
    if not timing.is_used:
        return "set aside", _describe_clock(case, timing)
    return "corrected" if timing.shift_s else "in doubt", _describe_clock(case, timing)


def _judge_sensor(
    case: Case, checker: Checker, sensor: Sensor, is_heard: bool
) -> tuple[Verdict, str, tuple[Offer, ...]]:
    fault = _find_last_fault(checker, sensor)
    if fault and fault.is_open:
        return fault.treatment, _describe_sensor(case, checker, fault), _offer_for_sensor(case, checker, fault)
    told = find_correction(checker.corrections, sensor, math.inf)
    if (told.gain, told.offset, told.use) != (1, 0, "checked"):
        note = CorrectSensor(sensor=sensor, gain=told.gain, offset=told.offset / SENSORS[sensor].size, use=told.use)
        verdict: Verdict = (
            "set aside" if told.use == "never" else "corrected" if told.gain != 1 or told.offset else "sound"
        )
        return verdict, f"{note}, by a note.", (Offer("Read it as usual from now", CorrectSensor(sensor=sensor)),)
    if not is_heard:
        return "silent", "It has given no reading in the last few minutes.", ()
    return "sound", "", (Offer("Do not use it", CorrectSensor(sensor=sensor, use="never")),)


def _find_last_fault(checker: Checker, sensor: Sensor) -> Fault | None:
    return max((one for one in checker.faults if one.sensor == sensor), key=lambda one: one.until_s, default=None)


def _has_left_doubt(fault: Fault, belief: Belief) -> bool:
    if belief.time_s > fault.until_s + _AFTERMATH_S or fault.until_s - fault.since_s < _RECENT_S:
        return False
    if fault.sensor == "speed":
        asked_s = (event.time_s for event in belief.progress.events.values() if event.is_unsure)
        has_left_a_question = any(fault.since_s - MINUTE < time_s < fault.until_s + MINUTE for time_s in asked_s)
        return has_left_a_question or belief.ekf.sd("distance") > _VAGUE_M
    return fault.sensor == "current" and belief.ekf.sd("soc") > _VAGUE_SOC


def _has_fallen_silent(sensor: Sensor, checker: Checker, belief: Belief) -> bool:
    """Whether a sensor that the loop needs has stopped, while others go on."""
    name = _HEARD_AS.get(sensor, "")
    if name not in belief.heard_s or belief.is_hearing(name):
        return False
    is_wanted = find_correction(checker.corrections, sensor, math.inf).use != "never"
    return is_wanted and sum(map(belief.is_hearing, _HEARD_AS.values())) > 1


def _describe_sensor(case: Case, checker: Checker, fault: Fault) -> Message:
    since_s = min(find_start_s(checker.faults, fault.sensor), fault.since_s)
    text = describe_fault(replace(fault, since_s=since_s), case.calendar.say)
    then = _TREATMENTS[fault.treatment] if fault.is_open else "It works again, but what it missed had to be estimated."
    return add_context(text, "{problem} {then}", then=then)


def _offer_for_sensor(case: Case, checker: Checker, fault: Fault) -> tuple[Offer, ...]:
    if not fault.is_open:
        return ()
    since = case.calendar.iso(fault.since_s)

    def correct(sensor: Sensor, gain: float = 1.0, offset: float = 0.0) -> CorrectSensor:
        """Make the note that corrects a sensor further than it is corrected now."""
        told = find_correction(checker.corrections, sensor, math.inf)
        offset = (told.offset * gain + offset) / SENSORS[sensor].size
        return CorrectSensor(sensor=sensor, gain=float(f"{told.gain * gain:.6g}"), offset=offset, since=since)

    offers = []
    if fault.kind == "scaled":
        label = "Reverse its sign" if fault.gain == -1 else f"Multiply it by {fault.gain:.4g}"
        offers.append(Offer(label, correct(fault.sensor, fault.gain)))
    if fault.kind == "unsigned":
        offers.append(Offer("Reverse its sign", correct(fault.sensor, -1.0)))
    if fault.kind == "offset":
        offers.append(Offer(f"Add {fault.offset:+g} A to it", correct(fault.sensor, offset=fault.offset)))
    if fault.kind == "impossible" and fault.sensor in ("voltage", "current", "array") and abs(fault.reading or 0) > 2e4:
        offers.append(Offer("Divide it by 1000", correct(fault.sensor, 1e-3)))
    for sensor, gain in fault.rivals:
        offers.append(Offer(f"Multiply the {sensor} by {gain:.4g} instead", correct(sensor, gain)))
    as_it_is = correct(fault.sensor).model_copy(update={"since": None})
    if fault.kind not in ("impossible", "dead") and not fault.is_error_code:
        offers.append(Offer("It is right: use it", as_it_is.model_copy(update={"use": "always"})))
    return (*offers, Offer("Do without it", as_it_is.model_copy(update={"use": "never"})))


def _list_doubted_timings(checker: Checker) -> list[Timing]:
    """List the latest run if its clock is in doubt, and the last stray rows if they came lately."""
    latest = checker.latest
    if latest is None:
        return []
    doubted = [] if latest.verdict in ("sound", "told") else [latest]
    strays = [
        timing
        for timing in checker.timings.values()
        if not timing.is_used and timing.run.follows == latest.run.id and timing.run.jump
        if latest.run.last_s - timing.run.jump.from_s < _STRAYS_SHOWN_S
    ]
    return doubted + strays[-1:]


def _describe_clock(case: Case, timing: Timing) -> Message:
    calendar = case.calendar
    return describe_timing(timing, calendar.say, lambda time_s: f"{calendar.local(time_s):%Y-%m-%d %H:%M}")


def _offer_for_clock(case: Case, timing: Timing, belief: Belief) -> Iterator[Offer]:
    cause = timing.cause
    jump = cause.jump

    def offer(label: str, shift_s: float, is_for_all: bool = False) -> Offer:
        return Offer(
            label, CorrectClock(minutes=shift_s / MINUTE, run=cause.id, since="start" if is_for_all else "jump")
        )

    if timing.verdict == "outside":
        today = case.calendar.local(belief.time_s).date()
        days = (today - case.calendar.local(cause.first_s).date()).days
        yield offer(f"These rows are from {today}", days * DAY)
    elif timing.verdict == "unsure" and jump:
        yield offer(f"The clock was changed by {say_duration(abs(jump.seconds))}", -round(jump.seconds))
        yield offer("The clock is right", 0.0)
    elif timing.verdict in ("stray", "dark"):
        yield offer("Those times are right", 0.0)
    else:
        yield offer("Keep this correction", timing.shift_s)
        if jump and timing.verdict == "stepped":
            yield offer("The new time is right, and the old one was wrong", 0.0, is_for_all=True)
        if timing.verdict == "zone" or (jump and jump.seconds > 0 and abs(timing.shift_s) <= DAY):
            yield offer("The clock is right", 0.0)
