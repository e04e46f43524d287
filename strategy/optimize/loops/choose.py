"""The loops that go furthest. The mixed-integer model proposes a choice, and the race's optimizer tries it for real."""

import logging
import math
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from strategy.case.layout import Choice
from strategy.case.loops import Counts, allowed, choice_of, laid_out, say_loops, site_of_lap_under_way
from strategy.memory import no_collection
from strategy.optimize.loops.carry import carried
from strategy.optimize.loops.model import METRE_WORTH_S, Loops, built, more_metres
from strategy.optimize.loops.rivals import Rivals
from strategy.optimize.model.highs import Programme
from strategy.optimize.model.refine import Refined, refine
from strategy.optimize.model.round import Round
from strategy.optimize.model.variables import extra
from strategy.optimize.punctual import on_time
from strategy.optimize.solve import Solved, solve
from strategy.optimize.trial import TARGET_TOLERANCE, Trial
from strategy.race.camping import with_camps_reached
from strategy.race.course import Course
from strategy.race.floor import Floor
from strategy.race.laps import Samples, in_time
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.units import KM

_SPEED_HALVINGS = 5
_SLOWER_STARTS = (1.0, 0.93, 0.8, 0.65)
_MORE_RECOVERY = 1.05  # A loop may keep a low pack under its floor for hardly any longer.
_A_LOOP_M = 15 * KM  # A track's laps are given up this much at a time.
_FAR_LATE_S = 600.0
_FAR_SHORT = 0.03  # of the pack
_WORTH_A_CHANGE_S = 60.0  # for a choice that goes no further
_log = logging.getLogger(__name__)
# With many choices another is always nearly as far, so the model looks only so hard. Its first answer, from a rough
# trial, serves only to make it again nearer the best.
_GAP_M, _ROUGH_GAP_M, _MOST_NODES = 3 * KM, 25 * KM, 300
# A proposal costs in proportion to the road ahead, so a shorter race gets more of them: this much road in all.
_WORK_M, _PROPOSALS = 10_000 * KM, (2, 5)
# After each choice that fails, laps are taken to cost this share of their energy more than the model has it.
# After one that holds, the model gets the benefit of its own error.
_DOUBTS, _BENEFIT = (0.0, 0.03, 0.1), -0.03
_LONG_STEP_M, _SHARES_OF_THE_WAY = 150 * KM, (0.9, 0.5)
_FIRST_TRUST, _MOST_ROUNDS = 0.025, 6  # The model's own speeds are close already.
_RIVAL_TRUST, _MOST_RIVAL_ROUNDS = 0.15, 30


def with_best_loops(course: Course, until_s: float, like: Plan | None = None) -> Solved | None:
    """With the best loops or, if none is legal, the fewest. `like` is for the course's own loops."""
    solved, case = _with_best_loops(course, until_s, like), course.case
    if solved is None or solved.trial.legal or case.layout is None:
        return solved
    site = site_of_lap_under_way(case.layout, case.start.distance_m)
    if site is None or site.stop.kind == "finish":
        return solved
    # What stands in the way may be only that this lap would end late, and the race goes on without it.
    without = _with_best_loops(course.with_case(laid_out(replace(case, lap_is_lost=True), case.loops)), until_s, like)
    return without if without and without.trial.legal else solved


def _with_best_loops(course: Course, until_s: float, like: Plan | None) -> Solved | None:
    chooser = _Chooser(course, until_s)
    base = solve(chooser.fewest, until_s) if chooser.is_recovering or not chooser.has_a_choice else None
    if base and not (chooser.has_a_choice and base.trial.legal):
        return base
    best = chooser.first(course, like, base.trial if base else None)
    if best is None:
        base = base or solve(chooser.fewest, until_s)
        if base is None or not base.trial.legal:
            return base
        best = Trial.of(base.trial.course.with_case(chooser.fewest.case), base.trial.plan)
    found = refine(chooser.improved(best), until_s, _FIRST_TRUST)
    return Solved(found, chooser.rounds + found.rounds, None)


def a_loop_fewer_today(played: Replay) -> Counts | None:
    """The count to fix, for a day whose loops leave too little in hand. None if it has none to give up."""
    case, today_m = played.course.case, played.of_kind("camp", "finish")[0].distance_m
    loops = allowed(case.with_plan(loops={})) if case.layout else []
    spare = [one for one in loops if one.count > one.least and one.site.arrive_m < today_m]
    if not spare:
        return None
    last = spare[-1]
    return {last.loop.name: max(last.count - math.ceil(_A_LOOP_M / last.loop.road.length_m), last.least)}


