"""Keeps the journal's beliefs in step with its rows and notes.

A belief is saved for every tick. Late rows, a new note and an undone note are all handled in one way: rewind to the
last belief before them, and replay from there. In a race with loops, the advice is replayed too, since the car is taken
to follow it. Apart from `resume`, methods that change anything must be called inside `Journal.writing`.
"""

import json
import math
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

from strategy.case.case import Case
from strategy.errors import InputError
from strategy.files.text import digest
from strategy.live.notes import LoopsDriven, Told
from strategy.live.storage.journal import Journal
from strategy.live.tracking.checker import Checker, find_first_affected_s
from strategy.live.tracking.forecasts import Forecasts
from strategy.live.tracking.loop_advice import apply_loop_advice, find_loop_advice
from strategy.live.tracking.operator_inputs import apply_note
from strategy.rules.layout import Choice
from strategy.telemetry.checks.timing import find_race_window
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.estimator import Estimator
from strategy.telemetry.estimator.outlook import Outlook
from strategy.telemetry.estimator.ticks import tick_end_s
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.units import KM, Array, Mask

_ROUTE_CHANGES = (0.85, 1.0, 1.15)  # A detour or a new finish changes the route's length by no more than this.
_WELL_BEFORE_M = 30 * KM  # A car this far short of a stop, by its own reckoning, had not come to it.


class Tracker:
    """Runs the estimator over the rows that pass the `checker`. `revision` counts its replays."""

    def __init__(self, case: Case, journal: Journal) -> None:
        self._case = case
        self._journal = journal
        self._estimator = Estimator(case)
        self._forecasts = Forecasts(case, journal.file_of)
        self.revision = 0
        self.checker = Checker(case, journal)
        self._hash = hash_case(case)

    def resume(self) -> None:
        """Take up the journal's race. If the case or the stored layout has changed, work out every belief again."""
        case = self._case
        journal = self._journal
        check_same_race(case, journal)
        if journal.load_text("case") == self._hash and journal.has_current_beliefs:
            return
        with journal.writing():
            journal.upgrade()
            journal.store_text("race", _describe_race(case, case.finish_m))
            journal.store_text("route", _describe_race(case, case.weather.road.length_m))
            journal.store_text("case", self._hash)
            journal.store_text("car", case.car.model_dump_json())
            self.replay_from(-math.inf)

    @property
    def inputs(self) -> str:
        """A text that changes whenever the case or the standing notes do."""
        return f"{self._hash} {[told.id for told in self._journal.notes()]}"

    @property
    def belief(self) -> Belief:
        return self._journal.belief() or Belief.at_the_start(self._case)

    def outlook(self, by_s: float = math.inf) -> Outlook:
        return self._forecasts.find_in_force([told for told in self._journal.notes() if told.time_s <= by_s])

    def add_rows(self, batches: Iterable[Readings]) -> None:
        """Store the rows, and replay from the first that is new."""
        since_s = self.checker.add_rows(batches)
        if since_s is not None:
            self.replay_from(since_s)

    def replay_for_note(self, told: Told) -> None:
        """Replay all that a note affects, after it is told or undone."""
        since_s = find_first_affected_s(self._case, told)
        layout = self.belief.progress.as_driven(self._case).layout
        if isinstance(told.note, LoopsDriven) and layout:  # It corrects everything since the car came to that stop.
            for site in layout.sites:
                if any(loop.name == told.note.loop for loop in site.stop.loops):
                    since_s = min(since_s, self._journal.last_before_s(site.arrive_m - _WELL_BEFORE_M))
        self.replay_from(since_s)

    def advise_loops(self, choice: Choice) -> None:
        """Record the loops that are advised, if they have changed. The car is taken to drive them from now on."""
        belief = self.belief
        before = find_loop_advice(self._case, self._journal, belief.time_s, math.inf)[-1]
        if choice != belief.progress.loops or Counter(choice) != Counter(before.counts):
            self._journal.add_loops(belief.time_s, Counter(choice))

    def replay_from(self, since_s: float) -> None:
        """Drop the beliefs from that time on, and work them out again, tick by tick.

        The checks run first. If they find that a fault began earlier, the replay goes back to its start.
        """
        journal = self._journal
        self.revision += 1
        journal.drop_beliefs(self.checker.update(since_s))
        belief = journal.belief()
        done_s = journal.last_tick_end_s()
        notes = journal.notes()
        applied = [told for told in notes if told.time_s <= done_s]
        waiting = notes[len(applied) :]
        while True:
            upcoming_s = [self.checker.next_row_s(done_s), *(told.time_s for told in waiting)]
            if min(upcoming_s) == math.inf:
                return
            belief = belief or Belief.at_the_start(self._case, min(upcoming_s))
            end_s = tick_end_s(self._case.calendar, min(upcoming_s))
            while waiting and waiting[0].time_s <= end_s:
                told = waiting.pop(0)
                self._advance(belief, done_s, told.time_s, applied)
                apply_note(self._estimator, belief, told.note, told.time_s)
                applied.append(told)
                done_s = told.time_s
            self._advance(belief, done_s, end_s, applied)
            done_s = end_s
            journal.add_belief(end_s, belief)

    def _advance(self, belief: Belief, after_s: float, until_s: float, notes: list[Told]) -> None:
        """Run the estimator over the rows between two times, pausing wherever the advice on loops changed."""
        advice = find_loop_advice(self._case, self._journal, after_s, until_s)
        edges_s = [after_s, *(advised.time_s for advised in advice[1:]), until_s]
        for advised, (from_s, to_s) in zip(advice, pairwise(edges_s), strict=True):
            apply_loop_advice(self._case, belief, advised)
            rows = self.checker.read_sound(from_s, to_s)
            if len(rows):
                outlook = self._forecasts.find_in_force(notes)
                read_w = self.checker.read_used_w(from_s, to_s)
                self._estimator.advance(belief, rows, outlook, self.checker.is_speed_in_doubt(rows), read_w)


def is_near_the_race(case: Case, time_s: Array) -> Mask:
    first_s, last_s = find_race_window(Expected.of(case))
    return (time_s > first_s) & (time_s < last_s)


def hash_case(case: Case) -> str:
    return digest(json.dumps(case.hashes).encode())


def check_same_race(case: Case, journal: Journal) -> None:
    """Raise `InputError` if the journal holds a race of another date or length.

    The finish may be moved and the loops changed in the middle of a race, so it is enough that the route is about as
    long. An older journal has only a length that counts the loops then planned, so that may be any length.
    """
    held = journal.load_text("race")
    held_route = journal.load_text("route")
    race = _describe_race(case, case.finish_m)
    lengths_m = (case.finish_m, case.weather.road.length_m, case.published.finish_m)
    alike = {_describe_race(case, length_m * share) for length_m in lengths_m for share in _ROUTE_CHANGES}
    may_have_other_loops = held and not held_route and case.base.loops and held.split()[-1] == race.split()[-1]
    if held and alike.isdisjoint({held, held_route}) and not may_have_other_loops:
        text = "{folder}: holds a race of {held}, not of {race}. Give another folder."
        raise InputError("journal_of_another_race", text, folder=journal.path.parent, held=held, race=race)


def _describe_race(case: Case, length_m: float) -> str:
    """Name a race by its date and rough length, since a team may mend its route or start time. Journals store this."""
    rounded_km = float(f"{length_m / KM:.1g}")
    return f"about {rounded_km:g} km from {case.calendar.local(case.calendar.start_s):%Y-%m-%d}"
