"""Where a race stands."""

import math
from dataclasses import dataclass

UNKNOWN_SPEED = math.nan  # moving, and taken to be at whatever speed its plan begins with


@dataclass(frozen=True)
class RaceState:
    """Where the car is, when, how full, what is served and what is owed. The start line is one such state.

    Stops behind the car are served. One at its place is not, unless the car has checked in and has `stop_left_s` to go.
    An overrun is owed by standing until `not_before_s`, or for `owed_s` at the next control stop, and may `forfeit_m`
    of the distance. A car that is moving after the close is in its overrun.
    One that is `recovering` has been under its floor, and is not yet clear of it.
    """

    distance_m: float
    time_s: float
    soc: float
    speed: float = 0.0
    stop_left_s: float | None = None
    not_before_s: float = -math.inf
    recovering: bool = False
    owed_s: float = 0.0
    forfeit_m: float = 0.0

    @property
    def moving(self) -> bool:
        return self.speed != 0
