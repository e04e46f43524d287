"""The pack's voltage, the array's power and the pack's power, each checked against the others."""

from dataclasses import replace
from itertools import compress

import numpy as np

from strategy.telemetry.detection.candidates import Candidate
from strategy.telemetry.detection.evidence import Evidence, Idle, Rejected, Trial, quantile
from strategy.telemetry.expected import MOST_PACK_W, Expected
from strategy.telemetry.mapping import Source
from strategy.units import Array

_HIGH = 0.95  # the quantile that stands for a channel's top, past its glitches
_LEAST_W = 20.0  # With MOST_PACK_W this spans a factor of 1000, so only one of A and mA, or W and kW, fits.
_HIGHEST_STRING_V = 500.0
_USUAL_SAG = 1.04
_LEAST_CODE = 999
_FEWEST_ROWS = 10
_SUNNY_W = 100.0
_SURE_CORRELATION = 0.4


def detect_volts(evidence: Evidence) -> Array | None:
    empty_v, full_v = evidence.expected.resting_v

    def judge(candidate: Candidate) -> Trial:
        trials = evidence.try_units(candidate)
        live = trials[0].values > 0  # Dropouts read 0, or -10000.
        if not live.any():
            raise Rejected("never reads above 0")
        for trial in trials:
            if evidence.expected.is_pack_voltage(trial.values[live]).mean() > 0.5:
                volts = np.where(evidence.expected.is_pack_voltage(trial.values), trial.values, np.nan)
                return replace(trial, values=volts).with_reason(f"the pack is at {empty_v:.0f} to {full_v:.0f} V")
        raise Rejected(
            f"reads about {quantile(trials[0].values[live]):.4g} V, but the pack is at {empty_v:.0f} to {full_v:.0f} V "
            "(check car.battery.series, and the unit)"
        )

    found = evidence.detect(("battery_v",), judge)
    if found and not empty_v / _USUAL_SAG < (usual_v := quantile(found.values)) < full_v * _USUAL_SAG:
        evidence.notes.append(
            f"{found.source.label} reads about {usual_v:.0f} V, but the case's pack is at {empty_v:.0f} to "
            f"{full_v:.0f} V. Check car.battery.series: a cell's resistance depends on it."
        )
    return found.values if found else None


def detect_solar(evidence: Evidence, volts: Array | float) -> Array | None:
    expected = evidence.expected

    def judge(candidate: Candidate) -> Trial:
        candidate = _drop_dead_trackers(evidence, candidate)
        trials = evidence.try_units(candidate, expected.bus_v or volts, _detect_tracker_volts(evidence, candidate))
        trial = _choose_by_size(trials, expected.most_solar_w, "an array")
        gain = expected.car.array.tracker_efficiency if candidate.input_side else 1.0
        gain *= -1 if quantile(trial.values, 1 - _HIGH) < -max(quantile(trial.values, _HIGH), _LEAST_W) else 1
        return Trial(replace(trial.source, gain=gain), trial.values * gain)

    found = evidence.detect(("solar_w", "solar_a"), judge)
    return found.values if found else None


def detect_used_power(evidence: Evidence, volts: Array | float, solar_w: Array | None, speed: Array) -> Array | None:
    """The power that the car uses, from the pack's current or else from the load's. `speed` may be in any unit."""
    sun_w = np.zeros(len(speed)) if solar_w is None else solar_w

    def judge(candidate: Candidate) -> Trial:
        is_load = candidate.channel.startswith("load")
        trials = evidence.try_units(candidate, (is_load and evidence.expected.bus_v) or volts)
        try:
            trial = _choose_by_size(trials, MOST_PACK_W, "a solar car")
        except Idle as idle:
            if (speed > 0).sum() >= _FEWEST_ROWS:
                raise Rejected("reads about 0 while the car drives") from None
            trial = idle.trial
        readings = _list_interpretations(
            trial, sun_w, evidence.spec.charge_positive, vague=_is_vague(evidence, candidate)
        )
        faults = [_find_imbalance(reading, sun_w, volts, speed, evidence.expected) for reading in readings]
        if all(faults):
            mend = " (is telemetry.charge_positive right?)" if evidence.spec.charge_positive is not None else ""
            raise Rejected(f"does not balance with the array's: {faults[0]}{mend}")
        sound = [reading for reading, fault in zip(readings, faults, strict=True) if not fault]
        if len({reading.source.channel for reading in sound}) > 1 and quantile(sun_w) > _SUNNY_W:
            evidence.notes.append(
                f"the car never stands in the sun, so only its heading says whether {trial.source.label} is the pack's "
                "or the load's. Name it as battery_a or load_a in telemetry.columns."
            )
        return sound[0]

    found = evidence.detect(("battery_w", "load_w", "load_a", "battery_a"), judge)
    if found and found.source.gain < 0 and evidence.spec.charge_positive is None:
        evidence.notes.append(f"{found.source.label} is taken as positive on charge, since only so does it balance.")
    if found and found.source.channel.startswith("load"):
        evidence.notes.append(
            f"{found.source.label} is taken as the load's, not the pack's. The pack's is that less the array's."
        )
    return found.values if found else None


