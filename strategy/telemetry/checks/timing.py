"""Gives each run of rows its shift from the logger's clock to the race's, and a verdict on that clock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from strategy.case.load import race_window
from strategy.telemetry.checks.runs import BRIEF_S, RowStore, Run
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.units import DAY, MINUTE

GPS_ROLLOVER_S = 1024 * 7 * DAY  # GPS counts weeks in ten bits, and an old receiver starts again from the wrong one.
_NEAR_THE_RACE_S = 2 * DAY
_UNSET_S = 365 * DAY  # A clock that is this far out was never set.
_SAME_S = MINUTE

# "stepped": the clock was changed, and the run is joined to its neighbour. "zone" and "rollover": it is out by that.
# "unsure" and "dark" are used as they are dated. "stray" and "outside" are set aside.
Verdict = Literal["sound", "told", "stepped", "zone", "rollover", "unsure", "dark", "stray", "outside"]


@dataclass(frozen=True)
class ToldShift:
    """The strategist's word that a run's times need `shift_s` added, and whether the runs before it move with it."""

    run: int
    shift_s: float
    moves_earlier_runs: bool = False


@dataclass(frozen=True)
class Timing:
    """A run's place in the race. `cause` is the run at which its shift began."""

    run: Run
    shift_s: float
    verdict: Verdict
    cause: Run

    @property
    def is_used(self) -> bool:
        return self.verdict not in ("stray", "outside")

    @property
    def first_s(self) -> float:
        return self.run.first_s + self.shift_s

    @property
    def last_s(self) -> float:
        return self.run.last_s + self.shift_s


def find_race_window(expected: Expected) -> tuple[float, float]:
    """Return the times between which a row may belong to the race."""
    if expected.calendar is None:
        return -math.inf, math.inf
    first_s, last_s = race_window(expected.calendar)
    return first_s - _NEAR_THE_RACE_S, last_s + _NEAR_THE_RACE_S


def time_runs(
    runs: Sequence[Run], expected: Expected, told: Sequence[ToldShift] = (), window: tuple[float, float] | None = None
) -> dict[int, Timing]:
    """Work out the timing of every run, by its id. Rows belong in `window`, by default the days around the race."""
    timer = _Timer(expected, window or find_race_window(expected))
    last_word = {one.run: one for one in told}
    for run in runs:
        timer.add(run, last_word.get(run.id))
    return timer.timings


def read_timed_rows(timings: Sequence[Timing], store: RowStore, after_s: float, until_s: float) -> Readings:
    """Return the rows between two of the race's times, in order, with one for each moment."""
    parts = []
    for timing in timings:
        if timing.is_used and timing.first_s <= until_s + 1 and timing.last_s > after_s - 1:
            rows = store.read_rows(timing.run.id, after_s - timing.shift_s, until_s - timing.shift_s)
            parts.append(replace(rows, time_s=rows.time_s + timing.shift_s))
    if len(parts) < 2:
        return parts[0] if parts else Readings.empty()
    rows = Readings.join(parts)
    return rows[np.unique(rows.time_s, return_index=True)[1]]


