"""Detecting the pack's voltage, the array's power and the pack's power. Each is checked against the others."""

from dataclasses import replace
from itertools import compress

import numpy as np

from strategy.messages import Message
from strategy.telemetry.detection.candidates import Candidate
from strategy.telemetry.detection.evidence import Evidence, Idle, Rejected, Trial, quantile
from strategy.telemetry.expected import MOST_PACK_W, Expected
from strategy.telemetry.mapping import Source
from strategy.units import Array

_HIGH = 0.95  # the quantile that stands for a channel's top, past its glitches
_LEAST_W = 20.0  # With MOST_PACK_W this spans a factor of 1000, so only one of A and mA, or W and kW, fits.
_HIGHEST_STRING_V = 500.0
_USUAL_SAG = 1.04  # A pack's median voltage lies within this factor of its resting range.
_LEAST_CODE = 999  # A constant reading this large is an error code.
_FEWEST_ROWS = 10
_EARLY_SHARE = 0.25
_SUNNY_W = 100.0
_SURE_CORRELATION = 0.4


def detect_volts(evidence: Evidence) -> Array | None:
    """Choose the column of the pack's voltage, and return it in V."""
    empty_v, full_v = evidence.expected.resting_v

    def judge(candidate: Candidate) -> Trial:
        trials = evidence.try_units(candidate)
        live = trials[0].values > 0  # Dropouts read 0, or -10000.
        if not live.any():
            raise Rejected("voltage_dead", "never reads above 0")
        for trial in trials:
            if evidence.expected.is_pack_voltage(trial.values[live]).mean() > 0.5:
                volts = np.where(evidence.expected.is_pack_voltage(trial.values), trial.values, np.nan)
                return replace(trial, values=volts).with_reason(f"the pack is at {empty_v:.0f} to {full_v:.0f} V")
        text = (
            "reads about {usual_v:.4g} V, but the pack is at {empty_v:.0f} to {full_v:.0f} V "
            "(check car.battery.series, and the unit)"
        )
        usual_v = quantile(trials[0].values[live])
        raise Rejected("voltage_impossible", text, usual_v=usual_v, empty_v=empty_v, full_v=full_v)

    found = evidence.detect(("battery_v",), judge)
    if not found:
        return None
    usual_v = quantile(found.values)
    if not empty_v / _USUAL_SAG < usual_v < full_v * _USUAL_SAG:
        text = (
            "{column} reads about {usual_v:.0f} V, but the case's pack is at {empty_v:.0f} to {full_v:.0f} V. "
            "Check car.battery.series: a cell's resistance depends on it."
        )
        note = Message("voltage_odd", text, column=found.source.label, usual_v=usual_v, empty_v=empty_v, full_v=full_v)
        evidence.notes.append(note)
    return found.values


def detect_solar(evidence: Evidence, volts: Array | float) -> Array | None:
    """Choose the columns of the array's current or power, and return the power in W."""
    expected = evidence.expected

    def judge(candidate: Candidate) -> Trial:
        candidate = _drop_dead_trackers(evidence, candidate)
        trials = evidence.try_units(candidate, expected.bus_v or volts, _detect_tracker_volts(evidence, candidate))
        trial = _choose_by_size(trials, expected.most_solar_w, "an array")
        gain = expected.car.array.tracker_efficiency if candidate.input_side else 1.0
        if quantile(trial.values, 1 - _HIGH) < -max(quantile(trial.values, _HIGH), _LEAST_W):
            gain = -gain  # The logger counts the array's power as negative.
        return Trial(replace(trial.source, gain=gain), trial.values * gain)

    found = evidence.detect(("solar_w", "solar_a"), judge)
    return found.values if found else None


