"""What stops a car that cannot finish, and the shorter races that it can still drive.

The best illegal plan is a poor guide. The LP spreads its lateness over the stops, and it may break the floor rather
than miss a stage by a whole day. So the car is raced to one deadline at a time, until one is found that it cannot keep.
Each of these is a *short race*: the same case, with its finish line brought back by `Case.ending_at`.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from strategy.car.limits import described
from strategy.case.case import Case
from strategy.errors import NoLegalPlan
from strategy.messages import Message
from strategy.optimize.iterate import Iterate, plan_on_segments
from strategy.optimize.model.slp import SlpResult, refine
from strategy.optimize.solve import Solution, solve
from strategy.race.course import Course
from strategy.race.physics import TOLERANCE
from strategy.race.plan import Plan
from strategy.race.timetable import Timetable
from strategy.rules.stops import Stop
from strategy.rules.timeline import Timeline
from strategy.units import DAY, HOUR, KM, MINUTE, Array, Mask

EXTRA_TIME_S = 2 * HOUR  # A race to where the days run out gets this much longer, so that a pace card has room.
_JUST_BEYOND_M = 50.0  # Such a race ends this far past that place, so that the clock is what stops the car.
_NOTABLY_SHORT_M = 200.0
_FINE_RADIUS = 0.012
_SAME_DEPTH = 1e-3
_NO_SUN_SOC = 0.001  # Standing out the race's last hour gains less than this.
_AT_THE_SLOWEST = "even at plan.min_speed_kmh = {min_speed_kmh:g}"


@dataclass(frozen=True)
class ShortRace:
    """A `case` whose finish line has been brought back, and a legal `solution` of it."""

    case: Case
    solution: Solution

    @property
    def arrival_s(self) -> float:
        return self.solution.iterate.timetable.end_s


@dataclass(frozen=True)
class Obstacle:
    """The `binding` constraint that stops the car at `reached_m`, and the race that gets `furthest`, if it can move.

    If that is a closing time, `stop` is the first that the car cannot make, and `arrival_s` is its earliest there.
    `doubt` says why another plan may get further, if there is a reason.
    """

    binding: str
    why: Message
    reached_m: float
    furthest: ShortRace | None
    stop: Stop | None = None
    arrival_s: float | None = None
    doubt: Message | None = None


class ShortRaces:
    """Solves the short races of one course, each only once."""

    def __init__(self, course: Course, cutoff_s: float) -> None:
        self._course = course
        self._case = course.case
        self._cutoff_s = cutoff_s
        self._solved: dict[float, ShortRace] = {}

    def find_obstacle(self, best: Iterate) -> Obstacle:
        """Find the first thing on the road that the car cannot get past. `best` is the best plan, and is not legal."""
        case = self._case
        if best.is_safe and not best.late_stops:
            return self._stopped_by_the_clock(best)
        for visit, _ in best.late_stops:
            if visit.stop and visit.distance_m < case.start.distance_m + 1:
                return self._stopped_by_closing(visit.stop, visit.arrival_s, None)

        deadlines = [stop for stop in self._list_stops_ahead() if math.isfinite(stop.latest_s)]
        # Count the deadlines that the car can keep. The first fault of `best` is where to start looking.
        fault_m = _locate_first_fault(best)
        kept = sum(stop.distance_m < fault_m for stop in deadlines)
        while kept < len(deadlines) and self._can_make(deadlines[kept]):
            kept += 1
        while kept and not self._can_make(deadlines[kept - 1]):
            kept -= 1
        last_made = deadlines[kept - 1] if kept else None
        if kept == len(deadlines):
            return self._explain_failure(best, last_made, None)
        missed = deadlines[kept]
        race = self._race_to(missed)
        if race.solution.iterate.is_legal:
            return self._stopped_by_closing(missed, race.arrival_s, race)
        return self._explain_failure(race.solution.iterate, last_made, missed)

    def race_to_last_stop(self, obstacle: Obstacle) -> ShortRace | None:
        """Return the race to the last stop that counts and that the car can make, with that stop's closing time."""
        for stop in reversed(self._list_stops_ahead()):
            if not stop.is_counted or stop.distance_m > obstacle.reached_m or stop is obstacle.stop:
                continue
            race = self._race_to(stop)
            if race.solution.iterate.is_legal and race.arrival_s <= stop.closes_s:
                return self._with_targets(replace(race, case=end_at_stop(self._case, stop)))
        return None

    def _with_targets(self, race: ShortRace) -> ShortRace:
        """Come as near to the team's SoC targets as the stop's closing time allows."""
        if not self._case.targets:
            return race
        case = race.case.with_plan(day_end_soc=self._case.targets)
        solution = solve(self._course.with_case(case), self._cutoff_s)
        return ShortRace(case, solution) if solution and solution.iterate.is_legal else race

    def _list_stops_ahead(self) -> list[Stop]:
        return [stop for stop in self._case.stops if stop.distance_m >= self._case.start.distance_m + 1]

    def _can_make(self, stop: Stop) -> bool:
        race = self._race_to(stop)
        return race.solution.iterate.is_legal and race.arrival_s <= stop.latest_s

    def _race_to(self, stop: Stop) -> ShortRace:
        """Find the earliest arrival at `stop`, even if that is late. It is not legal if something is in the way."""
        if stop.distance_m not in self._solved:
            case = self._case.ending_at(stop.distance_m, with_reserve=True)
            race = ShortRace(case, self._solve(case))
            # Only a closing time makes a plan dip, and only one that is still to come.
            if case.on_the_road and case.opens(case.first_day) < stop.latest_s < race.arrival_s:
                closing = end_at_stop(self._case, stop)
                solution = self._solve(closing)
                race = ShortRace(closing, solution) if solution.iterate.is_legal else race
            self._solved[stop.distance_m] = race
        return self._solved[stop.distance_m]

    def _solve(self, case: Case) -> Solution:
        solution = solve(self._course.with_case(case), self._cutoff_s)
        if solution is None or (time.monotonic() > self._cutoff_s and not solution.iterate.is_legal):
            raise refuse_for_time_limit(self._case)
        return solution

    def _explain_failure(self, failed: Iterate, last_made: Stop | None, missed: Stop | None) -> Obstacle:
        """Say why a race is not legal, although the car can keep each of its deadlines up to `last_made`."""
        if failed.is_safe and not failed.late_stops:
            return self._stopped_by_the_clock(failed)
        unsafe = _find_first_unsafe(failed)
        if last_made is None or (unsafe and unsafe[1] > last_made.distance_m):
            assert unsafe is not None  # With no deadline in it, a race cannot be late.
            obstacle = self._stopped_by_limit(*unsafe, last_made)
            return self._clear_the_floor(obstacle, missed) if obstacle.why.code == "floor_unavoidable" else obstacle
        text = "{stop} closes on {closes}, and being there by then leaves too little charge to go on"
        closes = self._case.calendar.say(last_made.latest_s)
        why = Message("stop_takes_all_charge", text, stop=last_made.name, closes=closes)
        return Obstacle("closing_time", why, last_made.distance_m, self._race_to(last_made), missed)

    def _clear_the_floor(self, obstacle: Obstacle, missed: Stop | None) -> Obstacle:
        """Blame the clock instead of the floor, if the car could stand and charge where it is stopped."""
        if obstacle.furthest is None:
            return obstacle
        short = obstacle.furthest.solution.iterate
        plan = extend_to_whole_race(short.plan, short.timetable, self._case)
        plan = stand_for_good(replace(plan, retire_m=math.inf), self._case, obstacle.furthest.case.finish_m)
        course = self._course.cut_at(plan.end_m)
        standing = Iterate.of(course, plan_on_segments(plan, course))
        if not standing.is_safe or standing.run.soc[1, -1] < short.run.soc[1, -1] + _NO_SUN_SOC:
            return obstacle
        doubt = Message("stands_too_long", "the search found no way to stand and charge for long enough to go on")
        binding, why = self._blame_the_clock(missed)
        return replace(obstacle, binding=binding, why=why, stop=missed, doubt=doubt)

    def _blame_the_clock(self, missed: Stop | None) -> tuple[str, Message]:
        """Name what runs out first: the hours of a `missed` stop, those of the finish, or the race's days."""
        case = self._case
        if missed or case.deadline_s == case.finish_closes_s:
            closes = case.calendar.say(missed.latest_s if missed else case.deadline_s)
            text = "{place} closes on {closes}, before the car can be there"
            place = missed.name if missed else "the finish"
            return "closing_time", Message("finish_closes_too_soon", text, place=place, closes=closes)
        return "days", Message(
            "too_few_days", "the {days} days allowed (race.days) are too few", days=case.calendar.days
        )

    def _stopped_by_closing(self, stop: Stop, arrival_s: float, race: ShortRace | None) -> Obstacle:
        say = self._case.calendar.say
        earliest = say(max(arrival_s + MINUTE / 2, stop.latest_s + MINUTE))
        text = "{stop} closes on {closes}, and the car cannot be there before {earliest}"
        why = Message("stop_closes_too_soon", text, stop=stop.name, closes=say(stop.latest_s), earliest=earliest)
        return Obstacle("closing_time", why, stop.distance_m, race, stop, arrival_s)

    def _stopped_by_limit(self, name: str, at_m: float, last_made: Stop | None) -> Obstacle:
        case = self._case
        slowest_kmh = case.spec.plan.min_speed_kmh
        if name == "floor":
            text = "the pack falls below its floor of {floor:.0%} " + _AT_THE_SLOWEST + ", or standing still"
            why = Message("floor_unavoidable", text, floor=case.floor, min_speed_kmh=slowest_kmh)
        else:
            text = "the car exceeds {limit} " + _AT_THE_SLOWEST
            why = Message("limit_unavoidable", text, limit=described(name), min_speed_kmh=slowest_kmh)
        if at_m >= case.start.distance_m + 1:
            shorter = case.ending_at(at_m)
            solution = self._solve(shorter)
            if solution.iterate.is_legal:
                return Obstacle(name, why, at_m, ShortRace(shorter, solution))
            if solution.iterate.is_safe and not solution.iterate.late_stops:
                return self._stopped_by_the_clock(solution.iterate)
        return Obstacle(name, why, at_m, self._race_to(last_made) if last_made else None)

    def _stopped_by_the_clock(self, iterate: Iterate) -> Obstacle:
        """Describe a plan that keeps every rule until the race's time runs out."""
        case = self._case
        end_m = iterate.timetable.end_m
        last = iterate.timetable.spells[-1]
        last_hour_soc = iterate.run.soc[1, iterate.run.steps.time_s[1] > iterate.timetable.end_s - HOUR]
        missed = next(
            (stop for stop in case.stops if stop.distance_m > end_m and stop.latest_s <= case.deadline_s), None
        )
        furthest = self._race_to_end_of(iterate)
        if last.kind == "stand" and last.seconds > HOUR and np.ptp(last_hour_soc) < _NO_SUN_SOC:
            text = "the pack reaches its floor of {floor:.0%} " + _AT_THE_SLOWEST + ", with no sun to charge it"
            why = Message("floor_without_sun", text, floor=case.floor, min_speed_kmh=case.spec.plan.min_speed_kmh)
            return Obstacle("floor", why, end_m, furthest)
        return Obstacle(*self._blame_the_clock(missed), end_m, furthest, missed)

    def _race_to_end_of(self, iterate: Iterate) -> ShortRace | None:
        """Make a short race of a plan that runs out of time. The furthest plan is the quickest to where it ends."""
        drives = [spell for spell in iterate.timetable.spells if spell.kind == "drive"]
        if not drives or drives[-1].end_m < self._case.start.distance_m + 1:
            return None
        end_m = drives[-1].end_m
        beyond_m = min(round(end_m + _JUST_BEYOND_M), iterate.course.case.finish_m)
        is_moving = drives[-1] is iterate.timetable.spells[-1]

        def cut_short(at_m: float) -> Iterate:
            case = self._case.ending_at(at_m, with_reserve=drives[-1].day == self._case.last_day)
            course = self._course.with_case(replace(case, extra_time_s=EXTRA_TIME_S)).cut_at(iterate.plan.end_m)
            return Iterate.of(course, plan_on_segments(iterate.plan, course))

        slp = refine(cut_short(beyond_m if is_moving else end_m), self._cutoff_s, _FINE_RADIUS)
        # With its extra time the car may set off after the real close, which the whole race does not allow.
        real = Timetable(iterate.course, plan_on_segments(slp.best.plan, iterate.course))
        if not slp.best.is_legal or real.end_m < end_m - _NOTABLY_SHORT_M:
            slp = SlpResult(cut_short(math.floor(end_m)), slp.iterations, True, None)
        if not slp.best.is_legal and time.monotonic() > self._cutoff_s:
            raise refuse_for_time_limit(self._case)
        return ShortRace(slp.best.course.case, Solution(slp, slp.iterations, None)) if slp.best.is_legal else None


