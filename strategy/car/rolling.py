"""Rolling resistance against speed."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from strategy.car.measured import Measured, Points, as_keys, check_paired, sort_and_average
from strategy.files.columns import Column
from strategy.files.spec import KeyProblem, Positive
from strategy.files.table import read_table
from strategy.files.units import KILOMETRES_PER_HOUR
from strategy.units import KMH, Array

RATED_KMH = 80.0  # `car.crr` is the figure at this speed, which is near a race's cruise.
_FASTEST_KMH = 300.0
_LEAST_CRR = 0.0003  # below the best racing tyre's
_MOST_CRR = 0.05  # above a road car's on gravel
_LEAST_SPAN_KMH = 10.0  # A slope from a narrower table would be mostly noise.

_SPEED = Column("speed_kmh", ("speed", "velocity", "v"), KILOMETRES_PER_HOUR)
_COEFFICIENT = Column("crr", ("crr", "rolling resistance coefficient", "rolling resistance", "rrc", "cr"))


class RollingTable(Measured):
    """The `[car.crr_by_speed]` table."""

    KEY = "car.crr_by_speed"
    POINTS = ("speed_kmh", "crr")

    speed_kmh: tuple[Annotated[float, Field(strict=True, ge=0, le=_FASTEST_KMH)], ...] = ()
    crr: tuple[Positive, ...] = ()

    @property
    def rated_crr(self) -> float:
        return float(self._crr_at(np.array(RATED_KMH)))

    def share(self, speed: Array) -> Array:
        """Return Crr(speed) / Crr(80 km/h), for speeds in m/s."""
        return self._crr_at(speed / KMH) / self.rated_crr

    def _crr_at(self, speed_kmh: Array) -> Array:
        """Interpolate Crr. Above the table it rises at the table's mean slope, so that speed does not look cheap."""
        fastest = self.speed_kmh[-1]
        rise = max((self.crr[-1] - self.crr[0]) / (fastest - self.speed_kmh[0]), 0.0)
        return np.asarray(np.interp(speed_kmh, self.speed_kmh, self.crr) + rise * np.maximum(speed_kmh - fastest, 0))

    def _read(self, path: Path) -> Points:
        table = read_table(path, (_SPEED, _COEFFICIENT), self._notes, self, self.KEY)
        speed_kmh = table.numbers("speed_kmh", 0, _FASTEST_KMH)
        return as_keys(speed_kmh=speed_kmh, crr=table.numbers("crr", _LEAST_CRR, _MOST_CRR))

    def _check_points(self) -> Points:
        check_paired("speed_kmh", self.speed_kmh, "crr", self.crr)
        for crr in self.crr:
            if not _LEAST_CRR <= crr <= _MOST_CRR:
                text = "has {crr:g}, and a tyre's is {least:g} to {most:g}. Give the force over the weight."
                raise KeyProblem("crr", "crr_implausible", text, crr=crr, least=_LEAST_CRR, most=_MOST_CRR)
        speed_kmh, crrs = sort_and_average("speed_kmh", np.array(self.speed_kmh), np.array(self.crr))
        if np.ptp(speed_kmh) < _LEAST_SPAN_KMH:
            text = "spans under {least_kmh:g} km/h. Add speeds, or give car.crr alone."
            raise KeyProblem("speed_kmh", "speeds_too_close", text, least_kmh=_LEAST_SPAN_KMH)
        return as_keys(speed_kmh=speed_kmh, crr=crrs)
