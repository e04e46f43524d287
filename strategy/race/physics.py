"""The car's physics over a series of steps: the power that flows, what the pack does, and the limits that are met.

The replay and the optimizer both use this module, so they cannot disagree about the physics.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from strategy.car.limits import KNEE_CURRENT, Load, excesses
from strategy.race.ambient import Ambient, Heading, Posture
from strategy.race.course import Course, crosswind, headwind
from strategy.race.steps import Series, Steps
from strategy.rules.state import RaceState
from strategy.units import Array, Indices, Mask

TOLERANCE = 1e-9
_SURGE_W = 2500.0  # the most power with which a change of speed passes through the pack
_NO_GRID = np.zeros(1)


@dataclass(frozen=True, eq=False)
class Air(Series):
    """The weather as the car meets it: the array's power in W, the wind in m/s, and the density in kg/m3."""

    sun_w: Array
    headwind: Array
    density: Array
    crosswind: Array = field(default_factory=lambda: np.zeros(1))  # from the right


@dataclass(frozen=True, eq=False)
class Flows(Series):
    """The power that flows in each step. Energy goes by the means, and limits by the power while the car moves."""

    wheel_w: Array  # at the wheels, while the car moves
    drive_w: Array  # taken by the drive from the bus, as a mean that counts the unplanned stops
    aux_w: Array
    pack_w: Array  # asked of the pack, as such a mean
    moving_pack_w: Array  # asked of the pack while the car moves
    grid_w: Array  # offered by a charger

    def load(self, course: Course, speed: Array, soc: Array, branch_v: Array | None = None) -> Load:
        return Load(course.car, course.pack, speed, self.wheel_w, self.moving_pack_w, soc, branch_v)


@dataclass(frozen=True, eq=False)
class Draw(Series):
    """What is asked of the pack in each step, and what it does."""

    power_w: Array
    seconds: Array
    soc: Array
    current: Array
    drop_v: Array
    curtailed: Mask


@dataclass(frozen=True, eq=False)
class Run(Series):
    """Steps with their physics. Each begins with a `surge`: the energy to change speed, which takes no race time."""

    steps: Steps
    air: Air
    flows: Flows
    kinetic_j: Array
    surge: Draw
    draw: Draw
    charge_cut: Mask
    branch_v: Array  # by RC branch, then start and end

    @property
    def soc(self) -> Array:
        return self.draw.soc


@dataclass(frozen=True)
class State:
    """What one run hands to the next."""

    soc: float
    speed: float = 0.0
    charge_cut: bool = False
    branch_v: tuple[float, ...] = ()

    @classmethod
    def at(cls, start: RaceState) -> "State":
        return cls(start.soc, start.speed)

    @classmethod
    def after(cls, run: Run) -> "State":
        return cls(
            float(run.soc[1, -1]),
            float(run.steps.wheel_speed[-1]),
            bool(run.charge_cut[-1]),
            tuple(run.branch_v[:, 1, -1].tolist()),
        )


def air_at(ambient: Ambient, posture: Indices | int, distance_m: Array, time_s: Array, heading: Heading) -> Air:
    """Return the weather as it is met by a car that points along `heading`."""
    sun_w, east, north, density = ambient.sample(posture, distance_m, time_s, heading)
    return Air(sun_w, headwind(east, north, *heading), density, crosswind(east, north, *heading))


def air_along(course: Course, steps: Steps) -> Air:
    return air_at(course.ambient, steps.posture, steps.distance_m, steps.time_s, course.heading(steps.cell))


def flows_along(course: Course, steps: Steps, air: Air, speed: Array) -> Flows:
    """Return the power flows in `steps` at `speed`, which may hold several candidates on a further first axis."""
    connected, grid_w = find_supply(course, steps.posture)
    speed = np.where(steps.is_carried, 0.0, speed)
    return compute_flows(course, speed, course.slope[steps.cell], air, connected, course.crr_factor[steps.cell], grid_w)


def find_supply(course: Course, posture: Indices) -> tuple[Mask, Array]:
    """Return whether the pack is connected in each posture, and the power that the grid offers."""
    connected = (posture != Posture.IMPOUNDED) & (posture != Posture.CARRIED_OFF)
    return connected, (posture == Posture.PLUGGED_IN) * course.case.spec.race.grid_charge_w


def compute_flows(
    course: Course,
    speed: Array,
    slope: Array,
    air: Air,
    connected: Mask | bool = True,
    crr_factor: Array | float = 1.0,
    grid_w: Array = _NO_GRID,
) -> Flows:
    """Work out the power balance of a car at a steady speed, from the wheels to the pack."""
    car = course.car
    force = car.force(speed, slope, air.headwind, air.density, air.crosswind, crr_factor)
    drive_w = car.drive.bus_power(force, speed)
    aux_w = car.aux_power(speed) * connected
    at_rest_w = aux_w - grid_w - air.sun_w
    pack_w = moving_pack_w = car.pack_power(drive_w + at_rest_w) * connected
    if course.case.moving_share < 1:
        drive_w = drive_w * course.case.moving_share
        pack_w = car.pack_power(drive_w + at_rest_w) * connected
    return Flows(force * speed, drive_w, aux_w, pack_w, moving_pack_w, grid_w)


