"""Alerts that watch the plan, and what the loop no longer knows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from strategy.live.controller.appointments import has_stages
from strategy.live.storage.expectation import Expectation
from strategy.race.budget import spilled_w
from strategy.race.replay import Replay
from strategy.race.result import Result
from strategy.telemetry.estimator.belief import Belief
from strategy.units import HOUR, KM, MINUTE, WH, Measure

_BEHIND = 0.05  # of the pack
_TIGHT_MIN = 15.0
_TIGHT_STAGE_MIN = 4.0  # A race with stages is planned to use nearly all of each day.
_SPILLED = 0.01  # of the pack
_SPILL_AHEAD_S = 18 * HOUR
_DISPUTE_S = 30 * MINUTE
_OFFSET_A, _LEAK, _WHEEL, _WEAK_ARRAY = 0.7, 0.06, 0.03, 0.85
_VAGUE_SOC, _VAGUE_M = 0.04, 5 * KM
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
    """`kind` is one of energy, floor, stop, finish, camp, spill, sensor, array, old, feed and journal."""

    kind: str
    level: Literal["warning", "danger"]
    text: str


def plan_alerts(result: Result, belief: Belief, expected: Expectation | None) -> Iterator[Alert]:
    played, case = result.replay, result.replay.course.case
    if belief.progress.finished_s is not None:
        return
    if belief.soc < case.floor:
        yield Alert("floor", "danger", f"The pack is at {belief.soc:.1%}, under its floor of {case.floor:.0%}.")
    tight_min = _TIGHT_STAGE_MIN if has_stages(case) else _TIGHT_MIN
    # A checkpoint that has closed is driven past, and the plan's own remarks say so.
    passed = {stop.id for stop in case.stops if stop.is_optional}
    for stop in (stop for stop in result.figures.stops if stop.stop_id not in passed):
        if stop.margin_min is not None and stop.margin_min < 0:
            yield Alert("stop", "danger", f"{stop.name} closes {-stop.margin_min:.0f} min before the car can be there.")
        elif stop.margin_min is not None and stop.margin_min < tight_min:
            yield Alert("stop", "warning", f"{stop.name} is at risk, with {stop.margin_min:.0f} min to spare.")
    if result.status == "out_of_time":
        reached = case.measure.at(result.figures.distance_km * KM)
        yield Alert("finish", "danger", f"The days run out at {reached}, short of the finish.")
    pack_j = played.course.pack.energy_j(1.0)
    if expected and (behind_j := energy_behind_j(played, belief, expected)) > _BEHIND * pack_j:
        yield Alert("energy", "warning", f"The car is {behind_j / WH:.0f} Wh behind the day's plan.")
    steps = played.run.steps
    spilled_j = (
        spilled_w(played.course, played.run) * steps.seconds * (steps.time_s[0] < belief.time_s + _SPILL_AHEAD_S)
    )
    if spilled_j.sum() > _SPILLED * pack_j:
        when = case.calendar.say(steps.time_s[0, (spilled_j > 0).argmax()])
        yield Alert("spill", "warning", f"The pack is full from {when}, and spills {spilled_j.sum() / WH:.0f} Wh.")


def energy_behind_j(played: Replay, belief: Belief, expected: Expectation) -> float:
    """Less charge than expected by now, and the energy that the road not yet driven will take."""
    pack, run = played.course.pack, played.run
    short_j = pack.energy_j(expected.at(belief.time_s, expected.soc)) - pack.energy_j(belief.soc)
    metres = max(run.steps.end_m - played.course.case.start.distance_m, KM)
    per_metre_j = float(run.flows.drive_w.mean(axis=0) @ run.steps.seconds) / metres
    return short_j + per_metre_j * (expected.at(belief.time_s, expected.distance_m) - belief.distance_m)


def sensor_alerts(belief: Belief) -> Iterator[Alert]:
    ekf = belief.ekf

    def is_off(name: str, usual: float, by: float) -> bool:
        return abs(ekf[name] - usual) > max(by, 2 * ekf.sd(name))

    disputes = {
        "voltage": "The voltage and the counted charge disagreed, and the SoC has jumped. Check both sensors.",
        "GPS": "GPS puts the car far from where the odometer does, and is not believed. Say where it is.",
    }
    for sensor, since_s in belief.disputed_s.items():
        if belief.time_s - since_s < _DISPUTE_S:
            yield Alert("sensor", "warning", disputes[sensor])
    if is_off("current_offset", 0.0, _OFFSET_A):
        yield Alert(
            "sensor", "warning", f"The pack's current reads {ekf['current_offset']:+.1f} A off. That is allowed for."
        )
    if is_off("array_loss", 0.0, _LEAK):
        gap = abs(ekf["array_loss"])
        yield Alert(
            "sensor", "warning", f"The array's and the pack's sensors differ by {gap:.0%}. That is allowed for."
        )
    if is_off("odometer_scale", 1.0, _WHEEL):
        gap = 1 / ekf["odometer_scale"] - 1
        yield Alert("sensor", "warning", f"The car counts its distance {gap:+.0%} off the road's. That is allowed for.")
    if ekf["array"] + ekf.sd("array") < _WEAK_ARRAY:
        yield Alert("array", "warning", f"The array gives {ekf['array']:.0%} of what the case says it should.")


def not_known(belief: Belief, measure: Measure) -> Iterator[str]:
    """A car need not have an odometer or GPS, so those are missed only once they have been heard."""
    if belief.heard_s:
        for sensor, instead in _INSTEAD.items():
            if not belief.is_hearing(sensor) and (sensor in _ESSENTIAL or sensor in belief.heard_s):
                yield f"No {sensor} reading: {instead}."
    if (doubt := belief.ekf.sd("soc")) > _VAGUE_SOC and belief.heard_s:
        yield f"The SoC may be {200 * doubt:.0f} points out. Give it, if it is known."
    if (doubt := belief.ekf.sd("distance")) > _VAGUE_M:
        yield f"The position may be {measure.length(2 * doubt)} out. Give the {measure.place_word}."
