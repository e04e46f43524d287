"""Changes to the pack during the race: series groups that die or are bypassed, and modules that are swapped.

Charge cannot jump. So when the voltage steps and the current does not explain it, the cells have changed. A step of a
whole number of groups' voltage is taken for groups that were lost, and any other step for a pack with another charge.
Until the strategist says which it was, the SoC's band covers both. But modules cannot be swapped in a moving car.
"""

import math
from dataclasses import dataclass, replace

from strategy.car.battery import Battery
from strategy.case.case import Case

_WHOLE_SIGMAS = 3.0
_SETTLED_SIGMAS = 2.0
_SURE_SHARE = 0.25  # of a group's voltage. A prediction that is vaguer than this cannot count groups.


@dataclass(frozen=True)
class VoltageStep:
    """A step of `volts` that nobody has explained. It is about `groups` lost, or else that is 0.

    `time_s` is the last moment before it. `other_soc` is what the explanation that was not taken would add to the SoC.
    `is_other_possible` is false if that explanation is a swap, and the car did not halt.
    """

    time_s: float
    volts: float
    groups: int
    other_soc: float
    is_other_possible: bool


@dataclass(frozen=True)
class Residual:
    """The voltage less its prediction. `group_v` is one group's voltage, and `soc` is the residual as an SoC.

    `count_sd_v` is the prediction's standard deviation, and `noise_v` is the reading's. The residual `has_jumped` if it
    was seen to come between one row and the next. No error of the count does that, however vague the prediction is.
    """

    volts: float
    count_sd_v: float
    noise_v: float
    group_v: float
    soc: float
    has_jumped: bool

    @property
    def sd_v(self) -> float:
        return math.hypot(self.count_sd_v, self.noise_v)


@dataclass
class Cells:
    """How the pack differs from the case's. `told_out` more groups are out of the series, and `suspected_out` may be.

    `capacity` is a share of the case's. `last_v` is the voltage's last residual, and `quiet_v` the last that had
    settled and was not far off. That was in the step that began at `quiet_s`, with a drop of `quiet_drop_v` under load.
    `may_have_halted` is true if the car has stood, or has not been heard, since then.
    `jump_v` is the voltage's latest jump from one row to the next, which was in the step that ended at `jump_s`.
    """

    told_out: int = 0
    suspected_out: int = 0
    capacity: float = 1.0
    step: VoltageStep | None = None
    quiet_s: float = 0.0
    quiet_v: float = 0.0
    quiet_drop_v: float = 0.0
    may_have_halted: bool = False
    last_v: float = 0.0
    jump_v: float = 0.0
    jump_s: float = 0.0

    @property
    def groups_out(self) -> int:
        return self.told_out + self.suspected_out

    @property
    def doubt_soc(self) -> float:
        """What another possible explanation of a step in the voltage would add to the SoC."""
        return self.step.other_soc if self.step and self.step.is_other_possible else 0.0

    def change_battery(self, battery: Battery) -> Battery:
        """Return the case's `battery` as it is now."""
        cell = battery.cell.model_copy(update={"capacity_ah": battery.cell.capacity_ah * self.capacity})
        bypassed = min(max(battery.bypassed + self.groups_out, 0), battery.series - 1)
        return battery.model_copy(update={"bypassed": bypassed, "cell": cell})

    def count_working(self, battery: Battery) -> int:
        """Return how many series groups of the case's `battery` still work."""
        return battery.series - self.change_battery(battery).bypassed

    def change_case(self, case: Case) -> Case:
        """Return `case` with the pack as it is now."""
        car = case.car.model_copy(update={"battery": self.change_battery(case.car.battery)})
        return replace(case, spec=case.spec.model_copy(update={"car": car}))

    def settle_soc(self) -> None:
        """Drop the doubt about the SoC, since the strategist has given it. A doubt about the groups stays."""
        self.step = replace(self.step, other_soc=0.0) if self.step and self.suspected_out else None

    def is_step(self, residual: Residual) -> bool:
        """Return whether most of the residual has come at once, and not by a drift of the count."""
        return abs(self.quiet_v) <= abs(residual.volts) / 2

    def has_settled(self, residual: Residual) -> bool:
        """Return whether the residual is about the same as the last one."""
        return abs(residual.volts - self.last_v) <= _SETTLED_SIGMAS * residual.sd_v

    def explain(self, battery: Battery, residual: Residual) -> bool:
        """Explain a residual that is far off for the second time. Return whether the SoC should follow the voltage."""
        groups = round(-residual.volts / residual.group_v)
        is_whole = abs(residual.volts + groups * residual.group_v) < _WHOLE_SIGMAS * residual.sd_v
        if not (is_whole and 0 <= battery.bypassed + self.groups_out + groups < battery.series):
            groups = 0
        is_sure = residual.has_jumped or residual.count_sd_v < _SURE_SHARE * residual.group_v
        if is_sure and not groups and not self.has_settled(residual):
            return False  # A group may be dying, so wait until the voltage has settled.
        if not (self.is_step(residual) and (is_sure or groups)):
            return True  # The count has drifted.

        is_group_lost = bool(groups) and is_sure
        other_soc = residual.soc if is_group_lost else -residual.soc
        is_other_possible = self.may_have_halted or not is_group_lost
        self.step = VoltageStep(self.quiet_s, residual.volts, groups, other_soc, is_other_possible)
        if is_group_lost:
            self.suspected_out += groups
            if not self.suspected_out:  # The voltage is back where the strategist said it should be.
                self.step = None
        return not is_group_lost