class _Timer:
    """Times runs one after another. A later run may show that earlier ones were wrong."""

    def __init__(self, expected: Expected, window: tuple[float, float]) -> None:
        self._expected = expected
        self._window = window
        self.timings: dict[int, Timing] = {}

    def add(self, run: Run, told: ToldShift | None) -> None:
        before = None if run.follows is None else self.timings.get(run.follows)
        if told:
            timing = Timing(run, told.shift_s, "told", run)
            if told.moves_earlier_runs and before:
                self._move_earlier_runs(timing, before, "told")
        elif before and run.jump:
            timing = self._time_after(run, before)
            if _is_stray(timing, before.run):
                timing = Timing(run, 0.0, "stray", run)
        else:
            timing = self._time_alone(run, Timing(run, 0.0, "sound", run))
        self.timings[run.id] = timing if self._is_in_window(timing) else replace(timing, verdict="outside")

    def _time_after(self, run: Run, before: Timing) -> Timing:
        """Time a run that began with a jump from the run `before`."""
        jump = run.jump
        assert jump is not None
        as_dated = Timing(run, 0.0, "sound", run)
        joined = Timing(run, round(before.shift_s - jump.seconds), "stepped", run)
        is_shifted = before.is_used and before.shift_s != 0
        inherited = replace(before, run=run) if is_shifted else as_dated
        if is_shifted and abs(joined.shift_s) < _SAME_S + 2 * run.step_s:  # The clock has been put right.
            return as_dated
        if self._is_plausible(as_dated) and self._was_wrong(before, run):
            self._move_earlier_runs(as_dated, before, "stepped")
            return as_dated
        if not before.is_used:
            return self._time_alone(run, as_dated)
        if jump.is_step:
            return joined
        if self._is_plausible(inherited):
            is_sign = jump.is_round and (jump.carry_on or not jump.has_place) and self._skips_racing(inherited, before)
            is_unsure = not is_shifted and (is_sign or (jump.seconds < 0 and jump.carry_on and not jump.has_place))
            return replace(inherited, verdict="unsure") if is_unsure else inherited
        if self._is_plausible(as_dated):
            return as_dated
        if jump.carry_on:
            return joined
        alone = self._time_alone(run, inherited)
        if alone.verdict in ("zone", "rollover") and alone.first_s > before.last_s - _SAME_S:
            return alone
        return joined if abs(jump.seconds) > _UNSET_S else replace(inherited, verdict="dark")

    def _time_alone(self, run: Run, default: Timing) -> Timing:
        """Time a run by the race's hours alone, trying the errors that clocks often have."""
        calendar = self._expected.calendar
        if calendar is None or (self._is_plausible(default) and not self._is_after_hours(default)):
            return default
        zone = calendar.local(calendar.start_s).utcoffset()
        zone_s = zone.total_seconds() if zone else 0.0
        for rollovers in (1, 2):
            if self._is_in_window(timing := Timing(run, rollovers * GPS_ROLLOVER_S, "rollover", run)):
                return timing
        for shift_s in (zone_s, -zone_s):
            if self._is_in_window(default) and self._drives_in_hours(timing := Timing(run, shift_s, "zone", run)):
                return timing
        return default if self._is_plausible(default) else replace(default, verdict="dark")

    def _was_wrong(self, before: Timing, run: Run) -> bool:
        """Whether the jump to `run` put the clock right, rather than wrong."""
        jump = run.jump
        assert jump is not None
        if before.verdict == "told" or before.run.turn > run.turn or not (jump.carry_on or jump.is_step):
            return False
        if before.verdict in ("outside", "dark"):
            return before.run.follows is None or self.timings[before.run.follows].verdict == before.verdict
        earlier = before.run.jump
        if earlier:  # The clock went off, and has come back.
            return not before.shift_s and abs(earlier.seconds + jump.seconds) < _SAME_S + 2 * run.step_s
        is_outlasted = before.run.is_brief and run.last_s - run.first_s > before.run.last_s - before.run.first_s
        is_out_of_hours = before.run.driving_s is not None and not self._drives_in_hours(before)
        is_in_hours = self._drives_in_hours(Timing(run, 0.0, "sound", run))
        return jump.is_step and (is_outlasted or (is_out_of_hours and is_in_hours))

    def _move_earlier_runs(self, timing: Timing, before: Timing, verdict: Verdict) -> None:
        """Shift the runs that came before `timing`, so that they lead up to it."""
        jump = timing.run.jump
        assert jump is not None
        is_joined = jump.is_step or verdict == "stepped" or (jump.carry_on and abs(jump.seconds) > _UNSET_S)
        change_s = round(timing.shift_s + jump.seconds * is_joined - before.shift_s)
        has_come_back = verdict == "stepped" and before.is_used and before.run.jump is not None
        for earlier in [before] if has_come_back else list(self.timings.values()):
            moved = Timing(earlier.run, earlier.shift_s + change_s, verdict, earlier.run)
            if earlier.verdict != "stray" and self._is_in_window(moved):
                self.timings[earlier.run.id] = moved

    def _is_in_window(self, timing: Timing) -> bool:
        return self._window[0] < timing.first_s < self._window[1]

    def _is_plausible(self, timing: Timing) -> bool:
        """Whether the run is near the race, and does not have the car drive in sunlight while it is dark."""
        if not self._is_in_window(timing):
            return False
        if timing.run.driving_s is None or self._drives_in_hours(timing):
            return True
        return not self._expected.is_dark(np.array([timing.run.driving_s + timing.shift_s])).all()

    def _drives_in_hours(self, timing: Timing) -> bool:
        calendar = self._expected.calendar
        if calendar is None or timing.run.driving_s is None:
            return False
        driving_s = timing.run.driving_s + timing.shift_s
        day = calendar.day_of(driving_s + BRIEF_S)
        return day <= calendar.days and calendar.opens(day) - BRIEF_S < driving_s <= calendar.latest_end_s(day)

    def _is_after_hours(self, timing: Timing) -> bool:
        """Whether the very first rows have the car drive later than the rules allow."""
        calendar = self._expected.calendar
        if calendar is None or timing.run.driving_s is None or timing.run.follows is not None:
            return False
        driving_s = timing.run.driving_s + timing.shift_s
        return 0 < driving_s - calendar.latest_end_s(calendar.day_of(driving_s)) < DAY / 4

    def _skips_racing(self, timing: Timing, before: Timing) -> bool:
        """Whether a forward jump lies within one day's racing, with the car driving after it."""
        calendar = self._expected.calendar
        if calendar is None or timing.run.driving_s != timing.run.first_s:
            return False
        return calendar.race_clock(timing.first_s) - calendar.race_clock(before.last_s) > BRIEF_S


def _is_stray(timing: Timing, before: Run) -> bool:
    """Whether a run is a few rows with wrong times, after which the run before it went on."""
    run = timing.run
    jump = run.jump
    assert jump is not None
    if before.turn < run.turn or not run.is_brief:
        return False
    is_caught_up = -_SAME_S < run.first_s - before.last_s < _SAME_S + 2 * run.step_s  # It came ahead of a backlog.
    return (timing.cause is run and timing.verdict not in ("sound", "unsure")) or (
        jump.seconds > 0 and not is_caught_up and (jump.carry_on or not jump.has_place)
    )
