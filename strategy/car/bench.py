"""A motor's losses, fitted to points from a test bench."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBool

from strategy.car.bench_map import unfold_map
from strategy.car.measured import Measured, Points, as_keys, check_paired, read_fractions
from strategy.files.columns import Column
from strategy.files.spec import Fraction, KeyProblem, Number, Positive
from strategy.files.table import build_table, read_layout
from strategy.files.text import read_bytes
from strategy.files.units import AMPS, VOLTS, WATTS
from strategy.messages import Message
from strategy.units import Array

RPM = 2 * math.pi / 60
# Bearings and hysteresis lose as the speed, eddy currents as its square, and windage as its cube.
Exponent = Annotated[float, Field(strict=True, ge=1, le=3)]
USUAL_EXPONENT = 2.0
_EXPONENTS = np.linspace(1, 3, 201)
_FEWEST_POINTS = 4
# The highest point over the lowest. A smaller range cannot show how the loss changes.
_LEAST_SPEED_RANGE = 1.3
_LEAST_TORQUE_RANGE = 1.5
# The RMS residual as a share of the input power. A good bench reads to 0.005.
_POOR_ERROR = 0.015
_REFUSED_ERROR = 0.05
_MOST_EFFICIENCY = 1.005  # what a meter's error may make of a very good motor
_LEAST_BEST_EFFICIENCY = 0.6
_MOST_RPM = 20_000.0
_MOST_NM = 2000.0
_MOST_W = 1e5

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
    """A fitted law: loss in W = copper T^2 + spin_w (w / spin_rad_s)^exponent, with T in Nm and w in rad/s.

    `residual_w` is the law's loss minus the measured loss, at each point.
    """

    copper: float
    spin_w: float
    spin_rad_s: float
    exponent: float
    residual_w: Array


class Bench(Measured):
    """The `[car.drive.bench]` table. Speed and torque are those of the wheel.

    The input power is the controller's if `includes_controller`, and otherwise the motor's.
    """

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
        """Fit the losses by weighted least squares, and return them with notes for the user.

        Raise `KeyProblem` if the law cannot follow the points.
        """
        speed = np.array(self.speed_rpm) * RPM
        torque = np.array(self.torque_nm)
        input_w = np.array(self.input_w)
        assumes_exponent = self.spin_loss_exponent is None and speed.max() < _LEAST_SPEED_RANGE * speed.min()
        fixed_exponent = USUAL_EXPONENT if assumes_exponent else self.spin_loss_exponent
        exponents = [fixed_exponent] if fixed_exponent else _EXPONENTS
        # A meter's error grows with the power. The floor stops idle points from counting for too much.
        scale_w = np.maximum(input_w, np.median(input_w))
        fits = [_fit_losses(speed, torque, input_w, scale_w, exponent) for exponent in exponents]
        losses = min(fits, key=lambda fit: _rms(fit.residual_w / scale_w))
        error = _rms(losses.residual_w / scale_w)
        misfit = self._describe_residuals(losses.residual_w, error)
        if error > _REFUSED_ERROR:
            text = "no motor fits: the best {misfit}. Check that point, and the units."
            raise KeyProblem("bench", "bench_fits_no_motor", text, misfit=misfit)
        text = (
            "car.drive.bench: the fitted loss is {copper:.3g} W/Nm2 x torque^2 + {spin_w:.3g} W x "
            "(speed / {spin_rpm:.0f} rpm)^{exponent:.3g}. It {misfit}."
        )
        law: dict[str, Any] = {"copper": losses.copper, "spin_w": losses.spin_w, "exponent": losses.exponent}
        notes: list[str] = [Message("bench_fitted", text, **law, spin_rpm=losses.spin_rad_s / RPM, misfit=misfit)]
        if error > _POOR_ERROR:
            text = "car.drive.bench: that is a poor fit. Look for a false point, or for two modes in one table."
            notes.append(Message("bench_fit_poor", text))
        if assumes_exponent:
            text = (
                "car.drive.bench: the speeds are too close to show how the spin loss grows, so its exponent is taken "
                "as {exponent:g}. Add points at another speed, or set spin_loss_exponent."
            )
            notes.append(Message("bench_exponent_assumed", text, exponent=USUAL_EXPONENT))
        return losses, notes

    def _describe_residuals(self, residual_w: Array, error: float) -> Message:
        worst = int(np.abs(residual_w).argmax())
        return Message(
            "bench_residuals",
            "misses the {points} points by {rms_w:.1f} W RMS, or {error:.1%} of the input, and at "
            "worst by {worst_w:.1f} W, at {speed_rpm:.0f} rpm and {torque_nm:g} Nm",
            points=len(residual_w),
            rms_w=_rms(residual_w),
            error=error,
            worst_w=abs(residual_w[worst]),
            speed_rpm=self.speed_rpm[worst],
            torque_nm=self.torque_nm[worst],
        )

    def _read(self, path: Path) -> Points:
        layout = read_layout(read_bytes(path), path, _COLUMNS, self._notes, self, self.KEY)
        table = build_table(path, unfold_map(layout, path), _COLUMNS, self._notes, self, self.KEY)
        points = {
            "speed_rpm": table.numbers("speed_rpm", -_MOST_RPM, _MOST_RPM),
            "torque_nm": table.numbers("torque_nm", -_MOST_NM, _MOST_NM),
        }
        if "input_w" not in table and "efficiency" in table:
            efficiency = read_fractions(table, "efficiency", 100)
            # No motor is 1% efficient at its best, so these are percentages that do not say so.
            return as_keys(**points, efficiency=efficiency / 100 if np.median(efficiency) > 1 else efficiency)
        if "input_w" not in table and "input_v" in table and "input_a" in table:
            return as_keys(**points, input_w=table.numbers("input_v", 0, 1000) * table.numbers("input_a", -1000, 1000))
        return as_keys(**points, input_w=table.numbers("input_w", -_MOST_W, _MOST_W))

    def _check_points(self) -> Points:
        """Return the points at which the motor drives, with any efficiencies turned into input powers."""
        if bool(self.input_w) == bool(self.efficiency):
            text = "or efficiency is needed for each point. Give one of the two, or a file."
            raise KeyProblem("input_w", "bench_lacks_input", text)
        name = "input_w" if self.input_w else "efficiency"
        for other in ("torque_nm", name):
            check_paired("speed_rpm", self.speed_rpm, other, getattr(self, other), _FEWEST_POINTS)
        points = np.array([self.speed_rpm, self.torque_nm, getattr(self, name)])
        rpm, torque, given = points
        # An efficiency says nothing of the loss when there is no output.
        driving = (rpm > 0) & (given > 0) & (torque >= 0 if self.input_w else torque > 0)
        if not driving.all():
            text = "car.drive.bench: {points} points that stall, idle or brake are left out."
            self._notes.append(Message("bench_points_left_out", text, points=(~driving).sum()))
        rpm, torque, given = points[:, driving]
        if len(rpm) < _FEWEST_POINTS or torque.max() <= _LEAST_TORQUE_RANGE * torque.min():
            text = "needs {fewest} driving points, from light load to heavy. Add more."
            raise KeyProblem("torque_nm", "bench_loads_too_few", text, fewest=_FEWEST_POINTS)
        output_w = torque * rpm * RPM
        input_w = given if self.input_w else output_w / given
        efficiency = output_w / input_w
        best = int(efficiency.argmax())
        if not _LEAST_BEST_EFFICIENCY <= efficiency[best] <= _MOST_EFFICIENCY:
            text = (
                "makes the motor {best:.0%} efficient at its best, at {rpm:g} rpm and {nm:g} Nm. "
                "Check that point, and the units."
            )
            raise KeyProblem(name, "bench_implausible", text, best=efficiency[best], rpm=rpm[best], nm=torque[best])
        return as_keys(speed_rpm=rpm, torque_nm=torque, input_w=input_w) | {"efficiency": ()}


def _fit_losses(speed: Array, torque: Array, input_w: Array, scale_w: Array, exponent: float) -> Losses:
    """Fit the two coefficients by non-negative least squares. With the exponent fixed, the law is linear in them."""
    from scipy.optimize import nnls  # It is slow to import, and most cars have no bench.

    spin_rad_s = float(np.median(speed))
    loss_w = input_w - torque * speed
    terms = np.column_stack([torque**2, (speed / spin_rad_s) ** exponent])
    coefficients = nnls(terms / scale_w[:, None], loss_w / scale_w)[0]
    copper, spin_w = coefficients.tolist()
    return Losses(copper, spin_w, spin_rad_s, round(float(exponent), 2), terms @ coefficients - loss_w)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
