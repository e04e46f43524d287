"""From the bus to the wheels."""

import numpy as np

from strategy.files.spec import Efficiency, Fraction, NonNegative, Positive, Spec
from strategy.units import Array


class Motor(Spec):
    """A three-phase wheel motor's own losses. Resistance and torque constant are per phase."""

    resistance_ohm: NonNegative
    torque_nm_per_a: Positive
    wheel_radius_m: Positive
    spin_loss_w: NonNegative = 0.0
    spin_loss_rad_s: Positive = 100.0

    def loss(self, force_n: Array, speed: Array) -> Array:
        """Copper loss, 3 R (T / 3k)^2, plus eddy and windage losses that grow as speed squared; in W."""
        phase_a = force_n * self.wheel_radius_m / (3 * self.torque_nm_per_a)
        spin = speed / (self.wheel_radius_m * self.spin_loss_rad_s)
        return np.where(speed > 0, 3 * self.resistance_ohm * phase_a**2 + self.spin_loss_w * spin**2, 0.0)


class Drive(Spec):
    """With a `motor`, the two efficiencies are the controller's; without, the whole drive's."""

    efficiency: Efficiency = 1.0
    regen_efficiency: Fraction = 0.0
    max_power_w: Positive | None = None
    max_regen_w: NonNegative | None = None
    kmh_per_volt: Positive | None = None
    motor: Motor | None = None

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