def detect_used_power(evidence: Evidence, volts: Array | float, solar_w: Array | None, speed: Array) -> Array | None:
    """Choose the pack's current or power, or else the load's, and return the power in W that the car uses.

    `speed` only tells standing from driving, so it may be in any unit.
    """
    sun_w = np.zeros(len(speed)) if solar_w is None else solar_w
    # With no reading of the array, a standing car's pack has nothing to balance with.
    balanced_speed = np.where(speed == 0, np.nan, speed) if solar_w is None else speed
    charge_positive = evidence.spec.charge_positive

    def judge(candidate: Candidate) -> Trial:
        bus_v = evidence.expected.bus_v if candidate.channel.startswith("load") else None
        trials = evidence.try_units(candidate, bus_v or volts)
        try:
            trial = _choose_by_size(trials, MOST_PACK_W, "a solar car")
        except Idle as idle:
            if (speed > 0).sum() >= _FEWEST_ROWS:
                raise Rejected("current_dead", "reads about 0 while the car drives") from None
            trial = idle.trial
        ways = _list_interpretations(trial, sun_w, charge_positive, vague=_is_vague(evidence, candidate))
        faults = [_find_imbalance(way, sun_w, volts, balanced_speed, evidence.expected) for way in ways]
        if all(faults):  # A sensor that goes wrong part-way is left to the checks, which say how and when.
            early = np.arange(len(speed)) < _EARLY_SHARE * len(speed)
            if (speed[early] > 0).sum() >= 3 * _FEWEST_ROWS:
                early_ways = (replace(way, values=np.where(early, way.values, np.nan)) for way in ways)
                faults = [_find_imbalance(way, sun_w, volts, balanced_speed, evidence.expected) for way in early_ways]
        if all(faults):
            hint = "" if charge_positive is None else " (is telemetry.charge_positive right?)"
            raise Rejected("unbalanced", "does not balance with the array's: {why}{hint}", why=faults[0], hint=hint)
        sound = [way for way, fault in zip(ways, faults, strict=True) if not fault]
        if len({way.source.channel for way in sound}) > 1 and quantile(sun_w) > _SUNNY_W:
            text = (
                "the car never stands in the sun, so only its heading says whether {column} is the pack's "
                "or the load's. Name it as battery_a or load_a in telemetry.columns."
            )
            evidence.notes.append(Message("pack_or_load", text, column=trial.source.label))
        return sound[0]

    found = evidence.detect(("battery_w", "load_w", "load_a", "battery_a"), judge)
    if not found:
        return None
    if found.source.gain < 0 and charge_positive is None:
        text = "{column} is taken as positive on charge, since only so does it balance."
        evidence.notes.append(Message("taken_as_charge_positive", text, column=found.source.label))
    if found.source.wraps_at:
        text = (
            "{column} is a signed 16-bit number that was logged as unsigned, so {top:g} is taken off its high values."
        )
        evidence.notes.append(Message("current_wraps", text, column=found.source.label, top=found.source.wraps_at))
    if found.source.channel.startswith("load"):
        text = "{column} is taken as the load's, not the pack's. The pack's is that less the array's."
        evidence.notes.append(Message("taken_as_load", text, column=found.source.label))
    return found.values


def _drop_dead_trackers(evidence: Evidence, candidate: Candidate) -> Candidate:
    """Leave out of the array's sum each tracker that never reports, or is stuck at a code such as -10000."""
    readings = (evidence.records.columns[heading].numbers.values for heading in candidate.headings)
    alive = [np.isfinite(values).any() and not _is_stuck_at_a_code(values) for values in readings]
    if all(alive) or not any(alive):
        return candidate
    dead = [heading for heading, lives in zip(candidate.headings, alive, strict=True) if not lives]
    text = "{columns!r} has no readings, and is left out of the array's sum."
    evidence.notes.append(Message("tracker_dead", text, columns=dead))
    volts = tuple(compress(candidate.volts, alive)) if len(candidate.volts) > 1 else candidate.volts
    return replace(candidate, headings=tuple(compress(candidate.headings, alive)), volts=volts)


def _is_stuck_at_a_code(values: Array) -> bool:
    return quantile(values, 1 - _HIGH) == quantile(values, _HIGH) and abs(quantile(values)) >= _LEAST_CODE


