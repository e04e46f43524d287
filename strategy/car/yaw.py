"""Drag against yaw: the angle between the nose and the wind that the car feels."""

from typing import Literal

import numpy as np

from strategy.files.spec import Number, Spec
from strategy.units import Array

# Beyond the table, what it adds to the plain law dies away over these angles. A sail stalls, so a gain is soon lost.
_GAIN_FADES_DEG, _LOSS_FADES_DEG = 15.0, 90.0


class YawTable(Spec):
    """Yaw is positive for wind from the right. `force` and `airspeed` say what the CdA was worked out from."""

    yaw_deg: tuple[Number, ...]
    cda_m2: tuple[Number, ...]
    force: Literal["along_car", "along_wind"]
    airspeed: Literal["whole", "along_road"]

    @property
    def head_on_m2(self) -> float:
        return float(np.interp(0.0, self.yaw_deg, self.cda_m2))

    def share(self, yaw_deg: Array) -> Array:
        """The force against the car's motion, over what the same whole wind would give head-on."""
        measured_deg = np.clip(yaw_deg, self.yaw_deg[0], self.yaw_deg[-1])
        added = self._measured_share(measured_deg) - _plain_share(measured_deg)
        fades_deg = np.where(added < 0, _GAIN_FADES_DEG, _LOSS_FADES_DEG)
        left = np.maximum(1 - np.abs(yaw_deg - measured_deg) / fades_deg, 0)
        return np.asarray(_plain_share(yaw_deg) + added * left)

    def _measured_share(self, yaw_deg: Array) -> Array:
        share = np.interp(yaw_deg, self.yaw_deg, self.cda_m2) / self.head_on_m2
        along = np.cos(np.radians(yaw_deg))
        if self.airspeed == "whole":
            return np.asarray(share * along if self.force == "along_wind" else share)
        share = share * along * np.abs(along)
        return np.asarray(share * np.abs(along) if self.force == "along_wind" else share)


def _plain_share(yaw_deg: Array) -> Array:
    """A car without a table feels only the wind's part along the road."""
    along = np.cos(np.radians(yaw_deg))
    return np.asarray(along * np.abs(along))
