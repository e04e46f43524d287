"""Runs the checks of the clock and the sensors over the journal, and gives the estimator the rows that pass.

What the checks find is stored for each of their steps, so late rows and notes rewind them as they do the beliefs.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from strategy.case.case import Case
from strategy.errors import InputError
from strategy.live.notes import ByHand, CorrectClock, CorrectSensor, Note, PackChange, Told
from strategy.live.storage.journal import Journal
from strategy.messages import add_context
from strategy.telemetry.checks.faults import SENSORS, Correction, Fault, apply_faults, find_correction
from strategy.telemetry.checks.runs import Run, Runs
from strategy.telemetry.checks.sensors import STEP_S, WINDOW_S, Samples, check_step, step_end_s, take_samples
from strategy.telemetry.checks.timing import Timing, ToldShift, find_race_window, read_timed_rows, time_runs
from strategy.telemetry.clock import EARLIEST_S, LATEST_S
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.units import HOUR, MINUTE, Array

_MOST_STRAY_RUNS = 20  # Older ones are forgotten, since a noisy link can garble thousands of times.


@dataclass
class _Applied:
    """The shift with which each run's rows went into the beliefs. `revision` counts the updates."""

    shifts_s: dict[int, float] = field(default_factory=dict)
    revision: int = 0


class Checker:
    """The journal's rows, as the checks and the strategist's corrections leave them.

    `timings`, `faults` and `corrections` are as of the last `refresh`. Methods that change anything must be called
    inside `Journal.writing`.
    """

    def __init__(self, case: Case, journal: Journal) -> None:
        self._case = case
        self._journal = journal
        self._expected = Expected.of(case)
        self.timings: dict[int, Timing] = {}
        self.latest: Timing | None = None
        self.faults: list[Fault] = []
        self.corrections: list[Correction] = []
        self._samples: dict[float, Samples] = {}  # of the last few steps, so that a feed reads only the one under way
        self._revision = 0

    def refresh(self) -> None:
        self._read_timings_and_notes()
        self.faults = self._journal.findings().faults

    def _read_timings_and_notes(self) -> None:
        notes = sorted(self._journal.notes(), key=lambda told: told.id)
        runs = self._journal.runs()
        self.timings = time_runs(runs.runs, self._expected, _list_told_shifts(self._case, notes))
        self.latest = self.timings[runs.latest.id] if runs.latest else None
        self.corrections = _list_corrections(self._case, notes)
        whole_s = self._journal.load("array whole since", float)
        if whole_s:  # A tracker was first heard then, so the earlier sums lack it.
            self.corrections[:0] = [Correction("array", -math.inf, use="never"), Correction("array", whole_s)]

    @property
    def last_row_s(self) -> float | None:
        return max((timing.last_s for timing in self.timings.values() if timing.is_used), default=None)

    def next_row_s(self, after_s: float) -> float:
        """Return the time of the first row after a moment, or inf."""
        found_s = math.inf
        for timing in self.timings.values():
            if timing.is_used and timing.last_s > after_s and timing.first_s < found_s:
                logged_s = self._journal.next_row_s(timing.run.id, after_s - timing.shift_s)
                found_s = min(found_s, logged_s + timing.shift_s)
        return found_s

    def read_raw(self, after_s: float, until_s: float) -> Readings:
        return read_timed_rows(list(self.timings.values()), self._journal, after_s, until_s)

    def read_sound(self, after_s: float, until_s: float) -> Readings:
        """Return a row every few seconds between two times, with NaN for each reading that is not believed."""
        return apply_faults(self._read_samples(after_s, until_s), self.faults)

    def read_used_w(self, after_s: float, until_s: float) -> Array | None:
        """Return the power used in each row of `read_sound` as the sensors gave it, or None if no fault changes it."""
        if not any(fault.since_s < until_s and fault.until_s > after_s for fault in self.faults):
            return None
        samples = self._read_samples(after_s, until_s)
        return samples.volts * samples.amps + samples.solar_w

    def _read_samples(self, after_s: float, until_s: float) -> Readings:
        """Return a row every few seconds, without those of a frozen logger that has since recovered.

        While the logger is frozen, its rows still tell the time. Afterwards they are better taken as a silence, since
        the odometer or GPS then shows how far the car went.
        """
        samples, _ = take_samples(self.read_raw(after_s, until_s), self._expected, self.corrections)
        is_past = np.zeros(len(samples), dtype=bool)
        for fault in filter(_may_leave_a_silence, self.faults):
            is_past |= fault.covers(samples.time_s)
        if not is_past.any():
            return samples
        is_empty = np.isnan(apply_faults(samples, self.faults).table[:, 1:]).all(axis=1)
        return samples[~(is_past & is_empty)]

    def is_speed_in_doubt(self, rows: Readings) -> bool:
        return any(fault.treatment == "in doubt" and fault.covers(rows.time_s).any() for fault in self.faults)

    def add_rows(self, batches: Iterable[Readings]) -> float | None:
        """Store rows. Return the race's time of the first that is new, inf if none of those is used, or else None."""
        journal = self._journal
        new = []
        for rows in batches:
            runs = journal.runs()
            added = list(
                runs.add_rows(rows[(rows.time_s > EARLIEST_S) & (rows.time_s < LATEST_S)], journal, self._expected)
            )
            if added:
                journal.store_runs(runs)
            new += added
        if not new:
            return None
        self._read_timings_and_notes()
        used = ((self.timings.get(run), time_s) for run, time_s in new)
        return min((time_s + timing.shift_s for timing, time_s in used if timing and timing.is_used), default=math.inf)

    def update(self, since_s: float) -> float:
        """Run the checks again from a time. Return the time from which the rows that pass them may have changed."""
        journal = self._journal
        self._read_timings_and_notes()
        applied = journal.load("applied shifts", _Applied) or _Applied()
        shifts_s = {run: timing.shift_s for run, timing in self.timings.items() if timing.is_used}
        since_s = min(since_s, self._follow_shifts(applied.shifts_s, shifts_s))
        before = journal.findings().faults
        done_s = journal.drop_findings(since_s)
        # After a write that failed, the samples may be of rows that were never stored.
        is_current = applied.revision == self._revision
        self._samples = {end_s: samples for end_s, samples in self._samples.items() if is_current and end_s <= done_s}
        self._revision = applied.revision + 1
        journal.store("applied shifts", _Applied(shifts_s, self._revision))

        findings = journal.findings()
        packs = _list_told_packs(self._expected, journal.notes())
        while (next_s := self.next_row_s(done_s)) < math.inf:
            done_s = step_end_s(next_s)
            expected = next((one for from_s, one in reversed(packs) if from_s < done_s), self._expected)
            findings = check_step(findings, self._read_window(done_s), done_s, expected, self.corrections)
            journal.add_findings(done_s, findings)
        self.faults = findings.faults
        self._forget_old_strays()
        return min(since_s, _find_first_change_s(before, self.faults))

    def _read_window(self, end_s: float) -> list[Samples]:
        self._samples = {
            step_s: self._samples.get(step_s)
            or take_samples(self.read_raw(step_s - STEP_S, step_s), self._expected, self.corrections)
            for step_s in np.arange(end_s + STEP_S - WINDOW_S, end_s + 1, STEP_S).tolist()
        }
        return list(self._samples.values())

    def _follow_shifts(self, before_s: dict[int, float], after_s: dict[int, float]) -> float:
        """Move the notes with the rows among which they were told. Return the first time whose rows have changed."""
        since_s = math.inf
        notes = self._journal.notes()
        for run in (timing.run for timing in self.timings.values()):
            old_s = before_s.get(run.id)
            new_s = after_s.get(run.id)
            if old_s == new_s:
                continue
            since_s = min(since_s, *(run.first_s + shift_s for shift_s in (old_s, new_s) if shift_s is not None))
            if old_s is None:
                continue
            last_s = self.last_row_s or self._case.start.time_s
            self._journal.drop_loops(last_s)
            for told in notes:
                has_own_time = isinstance(told.note, ByHand) and told.note.time
                if run.first_s - 1 < told.time_s - old_s < run.last_s + 1 and not has_own_time:
                    time_s = min(told.time_s, last_s) if new_s is None else told.time_s + new_s - old_s
                    self._journal.move_note(told.id, time_s)
                    since_s = min(since_s, time_s)
        return since_s

    def _forget_old_strays(self) -> None:
        strays = [run for run, timing in self.timings.items() if timing.verdict == "stray"][:-_MOST_STRAY_RUNS]
        if strays:
            self._journal.store_runs(Runs([one.run for run, one in self.timings.items() if run not in strays]))

    def complete_note(self, note: Note, now_s: float) -> Note:
        """Fill in what a note about the clock or a sensor leaves open. Raise `InputError` if it does not fit."""
        self.refresh()
        if isinstance(note, CorrectClock):
            return self._complete_clock_note(note, now_s)
        if not isinstance(note, CorrectSensor):
            return note
        if note.gain == 0 or (note.sensor == "GPS" and (note.gain != 1 or note.offset)):
            text = "`gain`: cannot be 0, and GPS takes no gain or offset. To do without a sensor, set `use` to never."
            raise InputError("sensor_note_unfit", text)
        calendar = self._case.calendar
        if note.since:
            since_s = _parse_time(self._case, note.since, "since", now_s - 23 * HOUR)
        else:
            since_s = min(find_start_s(self.faults, note.sensor), now_s)
        return note.model_copy(update={"since": calendar.iso(min(since_s, now_s))})

    def _complete_clock_note(self, note: CorrectClock, now_s: float) -> CorrectClock:
        timing = self.latest if note.run is None else self.timings.get(note.run)
        if timing is None:
            raise InputError("no_rows_to_correct", "There are no such rows, so there is no clock to correct.")
        if (note.minutes is None) == (note.time is None):
            raise InputError("clock_note_unclear", "Give either `minutes` or `time`.")
        shift_s = (note.minutes or 0.0) * MINUTE
        if note.time:
            shift_s = round(_parse_time(self._case, note.time, "time", now_s - 12 * HOUR) - timing.run.last_s)
        first_s, last_s = find_race_window(self._expected)
        if not first_s < timing.run.first_s + shift_s < last_s:
            text = "That would put the rows outside the race, which starts on {start}."
            start = self._case.calendar.local(self._case.calendar.start_s).date()
            raise InputError("clock_note_outside_race", text, start=start)
        run: Run = timing.cause if note.run is None else timing.run
        return note.model_copy(update={"minutes": shift_s / MINUTE, "time": None, "run": run.id})


