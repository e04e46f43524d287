"""Detecting the speed, the odometer and GPS, which must agree with each other; and the sun and wind sensors."""

import math

import numpy as np

from strategy.telemetry.checks.rows import find_contiguous
from strategy.telemetry.detection.candidates import Candidate
from strategy.telemetry.detection.evidence import Evidence, Idle, Rejected, Trial, quantile
from strategy.telemetry.expected import BRIGHTEST_W_M2, FASTEST_KMH, MOST_PACK_W, STRONGEST_WIND
from strategy.telemetry.placing import diff_odometer, integrate_speed, to_cartesian
from strategy.units import KM, KMH, Array

_HIGH = 0.95  # the quantile that stands for a channel's top, past its glitches
_CREEPING = 0.5  # Less than this in any unit is a standing car's noise.
_FEWEST_ROWS = 10
_SHORTEST_M = 2 * KM
_FIX_EVERY_S = 5.0
_SAME_DISTANCE = 1.15  # A speedometer may be this far out. Miles and km are 1.6 apart.
_MISTAKEN_UNITS = (1.61, 3.6, 1 / 1.61, 1 / 3.6)  # km for miles or m/s, and the reverse
# A speed's unit may be judged by the power that the case's car would use. Reading mph as km/h is a factor of 3.
_CLOSE_CAR = 1.7  # A car that is within this factor of the case's raises no doubt.
_FARTHEST_CAR = 6.0
_CLEARLY_WORSE = 2.0  # The next unit must fit this many times worse.
_DIM_W_M2 = 20.0


def read_rough_speed(evidence: Evidence) -> Array:
    """Return a speed in any unit, which is 0 when standing. The powers are checked by it before its unit is known."""
    for candidate in evidence.list_candidates("speed_kmh"):
        try:
            speed = evidence.try_units(candidate)[0].values
        except Rejected:
            continue
        if _is_moving(speed):
            return np.where(np.abs(speed) < _CREEPING, 0.0, speed)
    return np.full(len(evidence.time_s), 0.0 if evidence.list_candidates("speed_kmh") else np.nan)


