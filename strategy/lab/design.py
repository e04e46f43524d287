"""Series and parallel counts for a list of cells, direct or behind a chopper (Ménard et al.), ranked by race time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from strategy.car.battery import Battery, Cell
from strategy.car.car import Car
from strategy.car.chopper import Chopper
from strategy.car.pack import Pack
from strategy.case.case import Case
from strategy.case.load import rebuilt
from strategy.errors import InputError, NoLegalPlan
from strategy.studies.outcome import plan_afresh

# Assumed, for a car that has no chopper of its own.
_CHOPPER_EFFICIENCY, _CHOPPER_KG = 0.97, 3.0
_LOWEST_BEHIND_CHOPPER = 0.5  # of the bus
_WH_PER_KG = 250.0  # assumed, for present cells of unknown mass: a good lithium-ion cell


@dataclass(frozen=True)
class Limits:
    """`min_v` is for the nominal voltage, and `max_v` for a full pack's. `min_a` is the current needed on the bus."""

    min_v: float
    max_v: float
    min_a: float
    max_kg: float
    max_wh: float


def resolve_limits(
    case: Case, min_v: float | None, max_v: float | None, min_a: float, max_kg: float | None, max_wh: float | None
) -> Limits:
    """What is not given comes from the race's rules and the car's present bus."""
    car, race = case.car, case.spec.race
    bus_v = max_v or (car.chopper.bus_voltage_v if car.chopper else 1.05 * Pack(car.battery).full_v)
    if not (max_kg or max_wh or race.pack_limit_wh or race.pack_limit_kg):
        text = "{path}: the race sets no limit on the pack. Give `max_wh` or `max_kg`."
        raise InputError("no_pack_limit", text, path=case.path)
    if not all(value is None or 0 < value < 1e6 for value in (min_v, max_v, max_kg, max_wh, min_a or None)):
        raise InputError("The limits on voltage, current, mass and energy must all be above 0.")
    return Limits(min_v or 0.7 * bus_v, bus_v, min_a, max_kg or math.inf, max_wh or race.pack_limit_wh or math.inf)


def list_layouts(cell: Cell, limits: Limits, allowed_kg: float, behind_chopper: bool) -> list[Battery]:
    """For each series count that fits the bus, as many strings as mass and energy allow."""
    most_kg = min(limits.max_kg, allowed_kg)
    if math.isfinite(most_kg) and cell.mass_kg is None:
        raise InputError(f"{cell.name}: has no mass_kg, which a limit by mass needs. Add it.")
    most_cells = min(most_kg / (cell.mass_kg or 1), limits.max_wh / cell.nominal_wh, 100_000) + 1e-9
    lowest_v = _LOWEST_BEHIND_CHOPPER * limits.max_v if behind_chopper else limits.min_v
    found = []
    for series in range(
        math.ceil(lowest_v / cell.rated_v - 1e-9), int(limits.max_v / max(cell.ocv_v[-1], cell.max_v or 0) + 1e-9) + 1
    ):
        parallel = int(most_cells / series)
        on_bus = series * cell.rated_v / limits.max_v if behind_chopper else 1.0
        if parallel and parallel * (cell.max_discharge_a or math.inf) * on_bus >= limits.min_a:
            found.append(Battery(series=series, parallel=parallel, cell=cell))
    return found


def _present_cells_kg(car: Car) -> float:
    """What the car's own cells weigh. An error in it is the same for every pack, so hardly moves their order."""
    return car.battery.cells_kg or min(car.battery.nominal_wh / _WH_PER_KG, car.mass_kg / 2)


def check_masses(car: Car, cells: Sequence[Cell]) -> list[str]:
    if not all(cell.mass_kg for cell in cells):
        return ["The cell has no mass_kg, so every layout of it is taken to weigh what the present pack does."]
    if car.battery.cells_kg:
        return []
    return [
        f"The car's present cells have no mass_kg, so they are taken as {_present_cells_kg(car):.1f} kg of its mass, and "
        "each pack is weighed in their place. For true times, set car.battery.cell.mass_kg."
    ]


def _candidate_cars(case: Case, cells: Sequence[Cell], limits: Limits, wirings: Sequence[bool]) -> Iterator[Car]:
    """The layouts with the most energy and with the most voltage, which are the two things that a race rewards."""
    car, race = case.car, case.spec.race
    bare_kg = car.mass_kg - _present_cells_kg(car) - _CHOPPER_KG * bool(car.chopper)
    chopper = car.chopper or Chopper(efficiency=_CHOPPER_EFFICIENCY, bus_voltage_v=round(limits.max_v, 1))
    for cell in cells:
        if race.pack_limit_kg and cell.chemistry not in race.pack_limit_kg:
            raise InputError(
                f"{cell.name}: the race has no limit for {cell.chemistry!r}. Use one of: "
                f"{', '.join(race.pack_limit_kg)}."
            )
        for behind in wirings:
            fitting = list_layouts(cell, limits, race.pack_limit_kg.get(cell.chemistry, math.inf), behind)
            by_energy = sorted(
                fitting, key=lambda battery: (battery.series * battery.parallel, battery.series), reverse=True
            )
            for battery in {battery.series: battery for battery in by_energy[:2] + fitting[-1:]}.values():
                cells_kg = battery.cells_kg or _present_cells_kg(car)
                mass_kg = round(bare_kg + cells_kg + _CHOPPER_KG * behind, 2)
                yield car.model_copy(
                    update={"battery": battery, "chopper": chopper if behind else None, "mass_kg": mass_kg}
                )


def rank_packs(
    case: Case, cells: Sequence[Cell], limits: Limits, wirings: Sequence[bool]
) -> tuple[list[dict[str, Any]], Car]:
    """Each candidate's figures, quickest first, and the quickest car."""
    if len(cells) > 1 and (unweighed := [cell.name for cell in cells if cell.mass_kg is None]):
        raise InputError(f"{unweighed[0]}: has no mass_kg, and cells cannot be ranked without their masses. Add it.")
    tried = []
    for car in _candidate_cars(case, cells, limits, wirings):
        battery = car.battery
        outcome = plan_afresh(rebuilt(case, case.spec.model_copy(update={"car": car}), str(case.path)))
        figures = {
            "cell": battery.cell.name,
            "series": battery.series,
            "parallel": battery.parallel,
            "chopper": car.chopper is not None,
        }
        figures |= {
            "nominal_v": battery.series * battery.cell.rated_v,
            "nominal_wh": battery.nominal_wh,
            "cells_kg": battery.cells_kg,
        }
        tried.append((figures | {key: getattr(outcome, key) for key in ("status", "race_time_h", "message")}, car))
    if not tried:
        raise InputError(
            f"No layout of these cells is between {limits.min_v:.0f} and {limits.max_v:.0f} V within the "
            "other limits. Loosen one."
        )
    tried.sort(key=lambda pair: pair[0]["race_time_h"] or math.inf)  # type: ignore[arg-type, return-value]
    if tried[0][0]["race_time_h"] is None:
        raise NoLegalPlan(
            f"None of the {len(tried)} packs has a legal plan. For the first: {tried[0][0]['message']}", "pack", 0.0
        )
    return [figures for figures, _ in tried], tried[0][1]