def end_at_stop(case: Case, stop: Stop) -> Case:
    """Return the race whose finish line is `stop`, and closes when that does."""
    closes_s = min(stop.closes_s, stop.due_s, case.finish_closes_s)
    return replace(case.ending_at(stop.distance_m, with_reserve=True), finish_closes_s=closes_s)


def extend_to_whole_race(plan: Plan, short: Timeline, case: Case) -> Plan:
    """Turn a plan, whose timeline in a short race is `short`, into a plan for the whole `case` that goes no further."""
    end_m = short.rulebook.finish_m
    # A finish line that closes gives its day all the overrun. In the whole race, the plan must ask for that.
    plan = replace(plan, overrun_s=short.intent.overrun_s)
    stop = next((stop for stop in case.stops if stop.distance_m == end_m), None)
    is_in_time = short.end_s <= min(case.deadline_s, stop.latest_s if stop else math.inf)
    if is_in_time and (stop or case.spec.plan.goal == "rank"):
        plan = replace(plan, retire_m=end_m)
    elif is_in_time:
        plan = stand_for_good(plan, case, end_m)
    if end_m >= case.finish_m:
        return plan
    return replace(plan, end_m=np.append(plan.end_m, case.finish_m), speed=np.append(plan.speed, plan.speed[-1]))


