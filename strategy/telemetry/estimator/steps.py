"""Move the car's `Progress` through the rules, one step of driving or standing at a time.

Each function takes the race as it was loaded.
"""

import math

from strategy.case.case import Case
from strategy.telemetry.estimator import day_end, finish, halts, loops
from strategy.telemetry.estimator.events import Event, Finding
from strategy.telemetry.estimator.progress import ON_THE_ROAD, RED_LIGHT_S, Progress, Step
from strategy.units import MINUTE

PULLING_OVER_S = 2 * MINUTE  # A car that is still driving this long after a halt was reported has not halted.


def follow_step(race: Case, progress: Progress, step: Step, is_flat: bool = False) -> Event | None:
    """Move `progress` through one step. Return any halt that has just been taken as a stop, as a landmark."""
    progress.take_amendments(race, step.end_s, step.distance_m)
    if step.speed:
        return _drive(race, progress, step)
    _stand(race, progress, step, is_flat)
    return None


def _drive(race: Case, progress: Progress, step: Step) -> Event | None:
    if race.layout:
        loops.update_while_driving(race, progress, step)
    case = progress.as_driven(race)
    if progress.stood_s(step.start_s) >= RED_LIGHT_S:
        progress.set_off_s = step.start_s
        progress.set_off_m = step.distance_m
    if step.speed > ON_THE_ROAD and step.end_s > progress.held_since_s + PULLING_OVER_S:
        progress.held_until_s = -math.inf
    progress.driving_s += progress.racing_s(case, step.start_s, step.end_s)
    day_end.update_while_driving(case, progress, step)
    served = halts.update_while_driving(case, progress, step)
    finish.update_while_driving(case, progress, step)
    progress.standing_since_s = None
    progress.is_halt_guessed &= progress.halted_m is not None
    return served


def _stand(race: Case, progress: Progress, step: Step, is_flat: bool) -> None:
    if progress.standing_since_s is None:
        progress.standing_since_s = step.start_s
        progress.is_halt_guessed = step.is_guessed and (progress.halted_m is None or progress.is_halt_guessed)
        place_halt(race, progress, step, is_flat)
    case = progress.as_driven(race)
    halts.update_while_standing(case, progress, step, is_flat)
    day_end.update_while_standing(case, progress, step)
    if race.layout and loops.update_while_standing(race, progress, step):
        place_halt_again(race, progress, step)
    finish.update_while_standing(progress.as_driven(race), progress, step)
    progress.is_halt_guessed &= step.is_guessed


def place_halt(race: Case, progress: Progress, step: Step, is_flat: bool = False) -> None:
    """Decide whether a car that halted at the start of `step` is at its next stop, or at the finish."""
    case = progress.as_driven(race)
    halts.begin_halt(case, progress, step, is_flat)
    if progress.halted_m is None:
        finish.begin_halt(case, progress, step, halts.has_its_own_reason(case, progress, step.end_s, is_flat))


def place_halt_again(race: Case, progress: Progress, step: Step) -> None:
    """Decide again where a standing car is, now that it or the race's places have been moved."""
    if progress.standing_since_s is None or progress.halted_m is not None:
        return
    whole = Step(progress.standing_since_s, step.end_s, step.distance_m, 0.0, step.doubt_m)
    place_halt(race, progress, whole)
    case = progress.as_driven(race)
    stop = progress.next_stop(case)
    if stop and progress.halted_m is not None:
        proof_s = progress.proof_s
        halts.count_time_stood(case, progress, stop, whole)
        progress.proof_s = proof_s
        if progress.is_at_a_stop(step.end_s):
            halts.record_halt(case, progress, stop, whole).seconds = progress.served_s


def move_car(race: Case, progress: Progress, step: Step, finding: Finding, within_m: float) -> None:
    """Put the car at the end of `step`, without driving there. The arguments are those of `Progress.put_at`."""
    case = progress.as_driven(race)
    progress.put_at(case, step, finding, within_m)
    if step.distance_m < case.finish_m - within_m:
        finish.forget_finish(progress)
    place_halt_again(race, progress, step)
