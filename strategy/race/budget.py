"""Where the energy came from and where it went."""

import numpy as np

from strategy.car import body
from strategy.race.course import Course
from strategy.race.physics import Draw, Run
from strategy.units import WH, Array

SOURCES = ("sun_wh", "pack_wh", "grid_wh")


def energy_budget(course: Course, run: Run) -> dict[str, float]:
    """The sources, then the uses. Each is worked out on its own, so `imbalance_wh` is a real check."""
    car, pack, steps = course.car, course.pack, run.steps
    slope, speed, moving_share = course.slope[steps.cell], steps.speed, course.case.moving_share

    def total(power_w: Array) -> float:
        return float((np.atleast_2d(power_w).mean(axis=0) * steps.seconds).sum())

    surge_bus_j = float(car.drive.convert(run.kinetic_j).sum())
    bus_j = total(run.flows.drive_w + run.flows.aux_w - run.air.sun_w - run.flows.grid_w) + surge_bus_j
    draws = (run.surge, run.draw)
    asked_j = sum(float(draw.power_w @ draw.seconds) for draw in draws)
    refused_j = sum(float(refused_w(course, draw) @ draw.seconds) for draw in draws)
    unserved_j = sum(float(np.maximum(-_shortfall_w(course, draw), 0) @ draw.seconds) for draw in draws)
    through = car.chopper.efficiency if car.chopper else 1.0
    spilled_j = total(spilled_w(course, run))
    unused_grid_j = total(unused_grid_w(course, run))
    unserved_aux_j = min(unserved_j * through, total(run.flows.aux_w))
    budget = {
        "sun_wh": total(run.air.sun_w),
        "pack_wh": pack.energy_j(float(run.surge.soc[0, 0])) - pack.energy_j(float(run.soc[1, -1])),
        "grid_wh": total(run.flows.grid_w) - unused_grid_j,
        "aero_wh": total(car.drag(speed, run.air.headwind, run.air.density, run.air.crosswind) * speed) * moving_share,
        "rolling_wh": total(car.rolling(speed, slope, course.crr_factor[steps.cell]) * speed) * moving_share,
        "climb_wh": total(body.slope_force(car.mass_kg, slope) * speed) * moving_share,
        "motion_wh": float(run.kinetic_j.sum()),
        # Regeneration that the pack refuses goes to the brakes.
        "drive_and_brakes_wh": total(run.flows.drive_w - run.flows.wheel_w * moving_share)
        + (surge_bus_j - float(run.kinetic_j.sum()))
        + (refused_j - spilled_j - unused_grid_j),
        "aux_wh": total(run.flows.aux_w) - unserved_aux_j,
        "chopper_loss_wh": asked_j - bus_j - refused_j * (1 - through) - (unserved_j - unserved_aux_j),
        "pack_loss_wh": sum(float(_pack_loss_w(course, draw) @ draw.seconds) for draw in draws),
        "spilled_wh": spilled_j,
    }
    budget["imbalance_wh"] = sum(joules if name in SOURCES else -joules for name, joules in budget.items())
    return {name: joules / WH for name, joules in budget.items()}


def terminal_voltage(course: Course, draw: Draw) -> Array:
    middle: Array = draw.soc.mean(axis=0)
    return course.pack.ocv(middle) - draw.drop_v


def refused_w(course: Course, draw: Draw) -> Array:
    """Power on the bus that the pack would not take."""
    through = course.car.chopper.efficiency if course.car.chopper else 1.0
    return np.asarray(np.maximum(_shortfall_w(course, draw) / through, 0))


def unused_grid_w(course: Course, run: Run) -> Array:
    """A charger eases off before any sun is spilled."""
    return np.asarray(np.minimum(refused_w(course, run.draw), run.flows.grid_w))


def spilled_w(course: Course, run: Run) -> Array:
    return np.asarray(np.clip(refused_w(course, run.draw) - run.flows.grid_w, 0, run.air.sun_w.mean(axis=0)))


def _shortfall_w(course: Course, draw: Draw) -> Array:
    return np.where(draw.curtailed, terminal_voltage(course, draw) * draw.current - draw.power_w, 0.0)


def _pack_loss_w(course: Course, draw: Draw) -> Array:
    pack = course.pack
    unstored_w = np.maximum(-draw.current, 0) * (1 - pack.charge_efficiency) * pack.ocv(draw.soc.mean(axis=0))
    return draw.current * draw.drop_v + unstored_w