def find_start_s(faults: list[Fault], sensor: str) -> float:
    """Return when a sensor's present trouble began, or inf. One fault may have followed straight on another."""
    start_s = math.inf
    for fault in sorted(faults, key=lambda fault: -fault.since_s):
        if fault.sensor == sensor and fault.until_s >= start_s - MINUTE:
            start_s = fault.since_s
    return start_s


def _may_leave_a_silence(fault: Fault) -> bool:
    return fault.sensor == "speed" and fault.kind in ("frozen", "repeated") and not fault.is_open


def _find_first_change_s(before: list[Fault], after: list[Fault]) -> float:
    """Return the first time at which two lists of faults treat a reading differently."""

    def list_ends_s(faults: list[Fault]) -> dict[tuple[object, ...], float]:
        return {
            (one.since_s, one.sensor, one.kind, one.gain, one.treatment, _may_leave_a_silence(one)): one.until_s
            for one in faults
        }

    old = list_ends_s(before)
    new = list_ends_s(after)
    changes_s = [
        fault.since_s for fault in [*before, *after] if not list_ends_s([fault]).keys() <= old.keys() & new.keys()
    ]
    # The last minute of a corrected fault is set aside, so an end changes that minute too.
    changes_s += [min(old[key], new[key]) - MINUTE for key in old.keys() & new.keys() if old[key] != new[key]]
    return min(changes_s, default=math.inf)


