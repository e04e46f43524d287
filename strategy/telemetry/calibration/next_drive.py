"""Says why a test drive cannot tell drag from rolling resistance, and what to drive next."""

import numpy as np

from strategy.car.car import Car
from strategy.messages import Message
from strategy.telemetry.calibration.windows import Steps
from strategy.units import KMH, MINUTE, Measure

LEG_S = 4 * MINUTE  # at one speed, in one direction
_SLOW = 30 * KMH
_FAST = 80 * KMH
_ROUND_TO = 5  # km/h or mph
_NEAR = 1.25  # A speed counts for one that is advised if it is within this factor.
_LEAST_PULLING_S = 5 * MINUTE
_ENOUGH_PULLING_S = 12 * MINUTE
_MOST_ROLLING_DOWN = 0.1  # of the distance
_LEAST_SPREAD = 1.6  # the fast speeds over the slow ones
_DRAG_SHOWS = 50 * KMH


def choose_speeds(car: Car, measure: Measure) -> list[float]:
    """Choose a slow, a middle and a fast speed in m/s. Rolling dominates the first, and drag the last."""
    fast = min(_FAST, car.max_speed_kmh * KMH)
    step = _ROUND_TO * measure.speed
    speeds = np.linspace(min(_SLOW, fast / 2.5), fast, 3)
    return [min(max(round(speed / step), 1) * step, car.max_speed_kmh * KMH) for speed in speeds]


def find_obstacle(steps: Steps) -> Message | None:
    """Return the reason not to try a fit at all, if there is one."""
    if not steps.is_pulling.any() and not steps.is_rolling_down.any():
        return Message("drive_not_begun", "the car has hardly driven")
    if _is_too_hilly(steps):
        return Message("drive_too_hilly", "the car often rolls downhill, and no height is logged")
    if steps.seconds[steps.is_pulling].sum() < _LEAST_PULLING_S:
        return _say_too_short(steps)
    return None


def explain_weak_fit(steps: Steps, measure: Measure) -> Message:
    """Give the likeliest reason why a fit's errors are too large."""
    slow, fast = np.quantile(steps.speed[steps.is_pulling], [0.1, 0.9])
    if fast < _LEAST_SPREAD * slow:
        text = "the speed stays near {mean_ms:speed}, too steady to tell drag from rolling"
        return Message(
            "drive_too_uniform", text, mean_ms=(slow + fast) / 2, slow_ms=slow, fast_ms=fast, measure=measure
        )
    if fast < _DRAG_SHOWS:
        text = "the car seldom goes over {fast_ms:speed}, too slow to tell drag from rolling"
        return Message("drive_too_slow", text, fast_ms=fast, measure=measure)
    if steps.seconds[steps.is_pulling].sum() < _ENOUGH_PULLING_S:
        return _say_too_short(steps)
    return Message("drive_too_noisy", "the unknown hills and wind hide it")


def advise_standing() -> Message:
    return Message("stand_next", "Stand for 2 minutes with the car switched on, in the shade if you can.")


def advise_driving(steps: Steps, car: Car, measure: Measure, is_fitted: bool) -> list[Message]:
    """Say what to drive: the speeds that are still missing, or else all of them again unless the car `is_fitted`."""
    pulling = steps[steps.is_pulling]
    speeds = choose_speeds(car, measure)
    missing = [
        speed
        for speed in speeds
        if pulling.seconds[(pulling.speed > speed / _NEAR) & (pulling.speed < speed * _NEAR)].sum() < 1.5 * LEG_S
    ]
    said = " and then at ".join(measure.pace(speed) for speed in missing or speeds)
    if is_fitted:
        text = "For smaller errors, also drive out and back at a steady {speeds}, for {minutes:g} minutes each way."
        return [Message("drive_more", text, speeds=said, minutes=LEG_S / MINUTE)] if missing else []
    text = "On one level road, drive out and back at a steady {speeds}, for {minutes:g} minutes each way."
    advice = [Message("drive_next", text, speeds=said, minutes=LEG_S / MINUTE)]
    if _is_too_hilly(steps) or (not missing and np.isnan(steps.ends_height_m).all()):
        text = "Choose a flatter road and a calm hour, or log the GPS position and the height."
        advice.append(Message("log_height_next", text))
    return advice


def _is_too_hilly(steps: Steps) -> bool:
    """Whether a fit would count the climbs, and miss too many of the descents that pay them back."""
    return bool(steps.distance_m[steps.is_rolling_down].sum() > _MOST_ROLLING_DOWN * steps.distance_m.sum())


def _say_too_short(steps: Steps) -> Message:
    text = "the motor has pulled for only {minutes:.1f} minutes, too short to tell drag from rolling"
    return Message("drive_too_brief", text, minutes=steps.seconds[steps.is_pulling].sum() / MINUTE)
