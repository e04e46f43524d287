"""A record of one run through the rulebook: what the car did, and when."""

import math
from dataclasses import dataclass

from strategy.rules.phases import ClockState, Drive, Intent, Milestone, Phase, Stand
from strategy.rules.rulebook import Rulebook
from strategy.rules.stops import Activity, Stop


@dataclass
class Spell:
    """An unbroken run of one activity."""

    kind: Activity
    day: int
    start_s: float
    end_s: float
    start_m: float
    end_m: float

    @property
    def seconds(self) -> float:
        return self.end_s - self.start_s


@dataclass
class Visit:
    """The car's time at one halt. It is made of `spells[first:after]` of the timeline."""

    distance_m: float
    stop: Stop | None
    arrival_s: float
    first: int
    after: int
    is_released: bool = False  # False if the race ended before the stop was served
    paid_s: float = 0.0  # the penalty for overruns that was served here

    @property
    def is_passed(self) -> bool:
        """Whether the stop had closed, so that the car drove past it."""
        return self.stop is not None and self.stop.is_passed_at(self.arrival_s)

    @property
    def is_missed(self) -> bool:
        """Whether the stop had closed, and that ends the car's race."""
        return self.stop is not None and self.stop.is_missed_at(self.arrival_s)


class Timeline:
    """Runs the rulebook's state machine for a simulator, and writes down each phase.

    `overrun_s` has each day's driving past the close. `untimed_s` is the racing time spent waiting after stages.
    """

    def __init__(self, rulebook: Rulebook, intent: Intent) -> None:
        self.rulebook = rulebook
        self.intent = intent
        self.state = rulebook.first_state()
        self.spells: list[Spell] = []
        self.visits: list[Visit] = []
        self.overrun_s: dict[int, float] = {}
        self.untimed_s = 0.0
        self._open_spell: Spell | None = None

    def next_phase(self) -> Phase:
        return self.rulebook.next_phase(self.state, self.intent)

    def advance(self, phase: Phase, time_s: float | None = None, distance_m: float | None = None) -> None:
        """Record that the car has carried out `phase` up to this time and place. Both stay as they were by default."""
        before = self.state
        time_s = before.time_s if time_s is None else time_s
        distance_m = before.distance_m if distance_m is None else distance_m
        self.state = self.rulebook.advance(before, phase, time_s, distance_m)
        if isinstance(phase, Milestone):
            self._record_milestone(phase, before)
        elif isinstance(phase, Drive | Stand):
            self._record_spell(phase.activity if isinstance(phase, Stand) else "drive", before)

    def _record_spell(self, kind: Activity, before: ClockState) -> None:
        spell = self._open_spell
        if spell is None or spell.kind != kind:
            spell = Spell(kind, before.day, before.time_s, before.time_s, before.distance_m, before.distance_m)
            self.spells.append(spell)
            self._open_spell = spell
        spell.end_s = self.end_s
        spell.end_m = self.end_m
        if self.state.arrival_s is not None:
            visit = self.visits[-1]
            visit.after = len(self.spells)
            if kind == "early" and visit.stop and visit.stop.ends_a_stage:
                self.untimed_s += self.end_s - before.time_s
        if kind == "drive":
            self.overrun_s[self.day] = max(self.end_s - self.rulebook.closes(self.day), 0.0)

    def _record_milestone(self, milestone: Milestone, before: ClockState) -> None:
        self._open_spell = None
        stop = milestone.halt.stop
        if milestone.kind == "arrive":
            self.visits.append(Visit(self.end_m, stop, self.end_s, len(self.spells), len(self.spells)))
        elif milestone.kind == "release":
            self.visits[-1].is_released = True
            self.visits[-1].paid_s = before.owed_s - self.state.owed_s
        elif milestone.kind == "camp":
            self.overrun_s[self.day] = self.rulebook.calendar.overrun_s(self.end_s, self.rulebook.closes(self.day))
            if before.arrival_s is not None and stop and stop.ends_a_stage:
                self.untimed_s -= self.overrun_s[self.day]  # A stage is timed until the car ends it.

    @property
    def day(self) -> int:
        return self.state.day

    @property
    def end_s(self) -> float:
        return self.state.time_s

    @property
    def end_m(self) -> float:
        return self.state.distance_m

    @property
    def finished(self) -> bool:
        return self.end_m >= self.rulebook.finish_m

    @property
    def race_time_s(self) -> float:
        return self.rulebook.calendar.race_clock(self.end_s, driving=True)

    @property
    def timed_s(self) -> float:
        """The time that ranks the car: the race time, less the waits after stages."""
        return self.race_time_s - self.untimed_s

    def spells_of(self, visit: Visit) -> list[Spell]:
        return self.spells[visit.first : visit.after]

    def seconds_at(self, visit: Visit, *kinds: Activity) -> float:
        """Return how long the car spent on these activities during `visit`."""
        return sum(spell.seconds for spell in self.spells_of(visit) if spell.kind in kinds)

    def racing_seconds(self, from_s: float, to_s: float) -> float:
        """Return the time between two moments, less this car's nights. It is negative if `to_s` is the earlier."""
        first_s, last_s = sorted((from_s, to_s))
        nights = (spell for spell in self.spells if spell.kind in ("night", "hold"))
        night_s = sum(max(min(night.end_s, last_s) - max(night.start_s, first_s), 0.0) for night in nights)
        return math.copysign(last_s - first_s - night_s, to_s - from_s)
