"""An ensemble of the rest of the race for a team that follows the calls, worked out round one plan.

Each member has its own errors in the car and the weather, and its own unplanned halts. A model of the controller makes
good the energy that a member lacks, by slowing down evenly until the plan next needs all of the pack. So an error in
energy is partly left in the SoC, and partly turned into a delay.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from strategy.live.controller.reserve import REACTION_S, size_reserves
from strategy.race.replay import Replay
from strategy.rules.breakdowns import Breakdowns, DrawnHalts
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.ekf import find_transition, to_row
from strategy.telemetry.estimator.load import model_load
from strategy.telemetry.estimator.outlook import Outlook
from strategy.telemetry.estimator.prediction import (
    MEMBERS,
    Blocks,
    Ensemble,
    find_refused_soc,
    find_soc_jacobian,
    model_net_power,
)
from strategy.telemetry.estimator.spans import Spans
from strategy.units import DAY, HOUR, Array

_BLOCK_S = HOUR
_TOUCHING_SOC = 0.015  # A plan that comes this near to its lowest SoC, or to full, is held by the pack there.
_FASTER = 1.01  # the step in speed for a finite difference
_LEARNING_S = 9 * HOUR  # It takes about a day's driving to tell a lasting error from the weather.
_FLAT_OUT = 0.01  # A block that could be driven only this much sooner is at its speed limit.


@dataclass(frozen=True, eq=False)
class Departures:
    """How each member differs from the plan: a row for the end of each block, and a column for each member."""

    end_s: Array
    soc: Array
    delay_s: Array  # of racing time

    def index_at(self, time_s: float) -> int:
        return int(np.abs(self.end_s - time_s).argmin())


@dataclass(frozen=True, eq=False)
class _Leeway:
    """What the plan leaves the controller in each block. Charge is in SoC.

    A block's horizon is where the plan next needs all of the pack. `jacobian_ahead` is the derivative of the SoC there
    with respect to the states now, and `share` is the part of a shortfall there that this block makes good.
    """

    jacobian_ahead: Array
    share: Array
    wind_response: Array  # the charge that is saved by slowing for a headwind, for each state
    unused: Array  # at the horizon, if the car is already flat out
    seconds_per_soc: Array  # the delay that saves a whole pack
    most_gain_s: Array
    above_floor: Array
    below_full: Array
    refused: Array


def simulate_departures(played: Replay, belief: Belief, outlook: Outlook) -> Departures:
    """Run the ensemble along the plan in `played`. Each arrival and each camp is the end of a block."""
    steps = played.run.steps
    case = played.course.case
    pack = played.course.pack
    start_s = float(steps.time_s[0, 0])
    spans = Spans.of_plan(outlook, case, steps)
    jacobian = find_soc_jacobian(model_net_power(belief, outlook, spans), spans, pack, played.run.soc[1])
    events_s = [event.time_s for event in played.of_kind("arrive", "leave", "camp", "start")]
    hours_s = np.arange(start_s // _BLOCK_S + 1, steps.end_s / _BLOCK_S) * _BLOCK_S
    blocks = Blocks.of(spans, jacobian, start_s, np.union1d(events_s, hours_s[case.calendar.racing(hours_s)]))
    leeway = _find_leeway(played, belief, outlook, spans, blocks)
    halts_s = _draw_halts_s(played, blocks)
    sun_soc_per_s = _find_mean_sun_w(played) / pack.full_j
    slack_s = _find_slack_s(played, blocks)

    ensemble = Ensemble(belief, outlook)
    soc = ensemble.soc_errors
    delay_s = np.zeros(MEMBERS)
    socs = []
    delays_s = []
    for at, errors in enumerate(ensemble.advance(blocks)):
        spare = soc + errors @ leeway.jacobian_ahead[at] + leeway.unused[at]
        soc = soc + errors @ blocks.jacobian[at] + leeway.refused[at] + halts_s[at] * sun_soc_per_s
        if blocks.metres[at]:
            saved = errors @ leeway.wind_response[at] - spare * leeway.share[at]
            saved = np.clip(saved, -leeway.above_floor[at] - soc, leeway.below_full[at] - soc)
            slowed_s = np.maximum(saved * leeway.seconds_per_soc[at], -leeway.most_gain_s[at])
            soc = soc + slowed_s / leeway.seconds_per_soc[at]
            delay_s = delay_s + slowed_s
        soc = np.minimum(soc, leeway.below_full[at])
        delay_s = delay_s + halts_s[at]
        if slack_s[at]:
            delay_s = np.maximum(delay_s - slack_s[at], 0.0)
        socs.append(soc)
        delays_s.append(delay_s)
    return Departures(blocks.end_s, np.array(socs), np.array(delays_s))


def _find_leeway(played: Replay, belief: Belief, outlook: Outlook, spans: Spans, blocks: Blocks) -> _Leeway:
    course = played.course
    pack = course.pack
    run = played.run
    soc = run.soc[1]
    end_soc = soc[np.append(blocks.firsts[1:], len(soc)) - 1]
    is_driving = spans.speed > 0
    driving_s = blocks.add_up(spans.seconds * is_driving)
    most_gain_s = blocks.add_up(spans.seconds * is_driving * (1 - spans.speed / course.cell_speeds[1][run.steps.cell]))

    seconds_per_soc = pack.full_j / _find_saving_w(played, belief, outlook, spans, blocks)
    # For a car whose load is drag, the best speed falls by a third of the headwind.
    seconds_per_wind = driving_s**2 / np.maximum(3 * blocks.metres, 1.0) * (most_gain_s > _FLAT_OUT * driving_s)
    wind_response = np.outer(seconds_per_wind / seconds_per_soc, to_row({"wind": 1.0, "gust": 1.0}))

    # The plan is held by the pack where it is full, and where it is lowest above the floor and the reserve.
    floor = min(course.case.floor, course.case.finish_soc)
    reserve = size_reserves(course.case, belief, outlook).reserve
    margin = soc - course.case.floor - reserve.at(run.steps.distance_m[1])
    is_low = np.minimum.reduceat(np.where(is_driving, margin, np.inf), blocks.firsts) < _TOUCHING_SOC
    is_horizon = is_low | (np.maximum.reduceat(soc, blocks.firsts) > pack.full_soc - _TOUCHING_SOC)
    jacobian_ahead = blocks.jacobian + wind_response
    driving_ahead_s = driving_s.copy()
    unused = np.maximum(end_soc - floor, 0.0)
    decay, _ = find_transition(blocks.seconds[:, None], blocks.metres[:, None])
    for at in np.flatnonzero(~is_horizon[:-1])[::-1]:
        jacobian_ahead[at] += np.sqrt(decay[at] * decay[at + 1]) * jacobian_ahead[at + 1]
        driving_ahead_s[at] += driving_ahead_s[at + 1]
        unused[at] = unused[at + 1]
    is_lasting = decay.min(axis=0) == 1
    jacobian_ahead[:, is_lasting] *= -np.expm1(-np.cumsum(driving_s) / _LEARNING_S)[:, None]

    return _Leeway(
        jacobian_ahead=jacobian_ahead,
        share=driving_s / np.maximum(driving_ahead_s, REACTION_S),
        wind_response=wind_response,
        unused=np.where(most_gain_s <= _FLAT_OUT * driving_s, unused, 0.0),
        seconds_per_soc=seconds_per_soc,
        most_gain_s=np.maximum(most_gain_s, 0.0),
        above_floor=np.maximum(end_soc - floor, 0.0),
        below_full=pack.full_soc - end_soc,
        refused=blocks.add_up(find_refused_soc(pack, run.draw.power_w, spans.seconds, run.soc[0], soc)),
    )


def _find_saving_w(played: Replay, belief: Belief, outlook: Outlook, spans: Spans, blocks: Blocks) -> Array:
    """Return the joules saved by taking a second longer over each block:  v dP/dv - P,  plus that second's sun."""
    car = outlook.case.car
    driving_s = spans.seconds * (spans.speed > 0)
    load_w = model_load(car, belief.ekf, spans).watts
    faster_w = model_load(car, belief.ekf, replace(spans, speed=spans.speed * _FASTER)).watts
    saved_j = blocks.add_up(((faster_w - load_w) / (_FASTER - 1) - load_w) * driving_s)
    saved_w = np.maximum(saved_j, 0.0) / np.maximum(blocks.add_up(driving_s), 1.0)
    return np.asarray(np.maximum(saved_w + _find_mean_sun_w(played), 1.0))


