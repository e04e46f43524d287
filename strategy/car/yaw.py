"""Drag against yaw, which is the angle between the car's nose and the apparent wind."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from strategy.car.measured import Measured, Points, as_keys, check_paired, mirror_angles
from strategy.files.columns import Column
from strategy.files.spec import KeyProblem
from strategy.files.table import read_table
from strategy.files.units import DEGREES
from strategy.messages import Message, add_context
from strategy.units import Array, Mask

# Beyond the table, its difference from the plain law fades over these angles. A sail stalls, so a gain is soon lost.
_GAIN_FADES_DEG = 15.0
_LOSS_FADES_DEG = 90.0
_MOST_M2 = 20.0  # A whole solar car, side-on, has under 5.
_HEAD_ON_M2 = (0.02, 2.0)
_MOST_SHARE = 5.0  # Side-on a car has many times its CdA, but little of that force lies along it.
_MOST_LIFT_M2 = 8.0  # a whole side at a wing's best: thrust is at most this times the sine of the yaw
_FROM_BEHIND_DEG = 160.0
_RACING_YAW_DEG = 15.0  # At 90 km/h, a crosswind of 5 m/s makes 11 degrees.

_YAW = Column("yaw_deg", ("yaw angle", "yaw", "wind angle", "angle", "beta"), DEGREES)
_CDA = Column("cda_m2", ("cda", "drag area", "cxa", "scx"))


class YawTable(Measured):
    """The `[car.cda_by_yaw]` table. Yaw is positive for wind from the right.

    `force` and `airspeed` say which force and which speed the CdA was worked out from.
    """

    KEY = "car.cda_by_yaw"
    POINTS = ("yaw_deg", "cda_m2")
    REQUIRED_CHOICES: ClassVar = {
        "force": '"along_car" if the table has the force that holds the car back, '
        'or "along_wind" if it has the force along the wind',
        "airspeed": '"whole" if its CdA goes with the whole wind that the car feels, as in a tunnel, '
        'or "along_road" if with only the part along the road',
    }

    yaw_deg: tuple[Annotated[float, Field(strict=True, ge=-360, le=360)], ...] = ()
    cda_m2: tuple[Annotated[float, Field(strict=True, ge=-_MOST_M2, le=_MOST_M2)], ...] = ()
    force: Literal["along_car", "along_wind"]
    airspeed: Literal["whole", "along_road"]

    @property
    def head_on_m2(self) -> float:
        return float(np.interp(0.0, self.yaw_deg, self.cda_m2))

    def share(self, yaw_deg: Array) -> Array:
        """Return the force against the car's motion, as a share of what the same apparent wind gives head-on."""
        measured_deg = np.clip(yaw_deg, self.yaw_deg[0], self.yaw_deg[-1])
        added = self._measured_share(measured_deg) - _plain_share(measured_deg)
        fades_deg = np.where(added < 0, _GAIN_FADES_DEG, _LOSS_FADES_DEG)
        left = np.maximum(1 - np.abs(yaw_deg - measured_deg) / fades_deg, 0)
        return np.asarray(_plain_share(yaw_deg) + added * left)

    def _measured_share(self, yaw_deg: Array) -> Array:
        """Convert the table's CdA, whichever way it was defined, to what `share` returns."""
        share = np.interp(yaw_deg, self.yaw_deg, self.cda_m2) / self.head_on_m2
        along = np.cos(np.radians(yaw_deg))
        if self.force == "along_wind":
            return np.asarray(share * along if self.airspeed == "whole" else share * along**3)
        return np.asarray(share if self.airspeed == "whole" else share * along * np.abs(along))

    def _read(self, path: Path) -> Points:
        table = read_table(path, (_YAW, _CDA), self._notes, self, self.KEY)
        return as_keys(yaw_deg=table.numbers("yaw_deg", -360, 360), cda_m2=table.numbers("cda_m2", -_MOST_M2, _MOST_M2))

    def _check_points(self) -> Points:
        check_paired("yaw_deg", self.yaw_deg, "cda_m2", self.cda_m2)
        yaw_deg, cda_m2 = mirror_angles("yaw_deg", np.array(self.yaw_deg), np.array(self.cda_m2))
        if np.abs(yaw_deg).min() > 0 or len(yaw_deg) < 2:
            text = "needs 0, which is head-on, and another angle. Add what it lacks."
            raise KeyProblem("yaw_deg", "yaw_lacks_head_on", text)
        first_deg = np.abs(yaw_deg[yaw_deg != 0]).min()
        if first_deg > _RACING_YAW_DEG:
            text = (
                "car.cda_by_yaw has no point between 0 and {first_deg:g} degrees, where nearly all of a race is "
                "driven. The straight line between them may be far out."
            )
            self._notes.append(Message("yaw_lacks_small_angles", text, first_deg=first_deg))
        points = as_keys(yaw_deg=yaw_deg, cda_m2=cda_m2)
        self.model_copy(update=points)._check_forces()
        return points

    def _check_forces(self) -> None:
        low, high = _HEAD_ON_M2
        if not low <= self.head_on_m2 <= high:
            text = "is {m2:g} head-on, and a solar car's is {low:g} to {high:g}. Give areas in m2, positive for drag."
            raise KeyProblem("cda_m2", "cda_implausible", text, m2=self.head_on_m2, low=low, high=high)
        yaw_deg = np.array(self.yaw_deg)
        cda_m2 = np.array(self.cda_m2)
        share = self._measured_share(yaw_deg)

        def refuse(wrong: Mask, problem: Message) -> None:
            if wrong.any():
                text = "is {m2:g} at {yaw_deg:g} degrees, {problem}"
                raise KeyProblem("cda_m2", add_context(problem, text, m2=cda_m2[wrong][-1], yaw_deg=yaw_deg[wrong][-1]))

        hint = 'If the table has the force along the wind, set force = "along_wind".'
        if self.force == "along_wind":
            text = 'but no drag along the wind is negative. Set force = "along_car".'
            refuse(cda_m2 < 0, Message("negative_drag", text))
        else:
            refuse(share > _MOST_SHARE, Message("too_much_drag", "too much for a force along the car. " + hint))
        drag_from_behind = (np.abs(yaw_deg) >= _FROM_BEHIND_DEG) & (share > 0)
        text = "so a wind from behind would slow the car. Check its sign. " + hint
        refuse(drag_from_behind, Message("tailwind_drags", text))
        most_thrust_m2 = _MOST_LIFT_M2 * np.abs(np.sin(np.radians(yaw_deg)))
        too_much_thrust = (np.abs(yaw_deg) < 90) & (-share * self.head_on_m2 > most_thrust_m2)
        refuse(too_much_thrust, Message("too_much_thrust", "more thrust than any sail gives. Check it."))


def _plain_share(yaw_deg: Array) -> Array:
    """Return cos(yaw) |cos(yaw)|: the share for a car that feels only the wind's part along the road."""
    along = np.cos(np.radians(yaw_deg))
    return np.asarray(along * np.abs(along))
