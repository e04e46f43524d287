"""Where the energy came from and where it went."""

from collections.abc import Callable

import numpy as np

from strategy.car import body
from strategy.race.course import Course
from strategy.race.physics import Draw, Run
from strategy.units import WH, Array

SOURCES = ("sun_wh", "pack_wh", "grid_wh")


def energy_budget(course: Course, run: Run) -> dict[str, float]:
    """Return the energy of each source and then of each use, in Wh.

    Each term is worked out on its own, so `imbalance_wh` is a real check of the physics.
    """
    car = course.car
    steps = run.steps
    slope = course.slope[steps.cell]
    speed = steps.wheel_speed
    moving_share = course.case.moving_share

    def total(power_w: Array) -> float:
        return float((np.atleast_2d(power_w).mean(axis=0) * steps.seconds).sum())

    def total_drawn(power_w: Callable[[Course, Draw], Array]) -> float:
        return sum(float(power_w(course, draw) @ draw.seconds) for draw in (run.surge, run.draw))

    motion_j = float(run.kinetic_j.sum())
    surge_bus_j = float(car.drive.convert(run.kinetic_j).sum())
    bus_j = total(run.flows.drive_w + run.flows.aux_w - run.air.sun_w - run.flows.grid_w) + surge_bus_j
    asked_j = total_drawn(lambda _, draw: draw.power_w)
    refused_j = total_drawn(refused_w)
    unserved_j = total_drawn(lambda _, draw: np.maximum(-_shortfall_w(course, draw), 0))
    chopper_efficiency = car.chopper.efficiency if car.chopper else 1.0
    spilled_j = total(spilled_w(course, run))
    unused_grid_j = total(unused_grid_w(course, run))
    unserved_aux_j = min(unserved_j * chopper_efficiency, total(run.flows.aux_w))
    drive_loss_j = total(run.flows.drive_w - run.flows.wheel_w * moving_share) + (surge_bus_j - motion_j)
    braked_j = refused_j - spilled_j - unused_grid_j  # Regeneration that the pack refuses goes to the brakes.
    budget = {
        "sun_wh": total(run.air.sun_w),
        "pack_wh": course.pack.energy_j(float(run.surge.soc[0, 0])) - course.pack.energy_j(float(run.soc[1, -1])),
        "grid_wh": total(run.flows.grid_w) - unused_grid_j,
        "aero_wh": total(car.drag(speed, run.air.headwind, run.air.density, run.air.crosswind) * speed) * moving_share,
        "rolling_wh": total(car.rolling(speed, slope, course.crr_factor[steps.cell]) * speed) * moving_share,
        "climb_wh": total(body.slope_force(car.mass_kg, slope) * speed) * moving_share,
        "motion_wh": motion_j,
        "drive_and_brakes_wh": drive_loss_j + braked_j,
        "aux_wh": total(run.flows.aux_w) - unserved_aux_j,
        "chopper_loss_wh": asked_j - bus_j - refused_j * (1 - chopper_efficiency) - (unserved_j - unserved_aux_j),
        "pack_loss_wh": total_drawn(_pack_loss_w),
        "spilled_wh": spilled_j,
    }
    budget["imbalance_wh"] = sum(joules if name in SOURCES else -joules for name, joules in budget.items())
    return {name: joules / WH for name, joules in budget.items()}


def terminal_voltage(course: Course, draw: Draw) -> Array:
    middle: Array = draw.soc.mean(axis=0)
    return course.pack.ocv(middle) - draw.drop_v


def refused_w(course: Course, draw: Draw) -> Array:
    """Return the power on the bus that the pack would not take."""
    chopper_efficiency = course.car.chopper.efficiency if course.car.chopper else 1.0
    return np.asarray(np.maximum(_shortfall_w(course, draw) / chopper_efficiency, 0))


def unused_grid_w(course: Course, run: Run) -> Array:
    """Return the power that a charger offers in vain. It eases off before any sun is spilled."""
    return np.asarray(np.minimum(refused_w(course, run.draw), run.flows.grid_w))


def spilled_w(course: Course, run: Run) -> Array:
    """Return the array's power that has nowhere to go."""
    return np.asarray(np.clip(refused_w(course, run.draw) - run.flows.grid_w, 0, run.air.sun_w.mean(axis=0)))


def _shortfall_w(course: Course, draw: Draw) -> Array:
    """Return what the pack gives less what is asked of it. This is positive when it refuses a charge."""
    return np.where(draw.curtailed, terminal_voltage(course, draw) * draw.current - draw.power_w, 0.0)


def _pack_loss_w(course: Course, draw: Draw) -> Array:
    pack = course.pack
    unstored_w = np.maximum(-draw.current, 0) * (1 - pack.charge_efficiency) * pack.ocv(draw.soc.mean(axis=0))
    return draw.current * draw.drop_v + unstored_w
