"""What one step of the controller decides. The journal keeps the latest, and it is the next step's warm start."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from strategy.case.case import Case
from strategy.race.plan import Dip, Plan
from strategy.race.summary import CampChoice, LoopCount, Planning
from strategy.rules.layout import Choice, Ride
from strategy.telemetry.estimator.rest import PAST_A_CAMP_M
from strategy.telemetry.estimator.stored import StoredArray, StoredMessage
from strategy.units import KM, KMH

_UNPLANNED_SPEED = 60 * KMH
_AT_A_STAND_M = 1 * KM


@dataclass(frozen=True)
class Choices:
    """The whole-number choices of the last full search, and what the optimizer said about them.

    The search was made at `time_s` on `day`, for the case and the notes that `inputs` names. `fork_m` is the place just
    ahead, if any, at which it decided on one more loop. `reserve_used` is the SoC that it took from that day's reserve.
    """

    time_s: float = 0.0
    day: int = 0
    inputs: str = ""
    loops: Choice | None = None
    rides: tuple[Ride, ...] = ()
    lap_is_lost: bool = False
    fork_m: float | None = None
    margin_share: float = 1.0
    reserve_used: float = 0.0
    hoped_m: float | None = None
    is_out: bool = False
    planning: Planning | None = None
    camps: list[CampChoice] | None = None
    loop_counts: list[LoopCount] = field(default_factory=list)
    warnings: tuple[StoredMessage, ...] = ()
    shortfall: StoredMessage | None = None
    refusal: StoredMessage | None = None


@dataclass(frozen=True, eq=False)
class Decision:
    """The fields of a `Plan`, as it was made at `time_s` with the car at `distance_m`, and the `choices` behind it.

    `failure` says why the last attempt to plan again failed, if it did.
    """

    time_s: float = -math.inf
    distance_m: float = 0.0
    end_m: StoredArray = field(default_factory=lambda: np.zeros(1))
    speed: StoredArray = field(default_factory=lambda: np.full(1, _UNPLANNED_SPEED))
    overrun_s: dict[int, float] = field(default_factory=dict)
    stand_s: dict[float, float] = field(default_factory=dict)
    camp_m: dict[int, float] = field(default_factory=dict)
    dip: Dip | None = None
    retire_m: float = math.inf
    choices: Choices = Choices()
    failure: StoredMessage | None = None

    @classmethod
    def of(cls, case: Case, plan: Plan, choices: Choices) -> "Decision":
        return cls(
            time_s=case.start.time_s,
            distance_m=case.start.distance_m,
            end_m=plan.end_m,
            speed=plan.speed,
            overrun_s=dict(plan.overrun_s),
            stand_s=dict(plan.stand_s),
            camp_m=dict(plan.camp_m),
            dip=plan.dip,
            retire_m=plan.retire_m,
            choices=choices,
        )

    def continue_in(self, case: Case) -> Plan:
        """Return the rest of the plan, for a car that has gone on to the start of `case`."""
        here_m = case.start.distance_m
        stand_s = {at_m: seconds for at_m, seconds in self.stand_s.items() if at_m >= here_m}
        for at_m, seconds in self.stand_s.items():
            if max(abs(at_m - self.distance_m), abs(at_m - here_m)) < _AT_A_STAND_M:  # The car has begun this stand.
                stood_s = case.calendar.race_clock(case.start.time_s) - case.calendar.race_clock(self.time_s)
                stand_s.pop(at_m, None)
                stand_s[max(at_m, here_m)] = max(seconds - max(stood_s, 0.0), 0.0)
        # A car that is a little past tonight's camp, by its own reckoning, is really at it.
        camp_m = {day: max(at_m, here_m) for day, at_m in self.camp_m.items() if at_m > here_m - PAST_A_CAMP_M}
        plan = Plan(self.end_m, self.speed, self.overrun_s, stand_s, camp_m, self.dip)
        return replace(plan, retire_m=self.retire_m) if self.retire_m >= here_m else plan