def _list_told_packs(expected: Expected, notes: list[Told]) -> list[tuple[float, Expected]]:
    """List what to expect after each note of bypassed groups, since the same voltage is then another SoC."""
    packs = []
    for told in notes:
        if isinstance(told.note, PackChange) and told.note.bypassed is not None:
            bypassed = min(told.note.bypassed, expected.car.battery.series - 1)
            battery = expected.car.battery.model_copy(update={"bypassed": bypassed})
            packs.append((told.time_s, replace(expected, car=expected.car.model_copy(update={"battery": battery}))))
    return packs


def _list_told_shifts(case: Case, notes: list[Told]) -> list[ToldShift]:
    shift_h = case.spec.telemetry.clock_shift_h
    shifts = [] if shift_h is None else [ToldShift(0, shift_h * HOUR)]
    for note in (told.note for told in notes):
        if isinstance(note, CorrectClock):
            shifts.append(ToldShift(note.run or 0, round((note.minutes or 0.0) * MINUTE), note.since == "start"))
    return shifts


def _list_corrections(case: Case, notes: list[Told]) -> list[Correction]:
    corrections: list[Correction] = []
    for told in notes:
        note = told.note
        if isinstance(note, CorrectSensor):
            since_s = case.calendar.parse(note.since) if note.since else told.time_s
            offset = note.offset * SENSORS[note.sensor].size
            corrections.append(Correction(note.sensor, since_s, note.gain, offset, note.use))
        usual = find_correction(corrections, "voltage", told.time_s)
        if isinstance(note, PackChange) and usual.use == "checked":  # The voltage may step while that is in the window.
            corrections.append(replace(usual, since_s=told.time_s - WINDOW_S, use="always"))
            corrections.append(replace(usual, since_s=told.time_s + WINDOW_S))
    return corrections


def find_first_affected_s(case: Case, told: Told) -> float:
    """Return the time from which a note changes what the checks find."""
    return min([told.time_s, *(correction.since_s for correction in _list_corrections(case, [told]))])


def _parse_time(case: Case, text: str, field: str, after_s: float) -> float:
    try:
        return case.calendar.parse(case.calendar.add_day(text, after_s))
    except ValueError as error:
        raise InputError(add_context(error, "{field}: {problem}", field=field)) from None