def stand_for_good(plan: Plan, case: Case, at_m: float) -> Plan:
    return replace(plan, stand_s={**plan.stand_s, at_m: case.calendar.days * DAY})


def refuse_for_time_limit(case: Case) -> NoLegalPlan:
    text = "No legal plan was found within plan.time_limit_s = {time_limit_s:g}. Allow more time."
    message = Message("planning_time_out", text, time_limit_s=case.spec.plan.time_limit_s)
    return NoLegalPlan(message, "time_limit", case.start.distance_m / KM)


def _locate_first_fault(iterate: Iterate) -> float:
    unsafe = _find_first_unsafe(iterate)
    return min([unsafe[1] if unsafe else math.inf, *(visit.distance_m for visit, _ in iterate.late_stops)])


def _find_first_unsafe(iterate: Iterate) -> tuple[str, float] | None:
    """Return the first limit that is broken, and where."""
    over = {name: excess > TOLERANCE for name, excess in iterate.excess.items()}
    over["floor"] = _mark_deepest_dip(iterate.headroom)
    found = [(int(steps.argmax()), name) for name, steps in over.items() if steps.any()]
    if not found:
        return None
    step, name = min(found)
    return name, float(iterate.run.steps.distance_m[0, step])


def _mark_deepest_dip(headroom: Array) -> Mask:
    """Mark the steps of the deepest dip under the floor. The LP pays only for that one, so the others mean nothing."""
    under = headroom < -TOLERANCE
    dip = np.cumsum(~under)
    deepest = int(np.argmax(headroom < headroom.min() + _SAME_DEPTH))
    return np.asarray(under & (dip == dip[deepest]))
