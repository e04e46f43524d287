"""The estimator steps once a tick. Ticks keep to the clock, so it makes no difference how the rows are batched."""

import math

from strategy.rules.calendar import Calendar
from strategy.units import MINUTE

TICK_S = 5 * MINUTE  # Long enough for traffic and hills to average out, and short enough to follow a cloud.
_CAMP_TICK_S = 4 * TICK_S  # Little happens in camp, and it is most of the hours.


def tick_end_s(calendar: Calendar, time_s: float) -> float:
    """Return the end of the tick that holds a moment. A moment on the edge belongs to the tick that it ends."""
    end_s = math.ceil(time_s / _CAMP_TICK_S) * _CAMP_TICK_S
    is_in_camp = calendar.race_clock(end_s) == calendar.race_clock(end_s - 2 * _CAMP_TICK_S)
    return end_s if is_in_camp else math.ceil(time_s / TICK_S) * TICK_S