class _Chooser:
    def __init__(self, course: Course, until_s: float) -> None:
        self._course, self._until_s, case = course, until_s, course.case
        self.fewest = self._course_for(choice_of(case, {}))
        self.has_a_choice = any(one.least < one.most for one in allowed(case))
        self.is_recovering = Floor.of(self.fewest).recovered_s > -math.inf
        self._samples = Samples.of(case, course.ambient)
        self._most_recovery, self._most_aims = math.inf, 0.0
        self._failed: list[Counts] = []
        self.rounds = 0

    def _course_for(self, choice: Choice) -> Course:
        return self._course.with_case(laid_out(self._course.case, choice))

    def first(self, course: Course, like: Plan | None, base: Trial | None) -> Trial | None:
        """A legal trial near the best: from an earlier plan, or else with the loops that one speed allows."""
        if base:
            self._most_recovery = _MORE_RECOVERY * base.faults.recovery
            return Trial.of(base.course.with_case(self.fewest.case), base.plan)
        layout, again = course.case.layout, self._course_for(choice_of(course.case, Counter(course.case.loops)))
        if like and layout and (found := self._tried(again, carried(like, layout, again, {}))):
            return found
        speed = self._best_single_speed()
        if like is None and again.case.loops != self.fewest.case.loops:  # The loops of an earlier plan are given.
            trial = on_time(again, _at_one_speed(again, speed))
            if trial and (found := self._made_legal(trial, thoroughly=True)):
                return found
        for share in _SLOWER_STARTS:
            steady = self._steady(speed * share)
            if found := self._tried(steady.course, steady.plan):
                return found
        return None

    def _steady(self, speed: float) -> Trial:
        course = self._course_for(in_time(self.fewest, self._samples, speed))
        return Trial.of(course, _at_one_speed(course, speed))

    def _best_single_speed(self) -> float:
        slow, fast = (float(bound.max()) for bound in self.fewest.segment_speeds)
        for _ in range(_SPEED_HALVINGS):
            speed = math.sqrt(slow * fast)
            trial = self._steady(speed)
            too_fast = trial.faults.floor or trial.finish_shortfall or min(trial.target_misses.values(), default=0) < 0
            slow, fast = (slow, speed) if too_fast else (speed, fast)
        return slow

    def improved(self, best: Trial) -> Trial:
        self._most_aims = 0.0 if best.on_target else best.faults.aims + TARGET_TOLERANCE
        _log.debug("first, %s: %s", say_loops(best.course.case.loops), best)
        rivals = Rivals(self.fewest, self._samples)
        best = self._by_the_model(best, 0.0 if rivals.are_few else _GAP_M)
        return self._against(rivals, best) if rivals.are_few else best

    def _by_the_model(self, best: Trial, gap_m: float) -> Trial:
        """The model is made again round each choice that it proposes, so it is most exact where the answer is."""
        loops, first = Loops.around(best, self._samples), best
        if gap_m and (rough := self._proposed(loops, best, _ROUGH_GAP_M)) and (trial := on_time(*rough)):
            loops = Loops.around(trial, self._samples)
        tried: set[Choice] = {best.course.case.loops}
        to_go_m = best.course.case.finish_m - best.course.case.start.distance_m
        most_proposals, failures = int(np.clip(_WORK_M // to_go_m, *_PROPOSALS)), 0
        while failures < len(_DOUBTS) and (best is first or most_proposals > 0):
            doubt = _DOUBTS[failures] if best is first or failures else _BENEFIT
            proposal = self._proposed(loops.wary(doubt), best, gap_m)
            if proposal is None or (choice := proposal[0].case.loops) in tried:
                break
            tried.add(choice)
            most_proposals -= 1
            trial = on_time(*proposal)
            found = trial and self._made_legal(trial)
            _log.debug("%s: %s", say_loops(choice), found or f"fails, from {trial}")
            if found is None:
                self._failed.append(Counter(choice))
                found = self._part_of_the_way(best, *proposal)
                most_proposals += found is not None
            failures = 0 if found else failures + 1
            if found and (found.course.case.finish_m > best.course.case.finish_m + 1 or found.standing < best.standing):
                best = found
            if found:
                loops = Loops.around(found, self._samples)
        return best

    def _part_of_the_way(self, best: Trial, course: Course, plan: Plan) -> Trial | None:
        """After a long step that failed: a legal choice most of the way there, from which the next step is short."""
        have, wanted, layout = Counter(best.course.case.loops), Counter(course.case.loops), course.case.layout
        if layout is None or course.case.finish_m - best.course.case.finish_m < _LONG_STEP_M:
            return None
        for share in _SHARES_OF_THE_WAY:
            counts = {name: math.floor(have[name] + share * (wanted[name] - have[name])) for name in wanted}
            nearer = self._course_for(choice_of(course.case, counts))
            if nearer.case.finish_m > best.course.case.finish_m and (
                found := self._tried(nearer, carried(plan, layout, nearer, {}))
            ):
                _log.debug("part of the way, %s: %s", say_loops(nearer.case.loops), found)
                return found
        return None

    def _against(self, rivals: Rivals, best: Trial) -> Trial:
        """The model sees only what is near its trial. So where the choices are few, each that goes further is tried."""
        failed: list[Counts] = []
        while time.monotonic() < self._until_s and (further := rivals.beyond(best.course.case.finish_m, failed)):
            course = self._course_for(choice_of(self._course.case, further[0]))
            assert best.course.case.layout is not None
            trial = on_time(course, replace(carried(best.plan, best.course.case.layout, course, {}), stand_s={}))
            found = trial and self._made_legal(trial, thoroughly=True)
            _log.debug("rival %s: %s", further[0], found or f"fails, from {trial}")
            best, failed = (found, failed) if found else (best, [*failed, further[0]])
        return best

    def _proposed(self, loops: Loops, best: Trial, gap_m: float) -> tuple[Course, Plan] | None:
        """The model's choice to within `gap_m`, with its speeds. None if it has nothing to match the `best` so far."""
        if not loops.options or time.monotonic() > self._until_s:
            return None
        with no_collection():
            model = built(loops, best, self._failed)
            wanted_m = best.course.case.finish_m + min(gap_m, _GAP_M) - 1 - loops.race.case.finish_m
            model.no_nearer = pyo.Constraint(expr=more_metres(model, loops) >= wanted_m)
            gap_s = max(gap_m * METRE_WORTH_S, _WORTH_A_CHANGE_S)
            if not Programme(model).solve_in_whole_numbers(gap_s, _MOST_NODES, self._until_s - time.monotonic()):
                return None
        case = loops.race.case
        assert case.layout is not None
        counts = Counter(case.loops)
        speeds = {}
        for option in loops.options:
            counts[option.name] = round(model.count[option.name].value)
            laps = np.array([extra(model, loops.race, key).value for key in option.more()])
            speeds[option.name] = laps.sum() / (laps @ (1 / np.array(option.speeds))) if laps.sum() > 0.5 else np.nan
        course = self._course_for(choice_of(case, counts))
        return course, carried(Round.read(loops.race, model).plan(), case.layout, course, speeds)

    def _tried(self, course: Course, plan: Plan) -> Trial | None:
        trial = on_time(course, plan)
        return trial and self._made_legal(trial)

    def _made_legal(self, trial: Trial, *, thoroughly: bool = False) -> Trial | None:
        """A trial that will do, from the first round that finds one. `thoroughly`, a near miss gets the search."""
        most_rounds = _MOST_RIVAL_ROUNDS if thoroughly else _MOST_ROUNDS

        def enough(so_far: Refined) -> bool:
            hopeless = so_far.last_round is not None and so_far.last_round.falls_far_short()
            return self._will_do(so_far.best) or hopeless or so_far.rounds >= most_rounds

        found = refine(trial, self._until_s, _RIVAL_TRUST if thoroughly else _FIRST_TRUST, enough=enough)
        best, self.rounds = found.best, self.rounds + found.rounds
        if thoroughly and not self._will_do(best) and _is_near(best) and (solved := solve(trial.course, self._until_s)):
            best = Trial.of(solved.trial.course.with_case(trial.course.case), solved.trial.plan)
        return best if self._will_do(best) else None

    def _will_do(self, trial: Trial) -> bool:
        on_target = trial.on_target or trial.faults.aims <= self._most_aims
        return trial.legal and on_target and trial.faults.recovery <= self._most_recovery


def _at_one_speed(course: Course, speed: float) -> Plan:
    """With its camps, which then stay where they are on the route, so that the loops leave time for them."""
    return with_camps_reached(course, replace(Plan.steady(course, speed), speed=np.clip(speed, *course.segment_speeds)))


def _is_near(trial: Trial) -> bool:
    return trial.faults.floor < _FAR_SHORT and trial.faults.closing + trial.faults.to_go < _FAR_LATE_S