def detect_position(evidence: Evidence) -> Array | None:
    """Choose the columns of latitude and longitude. Return the speed by GPS in m/s, or NaN in a row with no new fix."""

    def judge(candidate: Candidate) -> Trial:
        trial = evidence.try_units(candidate)[0]
        degrees = np.where(trial.values == 0, np.nan, trial.values)
        if np.isnan(degrees).all():
            raise Rejected("gps_without_fix", "never has a fix")
        if abs(quantile(degrees)) > (90 if candidate.channel == "latitude" else 360):
            raise Rejected("gps_not_degrees", "reads about {usual:g}, which is not in degrees", usual=quantile(degrees))
        return Trial(trial.source, degrees)

    latitude = evidence.detect(("latitude",), judge, needed=False)
    longitude = latitude and evidence.detect(("longitude",), judge, needed=False)
    if not (latitude and longitude):
        evidence.sources.pop("latitude", None)
        return None
    rows = np.flatnonzero(np.isfinite(latitude.values + longitude.values))
    # A receiver repeats its last fix until it has the next.
    rows = rows[np.diff(latitude.values[rows] + longitude.values[rows], prepend=0) != 0]
    rows = rows[np.unique(evidence.time_s[rows] // _FIX_EVERY_S, return_index=True)[1]]
    steps_m = np.linalg.norm(np.diff(to_cartesian(latitude.values[rows], longitude.values[rows]), axis=0), axis=1)
    ground_speed = np.full(len(evidence.time_s), np.nan)
    ground_speed[rows[1:]] = steps_m / np.diff(evidence.time_s[rows])
    return ground_speed


def detect_speed(evidence: Evidence, ground_speed: Array | None, used_w: Array | None) -> Array | None:
    """Choose the column of speed, and return it in km/h.

    GPS shows its unit best, then an odometer, and last the power that such speeds would take.
    """

    def judge(candidate: Candidate) -> Trial:
        trials = evidence.try_units(candidate)
        if not _is_moving(trials[0].values):
            raise Idle(trials[0])
        possible = [trial for trial in trials if quantile(trial.values, _HIGH) <= FASTEST_KMH]
        if not possible:
            text = "reaches {top_kmh:.0f} km/h in the unit {unit}"
            top_kmh = quantile(trials[0].values, _HIGH)
            raise Rejected("speed_too_high", text, top_kmh=top_kmh, unit=trials[0].source.unit)
        unit = possible[0].source.unit
        ratios = _compare_with_gps(possible, ground_speed)
        chosen = _choose_by_ratio(possible, ratios) if ratios else None
        if chosen:
            return chosen.with_reason("it agrees with GPS")
        if ratios:
            text = "in the unit {unit} is {ratio:.2g} times the speed by GPS"
            raise Rejected("speed_against_gps", text, unit=unit, ratio=ratios[0])
        for heading, odometer_km in _read_odometers_with_units(evidence).items():
            ratios = [_compare_with_odometer(evidence, trial.values, odometer_km) for trial in possible]
            chosen = _choose_by_ratio(possible, ratios)
            if chosen:
                return chosen.with_reason("it adds up to the odometer")
            if len(trials) == 1 and any(_is_about_1(ratios[0] * mistake) for mistake in _MISTAKEN_UNITS):
                text = "in the unit {unit} adds up to {ratio:.2g} times {heading!r}"
                raise Rejected("speed_against_odometer", text, unit=unit, ratio=1 / ratios[0], heading=heading)
        return _choose_by_power(evidence, possible, used_w)

    found = evidence.detect(("speed_kmh",), judge)
    return found.values if found else None


def detect_odometer(evidence: Evidence, speed_kmh: Array | None) -> None:
    def judge(candidate: Candidate) -> Trial:
        trials = evidence.try_units(candidate)
        ratios = [
            math.nan if speed_kmh is None else _compare_with_odometer(evidence, speed_kmh, trial.values)
            for trial in trials
        ]
        chosen = _choose_by_ratio(trials, ratios)
        if chosen:
            return chosen.with_reason("the speed adds up to it")
        if not math.isnan(ratios[0]):
            raise Rejected("odometer_against_speed", "is not what the speed adds up to")
        if len(trials) > 1:
            raise Rejected("channel_without_unit", "has no unit")
        return trials[0]

    evidence.detect(("distance_km",), judge, needed=False)


def detect_weather(evidence: Evidence, speed_kmh: Array | None) -> None:
    def judge_sun(candidate: Candidate) -> Trial:
        trials = evidence.try_units(candidate)
        for trial in trials:
            if _DIM_W_M2 < quantile(trial.values, _HIGH) < BRIGHTEST_W_M2:
                return trial.with_reason("the sun gives up to about 1000 W/m2")
        text = "reads up to {top_w_m2:.4g} W/m2, which is not daylight"
        raise Rejected("irradiance_impossible", text, top_w_m2=quantile(trials[0].values, _HIGH))

    def judge_wind(candidate: Candidate) -> Trial:
        trial, *others = evidence.try_units(candidate)
        if others:
            raise Rejected("channel_without_unit", "has no unit")
        top_ms = quantile(np.abs(trial.values), _HIGH)
        if top_ms > STRONGEST_WIND:
            text = "reaches {top_ms:.0f} m/s, more than any wind that is raced in"
            raise Rejected("wind_too_strong", text, top_ms=top_ms)
        if speed_kmh is not None:
            moving = speed_kmh > 0
            if quantile(trial.values[moving]) > 0.7 * quantile(speed_kmh[moving]) * KMH > 5:
                raise Rejected("wind_is_airspeed", "is about the car's own speed, so it is the airspeed")
        return trial

    evidence.detect(("ghi",), judge_sun, needed=False)
    evidence.detect(("headwind_ms",), judge_wind, needed=False)


def _is_moving(speed: Array) -> bool:
    return bool((speed > _CREEPING).sum() >= min(_FEWEST_ROWS, np.isfinite(speed).sum() or 1))


def _is_about_1(ratio: float) -> bool:
    return 1 / _SAME_DISTANCE < ratio < _SAME_DISTANCE


def _choose_by_ratio(trials: list[Trial], ratios: list[float]) -> Trial | None:
    """Return the only trial whose ratio to another measure of the same thing is about 1, if there is just one."""
    close = [trial for trial, ratio in zip(trials, ratios, strict=True) if _is_about_1(ratio)]
    return close[0] if len(close) == 1 else None


def _compare_with_gps(trials: list[Trial], ground_speed: Array | None) -> list[float]:
    """Return each trial's speed over the speed by GPS. The list is empty if GPS shows too little driving."""
    if ground_speed is None:
        return []
    fast = (ground_speed > 10 * KMH) & (trials[0].values > 0)
    if fast.sum() < _FEWEST_ROWS:
        return []
    return [quantile(trial.values[fast] * KMH / ground_speed[fast]) for trial in trials]


def _read_odometers_with_units(evidence: Evidence) -> dict[str, Array]:
    found = {}
    for candidate in evidence.list_candidates("distance_km"):
        try:
            trial, *others = evidence.try_units(candidate)
        except Rejected:
            continue
        if not others:
            found[candidate.headings[0]] = trial.values
    return found


def _compare_with_odometer(evidence: Evidence, speed_kmh: Array, odometer_km: Array) -> float:
    """Return the odometer's distance over the speed's, or NaN if the car drives too little to tell."""
    rows = np.isfinite(odometer_km) & (np.abs(speed_kmh) <= FASTEST_KMH)
    if rows.sum() < _FEWEST_ROWS:
        return math.nan
    time_s = evidence.time_s[rows]
    counted_m, sound = diff_odometer(time_s, odometer_km[rows] * KM)
    contiguous = find_contiguous(time_s)
    by_speed_m = float(integrate_speed(time_s, speed_kmh[rows] * KMH)[contiguous].sum())
    return float(counted_m[sound & contiguous].sum()) / by_speed_m if by_speed_m > _SHORTEST_M else math.nan


def _choose_by_power(evidence: Evidence, trials: list[Trial], used_w: Array | None) -> Trial:
    """Choose the unit of speed in which the case's car would use about the power that the log shows."""
    used_w = np.full(len(evidence.time_s), np.nan) if used_w is None else used_w
    driving = (trials[0].values > _CREEPING) & (trials[0].values <= FASTEST_KMH) & (np.abs(used_w) < MOST_PACK_W)
    if driving.sum() < _FEWEST_ROWS:
        return trials[0].with_reason("nothing tells, and it is the usual one")
    mean_w = max(float(used_w[driving].mean()), 1.0)
    expected_w = [float(evidence.expected.cruising_w(trial.values[driving] * KMH).mean()) for trial in trials]
    misses = [max(mean_w / watts, watts / mean_w) for watts in expected_w]
    units = [trial.source.unit for trial in trials]
    best = int(np.argmin(misses))
    seen = f"the car uses {mean_w:.0f} W, where {expected_w[best]:.0f} W is expected"
    if misses[best] > _FARTHEST_CAR and (trials[0].guessed or driving.sum() > 10 * _FEWEST_ROWS):
        text = "does not fit the power: in the unit {unit}, {why}"
        raise Rejected("speed_against_power", text, unit=units[best], why=seen)
    rivals = [unit for unit, miss in zip(units, misses, strict=True) if miss < _CLEARLY_WORSE * misses[best]]
    if len(rivals) > 1 and not (best == 0 and misses[0] < _CLOSE_CAR):
        text = "has no unit, and by the power it could be {units}"
        raise Rejected("speed_unit_ambiguous", text, units=" or ".join(rivals))
    return trials[best].with_reason(f"at such speeds {seen}")
