"""Pack sizing: choose the cell, the series and parallel counts, and a chopper or none, by the score (Ménard)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from strategy.car.battery import Battery, Cell
from strategy.car.car import Car
from strategy.car.chopper import Chopper
from strategy.car.pack import Pack
from strategy.case.case import Case
from strategy.case.load import rebuild_case
from strategy.errors import InputError, NoLegalPlan
from strategy.messages import Message
from strategy.race.summary import as_json
from strategy.studies.outcome import Outcome, plan_afresh

# Assumed, for a car that has no chopper of its own.
_CHOPPER_EFFICIENCY = 0.97
_CHOPPER_KG = 3.0
_LOWEST_BEHIND_CHOPPER = 0.5  # of the bus's voltage
_WH_PER_KG = 250.0  # assumed, for present cells of unknown mass: a good lithium-ion cell


@dataclass(frozen=True)
class Limits:
    """What a pack must meet. `min_v` is a nominal voltage, `max_v` a full pack's, and `min_a` is on the bus."""

    min_v: float
    max_v: float
    min_a: float
    max_kg: float
    max_wh: float


def resolve_limits(
    case: Case, min_v: float | None, max_v: float | None, min_a: float, max_kg: float | None, max_wh: float | None
) -> Limits:
    """Fill in the limits that are not given, from the race's rules and the car's present bus."""
    car = case.car
    race = case.spec.race
    bus_v = max_v or (car.chopper.bus_voltage_v if car.chopper else 1.05 * Pack(car.battery).full_v)
    if not (max_kg or max_wh or race.pack_limit_wh or race.pack_limit_kg):
        text = "{path}: the race sets no limit on the pack. Give `max_wh` or `max_kg`."
        raise InputError("no_pack_limit", text, path=case.path)
    if not all(value is None or 0 < value < 1e6 for value in (min_v, max_v, max_kg, max_wh, min_a or None)):
        raise InputError(
            "pack_limits_out_of_range", "The limits on voltage, current, mass and energy must all be above 0."
        )
    return Limits(min_v or 0.7 * bus_v, bus_v, min_a, max_kg or math.inf, max_wh or race.pack_limit_wh or math.inf)


def list_layouts(cell: Cell, limits: Limits, allowed_kg: float, behind_chopper: bool) -> list[Battery]:
    """List a pack for each series count that suits the bus, with as many cells in parallel as the limits allow."""
    most_kg = min(limits.max_kg, allowed_kg)
    if math.isfinite(most_kg) and cell.mass_kg is None:
        text = "{cell}: has no mass_kg, which a limit by mass needs. Add it."
        raise InputError("mass_limit_needs_cell_mass", text, cell=cell.name)
    most_cells = min(most_kg / (cell.mass_kg or 1), limits.max_wh / cell.nominal_wh, 100_000) + 1e-9
    lowest_v = _LOWEST_BEHIND_CHOPPER * limits.max_v if behind_chopper else limits.min_v
    fewest_series = math.ceil(lowest_v / cell.rated_v - 1e-9)
    most_series = int(limits.max_v / max(cell.ocv_v[-1], cell.max_v or 0) + 1e-9)
    found = []
    for series in range(fewest_series, most_series + 1):
        parallel = int(most_cells / series)
        current_ratio = series * cell.rated_v / limits.max_v if behind_chopper else 1.0  # the bus's over the pack's
        if parallel and parallel * (cell.max_discharge_a or math.inf) * current_ratio >= limits.min_a:
            found.append(Battery(series=series, parallel=parallel, cell=cell))
    return found


def _present_cells_kg(car: Car) -> float:
    """Return or estimate the mass of the car's own cells. An error in it moves every candidate alike."""
    return car.battery.cells_kg or min(car.battery.nominal_wh / _WH_PER_KG, car.mass_kg / 2)