def _drop_dead_trackers(evidence: Evidence, candidate: Candidate) -> Candidate:
    """One that never reports, or is stuck at a code such as -10000, must not cost the others."""
    readings = (evidence.records.columns[heading].numbers.values for heading in candidate.headings)
    alive = [np.isfinite(values).any() and not _is_stuck_at_a_code(values) for values in readings]
    if all(alive) or not any(alive):
        return candidate
    dead = [heading for heading, lives in zip(candidate.headings, alive, strict=True) if not lives]
    evidence.notes.append(f"{', '.join(map(repr, dead))} has no readings, and is left out of the array's sum.")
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
        raise Rejected(f"has {candidate.volts[0]!r} for its voltage, which is too high in that unit")
    return replace(trial.source, headings=candidate.volts)


def _choose_by_size(trials: list[Trial], most_w: float, what: str) -> Trial:
    """In the first unit that gives a power of the right size."""
    tops_w = [quantile(np.abs(trial.values), _HIGH) for trial in trials]
    for trial, top_w in zip(trials, tops_w, strict=True):
        if _LEAST_W <= top_w <= most_w:
            return trial.with_reason(f"that makes up to {top_w:.0f} W")
    if tops_w[0] < _LEAST_W:
        raise Idle(trials[0])
    raise Rejected(f"would be {tops_w[0]:.0f} W in the unit {trials[0].source.unit}, too much for {what}")


def _is_vague(evidence: Evidence, candidate: Candidate) -> bool:
    """Whether the heading leaves open if it is the pack's or the load's, as `Current` and `Bus current` do."""
    return candidate.rank > 0 and evidence.meanings[candidate.headings[0]].part_word in ("", "bus")


def _list_interpretations(trial: Trial, solar_w: Array, charge_positive: bool | None, vague: bool) -> list[Trial]:
    """As the power used: by the pack's two signs, or as the load's. The way that the heading means comes first."""
    part, kind = trial.source.channel.split("_")
    signs = (1, -1) if charge_positive is None else (-1,) if charge_positive else (1,)
    as_pack = [
        Trial(replace(trial.source, channel=f"battery_{kind}", gain=s), s * trial.values + solar_w) for s in signs
    ]
    as_load = [Trial(replace(trial.source, channel=f"load_{kind}"), trial.values)]
    meant, other = (as_pack, as_load) if part == "battery" else (as_load, as_pack)
    return meant + other if vague else meant


def _find_imbalance(used: Trial, solar_w: Array, volts: Array | float, speed: Array, expected: Expected) -> str:
    """What is impossible about this as the power that the car uses, if anything."""
    used_w, known = used.values, np.isfinite(used.values + solar_w + speed)
    standing = known & (speed == 0)
    if (sunny := standing & (solar_w > _SUNNY_W)).sum() >= _FEWEST_ROWS:
        standing = sunny  # Only in the sun do the pack's current and the load's differ.
    if standing.sum() >= _FEWEST_ROWS:
        parked_w, sun_w = quantile(used_w[standing]), quantile(solar_w[standing])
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
    """0 for too few readings to tell."""
    known = np.isfinite(one + other)
    one, other = one[known], other[known]
    if len(one) < 10 * _FEWEST_ROWS or not (one.any() and other.any()):
        return 0.0
    return float(one @ other / np.sqrt((one @ one) * (other @ other)))
