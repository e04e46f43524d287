"""The state from which a race is planned or replayed."""

import math
from dataclasses import dataclass

UNKNOWN_SPEED = math.nan  # moving, and taken to be at whatever speed its plan begins with


@dataclass(frozen=True)
class RaceState:
    """Where the car is, with its charge and its debts. The start line is one such state.

    The stops behind the car count as served. A car that is moving after the close is in its overrun.
    """

    distance_m: float
    time_s: float
    soc: float
    speed: float = 0.0
    stop_left_s: float | None = None  # the time still to serve at a stop here; None if the car has not checked in
    not_before_s: float = -math.inf  # The car may not set off before this, as after an overrun.
    owed_s: float = 0.0  # the penalty for overruns, to be served at the next control stop
    forfeit_m: float = 0.0  # the distance that overruns have cost
    trailered_m: float = 0.0  # how much of `distance_m` the car has covered on its trailer
    trailer_s: float | None = None  # the time that this and the loading took, if that is known

    @property
    def moving(self) -> bool:
        return self.speed != 0