def check_masses(car: Car, cells: Sequence[Cell]) -> list[str]:
    """Warn of any cell mass that had to be assumed."""
    if not all(cell.mass_kg for cell in cells):
        text = "The cell has no mass_kg, so every layout of it is taken to weigh what the present pack does."
        return [Message("new_cell_mass_assumed", text)]
    if car.battery.cells_kg:
        return []
    text = (
        "The car's present cells have no mass_kg, so they are taken as {cells_kg:.1f} kg of its mass, and "
        "each pack is weighed in their place. For true times, set car.battery.cell.mass_kg."
    )
    return [Message("present_cell_mass_assumed", text, cells_kg=_present_cells_kg(car))]


def _candidate_cars(case: Case, cells: Sequence[Cell], limits: Limits, wirings: Sequence[bool]) -> Iterator[Car]:
    """Give the car with each pack that is worth planning: the two with most energy, and the one with most voltage.

    Each of `wirings` says whether the pack is behind a chopper.
    """
    car = case.car
    allowed_kg = case.spec.race.pack_limit_kg
    present_kg = _present_cells_kg(car)
    bare_kg = car.mass_kg - present_kg - (_CHOPPER_KG if car.chopper else 0.0)
    chopper = car.chopper or Chopper(efficiency=_CHOPPER_EFFICIENCY, bus_voltage_v=round(limits.max_v, 1))
    for cell, has_chopper in product(cells, wirings):
        kind = cell.find_kind(allowed_kg)
        if allowed_kg and kind is None:
            text = "{cell}: the race has no limit for {chemistry!r}. Use one of: {known}."
            raise InputError("chemistry_unknown", text, cell=cell.name, chemistry=cell.chemistry, known=[*allowed_kg])
        layouts = list_layouts(cell, limits, allowed_kg[kind] if kind else math.inf, has_chopper)
        by_energy = sorted(layouts, key=lambda pack: (pack.series * pack.parallel, pack.series), reverse=True)
        for battery in dict.fromkeys(by_energy[:2] + layouts[-1:]):
            mass_kg = bare_kg + (battery.cells_kg or present_kg) + (_CHOPPER_KG if has_chopper else 0.0)
            keys = {"battery": battery, "chopper": chopper if has_chopper else None, "mass_kg": round(mass_kg, 2)}
            yield car.model_copy(update=keys)


def rank_packs(
    case: Case, cells: Sequence[Cell], limits: Limits, wirings: Sequence[bool]
) -> tuple[list[dict[str, Any]], Car]:
    """Plan the race with each candidate pack. Return their figures, the best score first, and the best car."""
    for cell in cells:
        if cell.mass_kg is None and len(cells) > 1:
            text = "{cell}: has no mass_kg, and cells cannot be ranked without their masses. Add it."
            raise InputError("ranking_needs_cell_mass", text, cell=cell.name)
    tried: list[tuple[Outcome, dict[str, Any], Car]] = []
    for car in _candidate_cars(case, cells, limits, wirings):
        battery = car.battery
        outcome = plan_afresh(rebuild_case(case, case.spec.model_copy(update={"car": car}), str(case.path)))
        figures = {
            "cell": battery.cell.name,
            "series": battery.series,
            "parallel": battery.parallel,
            "chopper": car.chopper is not None,
            "nominal_v": battery.series * battery.cell.rated_v,
            "nominal_wh": battery.nominal_wh,
            "cells_kg": battery.cells_kg,
            "status": outcome.status,
            "race_time_h": outcome.race_time_h,
            "message": outcome.message,
            "counted_km": outcome.counted_km,
            "score": as_json(outcome.score),
        }
        tried.append((outcome, figures, car))
    if not tried:
        text = "No layout of these cells is between {min_v:.0f} and {max_v:.0f} V within the other limits. Loosen one."
        raise InputError("no_pack_fits", text, min_v=limits.min_v, max_v=limits.max_v)
    tried.sort(key=lambda entry: entry[0].sort_key, reverse=True)
    best, _, best_car = tried[0]
    if best.score is None:
        text = "None of the {packs} packs has a legal plan. For the first: {reason}"
        raise NoLegalPlan(Message("no_pack_finishes", text, packs=len(tried), reason=best.message), "pack", 0.0)
    return [figures for _, figures, _ in tried], best_car
