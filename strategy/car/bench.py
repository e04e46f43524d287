"""A motor's losses, fitted to points from a test bench."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, StrictBool

from strategy.car.measured import Measured, Points, as_keys, check_paired
from strategy.car.percent import fractions
from strategy.files.columns import Column
from strategy.files.spec import Fraction, KeyProblem, Number, Positive
from strategy.files.table import read_table
from strategy.files.units import AMPS, VOLTS, WATTS
from strategy.units import Array

RPM = 2 * math.pi / 60
# Bearings and hysteresis lose as the speed, eddy currents as its square, and windage as its cube.
Exponent = Annotated[float, Field(strict=True, ge=1, le=3)]
USUAL_EXPONENT = 2.0
_EXPONENTS = np.linspace(1, 3, 201)
_FEWEST_POINTS = 4
_LEAST_SPEED_RANGE, _LEAST_TORQUE_RANGE = 1.3, 1.5  # highest over lowest, for each part of the loss to show
_POOR_ERROR, _REFUSED_ERROR = 0.015, 0.05  # RMS, of the input; a good bench reads to 0.005
_MOST_EFFICIENCY = 1.005  # what a meter's error may make of a very good motor
_LEAST_BEST_EFFICIENCY = 0.6
_MOST_RPM, _MOST_NM, _MOST_W = 20_000.0, 2000.0, 1e5

_SPEED_UNITS = {"rpm": 1.0, "min1": 1.0, "1min": 1.0, "rmin": 1.0, "rads": 1 / RPM}
_TORQUE_UNITS = {"nm": 1.0, "mnm": 0.001, "ncm": 0.01, "kgfcm": 0.0980665, "kgcm": 0.0980665, "kgfm": 9.80665}
_COLUMNS = (
    Column(
        "speed_rpm",
        ("speed", "motor speed", "rotation speed", "revolutions", "rpm", "omega", "n"),
        {unit: (size, 0.0) for unit, size in _SPEED_UNITS.items()},
        implied={"rpm": "rpm"},
    ),
    Column("torque_nm", ("torque", "t"), {unit: (size, 0.0) for unit, size in _TORQUE_UNITS.items()}, assumed="Nm"),
    Column("input_w", ("input power", "input", "power in", "p in", "electrical power", "dc power"), WATTS),
    Column("efficiency", ("efficiency", "efficiency percent", "efficiency pct", "eff", "eta", "η")),
    Column("input_v", ("input voltage", "dc voltage", "bus voltage", "voltage"), VOLTS),
    Column("input_a", ("input current", "dc current", "bus current", "current"), AMPS),
)


@dataclass(frozen=True)
class Losses:
    """loss = copper T^2 + spin_w (w / spin_rad_s)^exponent. `residual_w` is the law less the bench, at each point."""

    copper: float
    spin_w: float
    spin_rad_s: float
    exponent: float
    residual_w: Array


class Bench(Measured):
    """Speed and torque are the wheel's. The input is the controller's if `includes_controller`, or else the motor's."""

    KEY = "car.drive.bench"
    POINTS = ("speed_rpm", "torque_nm", "input_w", "efficiency")

    speed_rpm: tuple[Number, ...] = ()
    torque_nm: tuple[Number, ...] = ()
    input_w: tuple[Number, ...] = ()
    efficiency: tuple[Fraction, ...] = ()
    includes_controller: StrictBool = True
    wheel_radius_m: Positive | None = None
    spin_loss_exponent: Exponent | None = None

    def fit(self) -> tuple[Losses, list[str]]:
        """The losses, and what the user should know of them. Raises `KeyProblem` if the law cannot follow the bench."""
        speed, torque, input_w = np.array(self.speed_rpm) * RPM, np.array(self.torque_nm), np.array(self.input_w)
        shows_exponent = speed.max() >= _LEAST_SPEED_RANGE * speed.min()
        held = self.spin_loss_exponent or (None if shows_exponent else USUAL_EXPONENT)
        # A meter's error grows with the power. Idle points would then count for too much, so there is a least.
        scale_w = np.maximum(input_w, np.median(input_w))
        fits = [_fit_losses(speed, torque, input_w, scale_w, exponent) for exponent in ([held] if held else _EXPONENTS)]
        losses = min(fits, key=lambda fit: _rms(fit.residual_w / scale_w))
        miss, worst = _rms(losses.residual_w / scale_w), int(np.abs(losses.residual_w).argmax())
        misfit = (
            f"misses the {len(speed)} points by {_rms(losses.residual_w):.1f} W RMS, or {miss:.1%} of the input, and at "
            f"worst by {abs(losses.residual_w[worst]):.1f} W, at {speed[worst] / RPM:.0f} rpm and {torque[worst]:g} Nm"
        )
        if miss > _REFUSED_ERROR:
            raise KeyProblem("bench", f"no motor fits: the best {misfit}. Check that point, and the units.")
        notes = [
            f"{self.KEY}: the fitted loss is {losses.copper:.3g} W/Nm2 x torque^2 + {losses.spin_w:.3g} W x "
            f"(speed / {losses.spin_rad_s / RPM:.0f} rpm)^{losses.exponent:.3g}. It {misfit}."
        ]
        if miss > _POOR_ERROR:
            notes.append(f"{self.KEY}: that is a poor fit. Look for a false point, or for two modes in one table.")
        if held and not self.spin_loss_exponent:
            notes.append(
                f"{self.KEY}: the speeds are too close to show how the spin loss grows, so its exponent is taken "
                f"as {held:g}. Add points at another speed, or set spin_loss_exponent."
            )
        return losses, notes

    def _read(self, path: Path) -> Points:
        table = read_table(path, _COLUMNS, self._notes, self, self.KEY)
        points = {
            "speed_rpm": table.numbers("speed_rpm", -_MOST_RPM, _MOST_RPM),
            "torque_nm": table.numbers("torque_nm", -_MOST_NM, _MOST_NM),
        }
        if "input_w" not in table and "efficiency" in table:
            efficiency = fractions(table, "efficiency", 100)
            # No motor is 1% efficient at its best, so these are percentages that do not say so.
            return as_keys(**points, efficiency=efficiency / 100 if np.median(efficiency) > 1 else efficiency)
        if "input_w" not in table and "input_v" in table and "input_a" in table:
            return as_keys(**points, input_w=table.numbers("input_v", 0, 1000) * table.numbers("input_a", -1000, 1000))
        return as_keys(**points, input_w=table.numbers("input_w", -_MOST_W, _MOST_W))

    def _check_points(self) -> Points:
        """With efficiencies turned into inputs."""
        if bool(self.input_w) == bool(self.efficiency):
            raise KeyProblem("input_w", "or efficiency is needed for each point. Give one of the two, or a file.")
        name = "input_w" if self.input_w else "efficiency"
        for other in ("torque_nm", name):
            check_paired("speed_rpm", self.speed_rpm, other, getattr(self, other), _FEWEST_POINTS)
        rpm, torque, given = np.array([self.speed_rpm, self.torque_nm, getattr(self, name)])
        # An efficiency says nothing of the loss when there is no output.
        driving = (rpm > 0) & (given > 0) & (torque >= 0 if self.input_w else torque > 0)
        if not driving.all():
            self._notes.append(f"{self.KEY}: {(~driving).sum()} points that stall, idle or brake are left out.")
        rpm, torque, given = rpm[driving], torque[driving], given[driving]
        if len(rpm) < _FEWEST_POINTS or torque.max() <= _LEAST_TORQUE_RANGE * torque.min():
            raise KeyProblem("torque_nm", f"needs {_FEWEST_POINTS} driving points, from light load to heavy. Add more.")
        output_w = torque * rpm * RPM
        input_w = given if self.input_w else output_w / given
        best = int((output_w / input_w).argmax())
        if not _LEAST_BEST_EFFICIENCY <= (efficiency := output_w[best] / input_w[best]) <= _MOST_EFFICIENCY:
            raise KeyProblem(
                name,
                f"makes the motor {efficiency:.0%} efficient at its best, at {rpm[best]:g} rpm and "
                f"{torque[best]:g} Nm. Check that point, and the units.",
            )
        return as_keys(speed_rpm=rpm, torque_nm=torque, input_w=input_w) | {"efficiency": ()}


def _fit_losses(speed: Array, torque: Array, input_w: Array, scale_w: Array, exponent: float) -> Losses:
    """With the exponent held, the law is linear in its two sizes, and neither may be negative."""
    from scipy.optimize import nnls  # It is slow to import, and most cars have no bench.

    spin_rad_s, loss_w = float(np.median(speed)), input_w - torque * speed
    parts = np.column_stack([torque**2, (speed / spin_rad_s) ** exponent])
    sizes = nnls(parts / scale_w[:, None], loss_w / scale_w)[0]
    return Losses(float(sizes[0]), float(sizes[1]), spin_rad_s, round(float(exponent), 2), parts @ sizes - loss_w)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
