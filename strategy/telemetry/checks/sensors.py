"""Runs the checks of the sensors, five minutes of rows at a time.

A check often finds a fault some minutes after it began. So the checks run ahead of the filter and give it a list of
faults, each with its start. The filter goes back to that start, and so forgets what the false readings taught it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from strategy.telemetry.checks.faults import (
    SENSORS,
    Correction,
    Fault,
    apply_corrections,
    apply_faults,
    find_correction,
)
from strategy.telemetry.checks.isolation import read_signals, update_isolated
from strategy.telemetry.checks.minutes import LONGEST_STEP_S, Minutes, average_minutes
from strategy.telemetry.checks.parity import Resistance
from strategy.telemetry.checks.rows import downsample, screen_rows
from strategy.telemetry.checks.stuck import update_stuck
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.units import MINUTE

STEP_S = 5 * MINUTE
WINDOW_S = 6 * STEP_S
_LEARNED_AFTER_STEPS = 3  # By then a fault in a step would have been found.
_MEMORY_SQUARE_AMPS = 300.0  # The resistance is fitted to about the last 30 steps of 3 A.

Samples = tuple[Readings, Readings]  # the sound readings and the refused ones, every few seconds


@dataclass
class Findings:
    """What the checks have found so far: sensors that are `stuck`, and those `isolated` by comparing them."""

    stuck: list[Fault] = field(default_factory=list)
    isolated: list[Fault] = field(default_factory=list)
    resistance: Resistance = field(default_factory=Resistance)

    @property
    def faults(self) -> list[Fault]:
        return [*self.stuck, *self.isolated]


def step_end_s(time_s: float) -> float:
    """Return the end of the step that holds a moment. A moment on the edge belongs to the step that it ends."""
    return math.ceil(time_s / STEP_S) * STEP_S


def take_samples(rows: Readings, expected: Expected, corrections: Sequence[Correction] = ()) -> Samples:
    screened = screen_rows(apply_corrections(rows, corrections), expected)
    return downsample(screened.sound), downsample(screened.refused)


def check_step(
    findings: Findings,
    window: Sequence[Samples],
    end_s: float,
    expected: Expected,
    corrections: Sequence[Correction] = (),
) -> Findings:
    """Return the findings after the step that ends at `end_s`. Its samples are the last in `window`."""
    sound = Readings.join([samples[0] for samples in window])
    refused = Readings.join([samples[1] for samples in window])
    told = [find_correction(corrections, sensor, sound.time_s[-1]) for sensor in SENSORS]
    trusted = {one.sensor for one in told if one.use != "checked"}

    def end_at_notes(faults: list[Fault]) -> list[Fault]:
        """A note about a sensor ends the faults that it had before."""
        since_s = {one.sensor: one.since_s for one in told}
        ended = (
            replace(fault, until_s=min(fault.until_s, since_s[fault.sensor]))
            if fault.sensor in trusted or fault.since_s < since_s[fault.sensor] - MINUTE
            else fault
            for fault in faults
        )
        return [fault for fault in ended if fault.until_s > fault.since_s]

    stuck = end_at_notes(update_stuck(findings.stuck, sound, refused, end_s - STEP_S, expected))
    minutes = average_minutes(apply_faults(sound, stuck), expected.road)
    # A sensor that sticks may first have been taken for one that contradicts the others.
    isolated = [fault for fault in end_at_notes(findings.isolated) if not _is_explained(fault, stuck, findings.stuck)]
    isolated = update_isolated(isolated, minutes, expected, findings.resistance, trusted)
    learned_s = end_s - _LEARNED_AFTER_STEPS * STEP_S
    return Findings(stuck, isolated, _learn_resistance(findings.resistance, minutes, isolated, learned_s, expected))


def _is_explained(fault: Fault, stuck: list[Fault], stuck_before: list[Fault]) -> bool:
    """Whether a fault began while a sensor was stuck, but not yet known to be."""
    known = {(one.sensor, one.since_s) for one in stuck_before}
    new = (one for one in stuck if (one.sensor, one.since_s) not in known)
    return any(one.since_s - 2 * MINUTE <= fault.since_s < one.until_s for one in new)


def _learn_resistance(
    before: Resistance, minutes: Minutes, faults: list[Fault], until_s: float, expected: Expected
) -> Resistance:
    """Add the sound minutes of the step that ends at `until_s` to the fit of the pack's resistance."""
    signals = read_signals(minutes, [], expected)
    steps_a = np.diff(signals.of("current"))
    steps_v = np.diff(signals.of("voltage"))
    end_s = minutes.end_s[1:]
    usable = (end_s > until_s - STEP_S) & (end_s <= until_s) & (np.diff(minutes.time_s) < LONGEST_STEP_S)
    usable &= np.isfinite(steps_v) & (np.abs(steps_a) > 1)
    for fault in faults:
        if fault.sensor in ("current", "voltage"):
            usable &= ~(fault.covers(end_s) | fault.covers(end_s - MINUTE))
    square_amps = before.square_amps + float(steps_a[usable] @ steps_a[usable])
    volt_amps = before.volt_amps - float(steps_a[usable] @ steps_v[usable])
    kept = min(_MEMORY_SQUARE_AMPS / square_amps, 1.0) if square_amps else 1.0
    return Resistance(volt_amps * kept, square_amps * kept)


def find_faults(rows: Readings, expected: Expected) -> list[Fault]:
    """Find the faults in a whole log, step by step as they would be found in a feed."""
    findings = Findings()
    window: dict[float, Samples] = {}
    ends_s, firsts = np.unique(np.ceil(rows.time_s / STEP_S) * STEP_S, return_index=True)
    for end_s, first, last in zip(ends_s.tolist(), firsts, [*firsts[1:], len(rows)], strict=False):
        window = {step_s: samples for step_s, samples in window.items() if step_s > end_s - WINDOW_S}
        window[end_s] = take_samples(rows[first:last], expected)
        findings = check_step(findings, list(window.values()), end_s, expected)
    return findings.faults