def _find_mean_sun_w(played: Replay) -> float:
    """Return the array's mean power while the car drives."""
    driving_s = played.run.steps.seconds * (played.run.steps.wheel_speed > 0)
    return float(played.run.air.sun_w.mean(axis=0) @ driving_s / max(driving_s.sum(), 1.0))


def _find_slack_s(played: Replay, blocks: Blocks) -> Array:
    """Return the time in each block that the car waits for the clock. A late car waits less, and an early one more."""
    slack_s = np.zeros(len(blocks.end_s))
    for visit in played.timeline.visits:
        waited_s = np.inf if visit.stop and visit.stop.night else played.timeline.seconds_at(visit, "wait")
        after = np.abs(blocks.end_s - visit.arrival_s).argmin() + 1
        slack_s[after : after + 1] += waited_s
    return slack_s


def _draw_halts_s(played: Replay, blocks: Blocks) -> Array:
    """Return each member's time at unplanned halts and control stops in each block, less what the plan allows."""
    case = played.course.case
    steps = played.run.steps
    on_the_road_s = blocks.add_up(steps.seconds * (steps.wheel_speed > 0))
    driven_s = np.cumsum(on_the_road_s) * case.moving_share
    halts_s = np.zeros((len(driven_s) + 1, MEMBERS))  # The last row is for halts that come after the finish.
    halts_s[:-1] -= (on_the_road_s * (1 - case.moving_share))[:, None]
    teams = _draw_teams(case.spec.race.expected_breakdowns, case.calendar.days)
    members = np.repeat(np.arange(MEMBERS), [len(team.driven_s) for team in teams])
    when_s = np.concatenate([team.driven_s for team in teams])
    np.add.at(halts_s, (np.searchsorted(driven_s, when_s), members), np.concatenate([team.length_s for team in teams]))
    if teams[0].stop_extra_s is not None:
        extra_s = np.array([team.stop_extra_s for team in teams])
        for visit in played.timeline.visits:
            if visit.stop and visit.stop.extra_s:
                halts_s[np.abs(blocks.end_s - visit.arrival_s).argmin() + 1] += extra_s - visit.stop.extra_s
    return halts_s[:-1]


@lru_cache(maxsize=2)
def _draw_teams(breakdowns: Breakdowns, days: int) -> list[DrawnHalts]:
    return [breakdowns.draw(seed, days * DAY / 2) for seed in range(MEMBERS)]