def run_steps(course: Course, steps: Steps, state: State, empty: float = -math.inf) -> Run:
    """Put `steps` through the car and its pack, from `state`. The pack gives nothing below the SoC `empty`."""
    air = air_along(course, steps)
    power = flows_along(course, steps, air, steps.speed)
    kinetic_j = kinetic_gains(course, steps, state)
    surge_w, surge_s = compute_surges(course, kinetic_j)
    step_w = power.pack_w.mean(axis=0)
    step_s = steps.seconds

    # The pack sees one series: each step, after its surge if it has one.
    surging = surge_s > 0
    step_at = np.arange(len(steps)) + np.cumsum(surging)
    surge_at = step_at - surging
    power_w, seconds = np.empty((2, step_at[-1] + 1))
    power_w[surge_at] = surge_w
    seconds[surge_at] = surge_s
    power_w[step_at] = step_w  # This overwrites the surge of a step that has none.
    seconds[step_at] = step_s
    cycle = course.pack.cycle(state.soc, power_w, seconds, state.charge_cut, state.branch_v, empty)

    surge = Draw(
        power_w=surge_w,
        seconds=surge_s,
        soc=cycle.soc[np.array([surge_at, step_at])],
        current=cycle.current[surge_at] * surging,
        drop_v=cycle.drop_v[surge_at] * surging,
        curtailed=cycle.curtailed[surge_at] & surging,
    )
    step_ends = np.array([step_at, step_at + 1])
    draw = Draw(
        step_w, step_s, cycle.soc[step_ends], cycle.current[step_at], cycle.drop_v[step_at], cycle.curtailed[step_at]
    )
    return Run(steps, air, power, kinetic_j, surge, draw, cycle.charge_cut[step_at], cycle.branch_v[:, step_ends])


def soc_rate(course: Course, pack_w: Array, soc: Array) -> Array:
    """Return the change of SoC per second, for a pack that is neither full nor empty."""
    return course.pack.soc_rate(course.pack.open_current(pack_w, course.pack.ocv(soc), course.pack.resistance(soc)))


def kinetic_gains(course: Course, steps: Steps, state: State) -> Array:
    """Return the kinetic energy that the car gains at the start of each step, in J."""
    speed = steps.wheel_speed
    before = speed[0] if math.isnan(state.speed) else state.speed
    return np.diff(course.car.kinetic_energy(np.append(before, speed)))


def restart_loss(course: Course, speed: Array) -> Array:
    """Estimate the SoC that is lost by stopping from `speed` and getting back up to it."""
    kinetic_j = course.car.kinetic_energy(speed)
    return (course.car.surge_energy(kinetic_j) + course.car.surge_energy(-kinetic_j)) / course.pack.full_j


def compute_surges(course: Course, kinetic_j: Array) -> tuple[Array, Array]:
    """Return the power and the duration of each change of speed. The power is low enough to break no pack limit."""
    car = course.car
    pack = course.pack
    lowest_v = pack.empty_v
    most_a = min(pack.max_discharge_a, car.battery.knee_max_discharge_a or math.inf)
    gentle_w = min(_SURGE_W, lowest_v**2 / (8 * pack.resistance_ohm + 1e-12))
    drawn_w = min(gentle_w, most_a * lowest_v / 2)
    returned_w = min(gentle_w, pack.max_charge_a * lowest_v) or gentle_w
    energy_j = car.surge_energy(kinetic_j)
    power_w = np.where(energy_j > 0, drawn_w, -returned_w)
    return power_w, energy_j / power_w


def excesses_along(course: Course, run: Run) -> dict[str, Array]:
    """Return each limit's excess at both ends of each step, whether or not the limit applies there."""
    branch_v = run.branch_v.sum(axis=0) if course.pack.branches else None
    return excesses(run.flows.load(course, run.steps.wheel_speed, run.soc, branch_v))


def limits_along(course: Course, run: Run) -> dict[str, Array]:
    """Return each limit's excess in each step. It is positive only where the limit applies and is broken."""
    return select_limits_in_force(course, run, excesses_along(course, run))


def select_limits_in_force(course: Course, run: Run, excess: dict[str, Array]) -> dict[str, Array]:
    """Reduce each limit's excess to the worse end of each step, and set it to -1 where the limit does not apply.

    Limits apply only while the car is driving. The knee's current limit applies only below the knee.
    """
    if KNEE_CURRENT in excess:
        below = run.soc < course.pack.knee - TOLERANCE
        excess = excess | {KNEE_CURRENT: np.where(below, excess[KNEE_CURRENT], -1.0)}
    is_driving = run.steps.wheel_speed > 0
    return {name: np.where(is_driving, ends.max(axis=0), -1.0) for name, ends in excess.items()}
