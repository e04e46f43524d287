"""The drive: from power on the bus to force at the wheels."""

from typing import Self

import numpy as np
from pydantic import model_validator

from strategy.car.bench import USUAL_EXPONENT, Bench, Exponent
from strategy.car.measured import Noted
from strategy.files.spec import Efficiency, Fraction, KeyProblem, NonNegative, Positive, Spec
from strategy.messages import Message
from strategy.units import Array


class Motor(Spec):
    """A three-phase wheel motor. Its resistance R and torque constant k are per phase."""

    resistance_ohm: NonNegative
    torque_nm_per_a: Positive
    wheel_radius_m: Positive
    spin_loss_w: NonNegative = 0.0
    spin_loss_rad_s: Positive = 100.0
    spin_loss_exponent: Exponent = USUAL_EXPONENT

    def loss(self, force_n: Array, speed: Array) -> Array:
        """Return the loss in W, for a force in N and a speed in m/s: P = 3 R (T / 3k)^2 + P_spin (w / w_spin)^n.

        The first term is the copper loss at torque T. The second is for bearings, eddy currents and windage.
        """
        phase_a = force_n * self.wheel_radius_m / (3 * self.torque_nm_per_a)
        spin = (speed / (self.wheel_radius_m * self.spin_loss_rad_s)) ** self.spin_loss_exponent
        return np.where(speed > 0, 3 * self.resistance_ohm * phase_a**2 + self.spin_loss_w * spin, 0.0)


class Drive(Noted):
    """The `[car.drive]` table. With a `motor` the efficiencies are the controller's, and otherwise the drive's."""

    efficiency: Efficiency = 1.0
    regen_efficiency: Fraction = 0.0
    max_power_w: Positive | None = None
    max_regen_w: NonNegative | None = None
    kmh_per_volt: Positive | None = None
    motor: Motor | None = None
    bench: Bench | None = None

    @model_validator(mode="after")
    def _fit_the_motor(self) -> Self:
        """Replace the bench points with a motor fitted to them, so that a what-if can still change the motor."""
        bench = self.bench
        if bench is None:
            return self
        radius_m = bench.wheel_radius_m or (self.motor.wheel_radius_m if self.motor else None)
        if not radius_m:
            text = "is missing. Add it, to turn torque into force."
            raise KeyProblem("bench.wheel_radius_m", "bench_lacks_radius", text)
        losses, notes = bench.fit()
        # A bench shows only R / 3k^2, so any torque constant serves.
        torque_nm_per_a = self.motor.torque_nm_per_a if self.motor else 1.0
        motor = Motor(
            resistance_ohm=3 * torque_nm_per_a**2 * losses.copper,
            torque_nm_per_a=torque_nm_per_a,
            wheel_radius_m=radius_m,
            spin_loss_w=losses.spin_w,
            spin_loss_rad_s=losses.spin_rad_s,
            spin_loss_exponent=losses.exponent,
        )
        efficiency = 1.0 if bench.includes_controller else self.efficiency
        self._notes += [*bench.notes, *notes]
        if self.motor:
            text = "car.drive.bench: the fitted losses replace those of car.drive.motor."
            self._notes.append(Message("bench_replaces_motor", text))
        if efficiency != self.efficiency:
            text = "car.drive.bench includes the controller, so car.drive.efficiency is taken as 1, not {efficiency:g}."
            self._notes.append(Message("bench_replaces_efficiency", text, efficiency=self.efficiency))
        self._overwrite({"motor": motor, "efficiency": efficiency, "bench": None})
        return self

    def convert(self, demand: Array) -> Array:
        """Return the power or energy at the bus for `demand` at the motor. Both are negative when regenerating."""
        return demand * np.where(demand > 0, 1 / self.efficiency, self.regen_efficiency)

    def bus_power(self, force_n: Array, speed: Array) -> Array:
        """Return the power taken from the bus in W: P = (F v + motor loss) / efficiency, with F in N and v in m/s.

        In regeneration it is multiplied by `regen_efficiency` instead. Friction brakes do what is over `max_regen_w`.
        """
        if self.max_regen_w is not None:
            force_n = np.maximum(force_n, -self.max_regen_w / np.maximum(speed, 1e-9))
        wheel_w = force_n * speed
        if self.motor is None:
            return self.convert(wheel_w)
        motor_w = wheel_w + self.motor.loss(force_n, speed)
        # Where regenerating would cost more than it returns, the driver brakes instead.
        coasting_w = self.motor.loss(np.zeros(1), speed)
        return self.convert(np.where(wheel_w < 0, np.minimum(motor_w, coasting_w), motor_w))