def _detect_tracker_volts(evidence: Evidence, candidate: Candidate) -> Source | None:
    if not candidate.volts:
        return None
    first = Candidate("solar_v", candidate.volts[:1], 0, evidence.meanings[candidate.volts[0]].unit)
    trials = evidence.try_units(first)
    trial = next((trial for trial in trials if quantile(trial.values, _HIGH) < _HIGHEST_STRING_V), None)
    if trial is None:
        text = "has {heading!r} for its voltage, which is too high in that unit"
        raise Rejected("tracker_voltage_too_high", text, heading=candidate.volts[0])
    return replace(trial.source, headings=candidate.volts)


def _choose_by_size(trials: list[Trial], most_w: float, what: str) -> Trial:
    """Choose the first unit that gives a power of a plausible size for `what`."""
    tops_w = [quantile(np.abs(trial.values), _HIGH) for trial in trials]
    for trial, top_w in zip(trials, tops_w, strict=True):
        if _LEAST_W <= top_w <= most_w:
            return trial.with_reason(f"the highest power is then {top_w:.0f} W, which suits a solar car")
    if tops_w[0] < _LEAST_W:
        raise Idle(trials[0])
    text = "would be {top_w:.0f} W in the unit {unit}, too much for {what}"
    raise Rejected("power_too_high", text, top_w=tops_w[0], unit=trials[0].source.unit, what=what)


def _is_vague(evidence: Evidence, candidate: Candidate) -> bool:
    """Whether the heading leaves open if it is the pack's or the load's, as `Current` and `Bus current` do."""
    return candidate.rank > 0 and evidence.meanings[candidate.headings[0]].part_word in ("", "bus")


def _list_interpretations(trial: Trial, solar_w: Array, charge_positive: bool | None, vague: bool) -> list[Trial]:
    """List the ways in which a column could give the power used: as the pack's with either sign, or as the load's.

    The way that its heading means comes first. The other is tried only if the heading is `vague`.
    """
    part, kind = trial.source.channel.split("_")
    signs = {None: (1, -1), True: (-1,), False: (1,)}[charge_positive]
    pack = replace(trial.source, channel=f"battery_{kind}")
    as_pack = [Trial(replace(pack, gain=sign), sign * trial.values + solar_w) for sign in signs]
    as_load = [Trial(replace(trial.source, channel=f"load_{kind}"), trial.values)]
    if part == "battery":
        return as_pack + as_load if vague else as_pack
    return as_load + as_pack if vague else as_load


def _find_imbalance(used: Trial, solar_w: Array, volts: Array | float, speed: Array, expected: Expected) -> str:
    """Say why `used` cannot be the power that the car uses. Return an empty string if it can."""
    used_w = used.values
    known = np.isfinite(used.values + solar_w + speed)
    standing = known & (speed == 0)
    sunny = standing & (solar_w > _SUNNY_W)
    if sunny.sum() >= _FEWEST_ROWS:
        standing = sunny  # Only in the sun do the pack's current and the load's differ.
    if standing.sum() >= _FEWEST_ROWS:
        parked_w = quantile(used_w[standing])
        sun_w = quantile(solar_w[standing])
        least_w, most_w = expected.parked_range_w(np.array(sun_w))
        if not least_w <= parked_w <= most_w:
            return f"with {sun_w:.0f} W from the array, the standing car would use {parked_w:.0f} W"
    driving = known & (speed > 0)
    if driving.sum() >= _FEWEST_ROWS and quantile(used_w[driving], 0.75) < 0:
        return "driving would make energy, not use it"
    pack_w = np.where(np.abs(used_w) < MOST_PACK_W, used_w - solar_w, np.nan)
    if isinstance(volts, np.ndarray) and _correlate(np.diff(volts), np.diff(pack_w)) > _SURE_CORRELATION:
        return "the voltage would rise with the discharge"
    return ""


def _correlate(one: Array, other: Array) -> float:
    """Return the correlation of two signals about 0, or 0 if there are too few readings to tell."""
    known = np.isfinite(one + other)
    one = one[known]
    other = other[known]
    if len(one) < 10 * _FEWEST_ROWS or not (one.any() and other.any()):
        return 0.0
    return float(one @ other / np.sqrt((one @ one) * (other @ other)))
