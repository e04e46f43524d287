"""What charge is worth in distance, which is the slope of the dynamic programme's value function."""

import math

import numpy as np

from strategy.optimize.loops.moves import Band
from strategy.optimize.loops.values import ValueFunction
from strategy.race.replay import Replay
from strategy.units import Array

# The value function is a staircase, with a step for each loop and each loading place. Its slope is fitted this widely.
_AROUND_SOC = np.linspace(-0.15, 0.15, 31)


def find_metres_per_soc(values: ValueFunction, played: Replay) -> Array | None:
    """Return the metres that a whole pack more would add, in each step of a plan. A stage has one figure throughout.

    Return None if the value function does not cover the plan.
    """
    graph = values.graph
    mornings = {event.day: event for event in played.of_kind("start")}
    starts_m = []
    slopes = []
    for model, node in zip(graph.models, graph.stage_starts, strict=True):
        morning = mornings.get(model.clock.first_day)
        if morning is None:
            continue
        socs = np.unique(np.minimum(morning.soc + _AROUND_SOC, played.course.pack.full_soc))
        tick = max(math.floor(model.clock.tick_at(morning.time_s)), 0)
        metres, _ = values.tables[node].look_up(Band(model.pack.energy(socs)[:, None].astype(np.float32), tick))
        can_finish = np.isfinite(metres)
        if can_finish.sum() < 2:
            return None
        starts_m.append(morning.distance_m)
        slopes.append(np.polyfit(socs[can_finish], metres[can_finish], 1)[0])
    if not slopes:
        return None
    stage = np.searchsorted(starts_m, played.run.steps.distance_m[0], side="right") - 1
    return np.asarray(np.maximum(slopes, 0.0)[np.maximum(stage, 0)])
