"""From the bus to the wheels."""

from typing import Self

import numpy as np
from pydantic import model_validator

from strategy.car.bench import USUAL_EXPONENT, Bench, Exponent
from strategy.car.measured import Noted
from strategy.files.spec import Efficiency, Fraction, KeyProblem, NonNegative, Positive, Spec
from strategy.units import Array


class Motor(Spec):
    """A three-phase wheel motor's own losses. Resistance and torque constant are per phase."""

    resistance_ohm: NonNegative
    torque_nm_per_a: Positive
    wheel_radius_m: Positive
    spin_loss_w: NonNegative = 0.0
    spin_loss_rad_s: Positive = 100.0
    spin_loss_exponent: Exponent = USUAL_EXPONENT

    def loss(self, force_n: Array, speed: Array) -> Array:
        """Copper loss, 3 R (T / 3k)^2, plus eddy and windage losses that grow as a power of the speed; in W."""
        phase_a = force_n * self.wheel_radius_m / (3 * self.torque_nm_per_a)
        spin = (speed / (self.wheel_radius_m * self.spin_loss_rad_s)) ** self.spin_loss_exponent
        return np.where(speed > 0, 3 * self.resistance_ohm * phase_a**2 + self.spin_loss_w * spin, 0.0)


class Drive(Noted):
    """With a `motor`, the two efficiencies are the controller's; without, the whole drive's."""

    efficiency: Efficiency = 1.0
    regen_efficiency: Fraction = 0.0
    max_power_w: Positive | None = None
    max_regen_w: NonNegative | None = None
    kmh_per_volt: Positive | None = None
    motor: Motor | None = None
    bench: Bench | None = None

    @model_validator(mode="after")
    def _fit_the_motor(self) -> Self:
        """The fitted motor takes the bench's place, so that a what-if can still change it."""
        if (bench := self.bench) is None:
            return self
        if not (radius_m := bench.wheel_radius_m or (self.motor.wheel_radius_m if self.motor else None)):
            raise KeyProblem("bench.wheel_radius_m", "is missing. Add it, to turn torque into force.")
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
            self._notes.append(f"{bench.KEY}: the fitted losses replace those of car.drive.motor.")
        if efficiency != self.efficiency:
            self._notes.append(
                f"{bench.KEY} includes the controller, so car.drive.efficiency is taken as 1, not {self.efficiency:g}."
            )
        self._overwrite({"motor": motor, "efficiency": efficiency, "bench": None})
        return self

    def convert(self, demand: Array) -> Array:
        """Power or energy at the bus for `demand` at the motor; negative when regenerating."""
        return demand * np.where(demand > 0, 1 / self.efficiency, self.regen_efficiency)

    def bus_power(self, force_n: Array, speed: Array) -> Array:
        """In W. Braking beyond `max_regen_w` is left to the friction brakes."""
        if self.max_regen_w is not None:
            force_n = np.maximum(force_n, -self.max_regen_w / np.maximum(speed, 1e-9))
        wheel_w = force_n * speed
        if self.motor is None:
            return self.convert(wheel_w)
        motor_w = wheel_w + self.motor.loss(force_n, speed)
        # Where regenerating would cost more than it returns, the driver brakes instead.
        coasting_w = self.motor.loss(np.zeros(1), speed)
        return self.convert(np.where(wheel_w < 0, np.minimum(motor_w, coasting_w), motor_w))
