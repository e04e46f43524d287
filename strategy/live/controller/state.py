"""What the controller carries from one piece of advice to the next. It is kept in the journal."""

import math
from dataclasses import dataclass, field

import numpy as np

from strategy.live.controller.appointments import Appointment
from strategy.live.controller.trim import Slack
from strategy.race.plan import Dip, Plan
from strategy.race.summary import CampChoice, LoopCount, Planning
from strategy.rules.layout import Choice
from strategy.telemetry.estimator.stored import StoredArray, StoredMessage
from strategy.units import KMH

_UNPLANNED_SPEED = 60 * KMH


@dataclass(eq=False)
class ControllerState:
    """The plan as it has been trimmed, for the `loops` that were chosen with it, and how it stood when it was made.

    `given_up` are the places on the route of stops that cannot be reached before they close. `failure` is why the last
    re-plan failed, `refusal` why it does not use the team's camp, and `inputs` names the case and the notes that it was
    made for. `decided_m` is the last place for which it weighed one more loop.
    """

    end_m: StoredArray = field(default_factory=lambda: np.zeros(1))
    speed: StoredArray = field(default_factory=lambda: np.full(1, _UNPLANNED_SPEED))
    overrun_s: dict[int, float] = field(default_factory=dict)
    stand_s: dict[float, float] = field(default_factory=dict)
    camp_m: dict[int, float] = field(default_factory=dict)
    dip: Dip | None = None
    loops: Choice | None = None
    appointments: list[Appointment] = field(default_factory=list)
    made_s: float = -math.inf
    made_for_day: int = 0
    decided_m: float | None = None
    was_legal: bool = False
    slack: Slack = field(default_factory=Slack)
    trimmed_by: float = 0.0
    given_up: tuple[float, ...] = ()
    called_kmh: float | None = None
    planning: Planning | None = None
    camps: list[CampChoice] | None = None
    loop_counts: list[LoopCount] = field(default_factory=list)
    notes: tuple[StoredMessage, ...] = ()
    failure: StoredMessage | None = None
    refusal: StoredMessage | None = None
    inputs: str = ""

    @property
    def plan(self) -> Plan:
        return Plan(self.end_m, self.speed, self.overrun_s, self.stand_s, self.camp_m, self.dip)

    def hold(self, plan: Plan) -> None:
        self.end_m, self.speed = plan.end_m, plan.speed
        self.overrun_s, self.stand_s, self.camp_m = dict(plan.overrun_s), dict(plan.stand_s), dict(plan.camp_m)
        self.dip = plan.dip
