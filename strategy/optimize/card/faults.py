"""Finding the first rule or target that a card breaks after its speeds are rounded."""

from dataclasses import dataclass
from typing import Literal

from strategy.optimize.card.blocks import BlockPlan
from strategy.optimize.iterate import Iterate
from strategy.race.findings import ON_TARGET
from strategy.race.physics import TOLERANCE

_MORE_RECOVERY = 1.2  # Rounding the speeds may keep a low pack under its floor a little longer, but not much.
_SPARE_S = 1.0  # A card that is read back from its file has rounded places, and must still be on time.


@dataclass(frozen=True, order=True)
class Fault:
    """What goes wrong at one place: the car is over a `limit`, its pack is too `low` or `high`, or it is `late`."""

    distance_m: float
    kind: Literal["limit", "low", "high", "late"]
    late_s: float = 0.0


def find_first_fault(iterate: Iterate, block_plan: BlockPlan) -> Fault | None:
    """Return the first fault along the road of `iterate`, which is `block_plan` with its speeds rounded."""
    faults = [*_list_car_faults(iterate), *_list_pack_faults(iterate, block_plan.iterate), *_list_clock_faults(iterate)]
    return min(faults, default=None)


def _list_car_faults(iterate: Iterate) -> list[Fault]:
    ends_m = iterate.run.steps.distance_m[1]
    overs = (excess > TOLERANCE for excess in iterate.excess.values())
    return [Fault(float(ends_m[over.argmax()]), "limit") for over in overs if over.any()]


def _list_pack_faults(iterate: Iterate, unrounded: Iterate) -> list[Fault]:
    case = iterate.course.case
    steps = iterate.run.steps
    faults = []
    under = iterate.headroom < -TOLERANCE
    if under.any():
        faults.append(Fault(float(steps.distance_m[1, under.argmax()]), "low"))
    if iterate.faults.recovery > _MORE_RECOVERY * unrounded.faults.recovery + TOLERANCE:
        under = iterate.exposure_km * (iterate.preferred - iterate.run.soc[1]) > 0
        faults.append(Fault(float(steps.distance_m[1, under].max()), "low"))
    if iterate.finish_shortfall:
        faults.append(Fault(case.finish_m, "low"))
    return faults + [
        Fault(steps.place_at(case.closes(day)), "high" if miss > 0 else "low")
        for day, miss in iterate.target_misses.items()
        if abs(miss) > ON_TARGET
    ]


def _list_clock_faults(iterate: Iterate) -> list[Fault]:
    faults = [Fault(visit.distance_m, "late", late_s + _SPARE_S) for visit, late_s in iterate.late_stops]
    if not iterate.timetable.finished:
        faults.append(Fault(iterate.course.case.finish_m, "late", iterate.to_go_s + _SPARE_S))
    return faults
