"""What rounding the speeds has spoiled."""

from dataclasses import dataclass
from typing import Literal

from strategy.optimize.card.blocks import Blocked
from strategy.optimize.trial import Trial
from strategy.race.findings import ON_TARGET
from strategy.race.physics import TOLERANCE

_MORE_RECOVERY = 1.2  # Rounding the speeds may keep a low pack under its floor a little longer, but not much.
_SPARE_S = 1.0  # A replay keeps its own clock, and a file rounds its places.


@dataclass(frozen=True, order=True)
class Fault:
    """The car is over one of its limits, its pack is too `low` or too `high`, or it is `late`."""

    distance_m: float
    kind: Literal["limit", "low", "high", "late"]
    late_s: float = 0.0


def first_fault(trial: Trial, blocked: Blocked) -> Fault | None:
    return min([*_of_the_car(trial), *_of_the_pack(trial, blocked.trial), *_of_the_clock(trial)], default=None)


def _of_the_car(trial: Trial) -> list[Fault]:
    ends_m = trial.run.steps.distance_m[1]
    overs = (excess > TOLERANCE for excess in trial.excess.values())
    return [Fault(float(ends_m[over.argmax()]), "limit") for over in overs if over.any()]


def _of_the_pack(trial: Trial, blocked: Trial) -> list[Fault]:
    case, steps, faults = trial.course.case, trial.run.steps, []
    if (under := trial.headroom < -TOLERANCE).any():
        faults.append(Fault(float(steps.distance_m[1, under.argmax()]), "low"))
    if trial.faults.recovery > _MORE_RECOVERY * blocked.faults.recovery + TOLERANCE:
        under = trial.exposure_km * (trial.preferred - trial.run.soc[1]) > 0
        faults.append(Fault(float(steps.distance_m[1, under].max()), "low"))
    if trial.finish_shortfall:
        faults.append(Fault(case.finish_m, "low"))
    return faults + [
        Fault(steps.place_at(case.closes(day)), "high" if miss > 0 else "low")
        for day, miss in trial.target_misses.items()
        if abs(miss) > ON_TARGET
    ]


def _of_the_clock(trial: Trial) -> list[Fault]:
    faults = [Fault(visit.distance_m, "late", late_s + _SPARE_S) for visit, late_s in trial.late_stops]
    if not trial.timetable.finished:
        faults.append(Fault(trial.course.case.finish_m, "late", trial.to_go_s + _SPARE_S))
    return faults
