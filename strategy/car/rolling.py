"""Rolling resistance against speed."""

import numpy as np

from strategy.files.spec import Number, Spec
from strategy.units import KMH, Array

RATED_KMH = 80.0  # `car.crr` is the figure at this speed, which is near a race's cruise.


class RollingTable(Spec):
    speed_kmh: tuple[Number, ...]
    crr: tuple[Number, ...]

    @property
    def rated_crr(self) -> float:
        return float(self._crr_at(np.array(RATED_KMH)))

    def share(self, speed: Array) -> Array:
        """Of the Crr at the rated speed."""
        return self._crr_at(speed / KMH) / self.rated_crr

    def _crr_at(self, speed_kmh: Array) -> Array:
        """Above the table it goes on rising as it did from end to end, or else high speeds would look cheap."""
        slowest, fastest = self.speed_kmh[0], self.speed_kmh[-1]
        rise = max((self.crr[-1] - self.crr[0]) / (fastest - slowest), 0.0)
        return np.asarray(np.interp(speed_kmh, self.speed_kmh, self.crr) + rise * np.maximum(speed_kmh - fastest, 0))
