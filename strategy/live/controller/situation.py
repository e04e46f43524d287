"""The race that is left, as the loop believes it to be."""

from collections import Counter
from copy import copy
from dataclasses import replace

from strategy.case.case import Case
from strategy.case.loops import choose_loops, keep_rides, with_loops, with_rides
from strategy.live.controller.decision import Choices
from strategy.live.controller.forks import find_next_site
from strategy.rules.layout import Choice
from strategy.rules.state import RaceState
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.loops import set_loops
from strategy.telemetry.estimator.outlook import Outlook, apply_learned_tilting, build_believed_case
from strategy.telemetry.estimator.progress import Progress
from strategy.telemetry.estimator.rest import make_rest_of_race


class Situation:
    """`left` is the rest of the race, for the learned car in the corrected weather, with the loops it is to drive."""

    def __init__(self, outlook: Outlook, belief: Belief) -> None:
        self._race = outlook.case
        self._belief = belief
        self._believed = build_believed_case(outlook, belief)
        self.left = _find_race_left(self._believed, belief, belief.progress)

    def with_choices(self, choices: Choices) -> Case:
        """Return the rest of the race with those of the chosen loops and rides that are still ahead."""
        if self.left.layout is None or choices.loops is None:
            return self.left
        case = self.with_loops(choices.loops)
        here_m = case.place_at(case.start.distance_m).route_m
        ahead = [ride for ride in choices.rides if ride.from_route_m >= here_m]
        if ahead:
            case = keep_rides(case, [*case.rides, *ahead])
        return with_loops(replace(case, lap_is_lost=True), case.loops) if choices.lap_is_lost else case

    def reopen_choices(self, case: Case) -> Case:
        """Return `case`, which is from `with_choices`, with all that is still ahead free to be chosen again."""
        if case.layout is None:
            return case
        case = with_rides(replace(case, lap_is_lost=False), self.left.rides)
        site = find_next_site(case)
        if site is None or case.start.stop_left_s is None or site.leave_m != case.start.distance_m:
            return case
        # The optimizer takes the time left at a stop as fixed, so it is given that of a car that goes on to a loop.
        return case.at(self.with_loops((*case.loops, site.stop.loops[0].name)).start)

    def with_loops(self, choice: Choice) -> Case:
        """Return the rest of the race with the loops that are begun, and then the rest of `choice`."""
        if self.left.layout is None:
            return self.left
        choice = choose_loops(self.left, Counter(choice))
        if choice == self.left.loops:
            return self.left
        progress = copy(self._belief.progress)
        set_loops(self._race, progress, choice)
        case = apply_learned_tilting(progress.as_driven(self._race), self._belief)
        case = replace(case, spec=self._believed.spec, weather=self._believed.weather)
        return _find_race_left(case, self._belief, progress)


def _find_race_left(case: Case, belief: Belief, progress: Progress) -> Case:
    """Return the rest of the race. After the finish or the last day, that is its last metre or its last second."""
    last_s = case.closes(case.last_day) - 1
    time_s = max(belief.time_s, case.calendar.start_s, case.weather.time_s[0])
    speed = belief.road_speed
    if progress.finished_s is not None:
        at_the_line = RaceState(case.finish_m - 1, min(progress.finished_s, last_s), belief.soc, belief.cruise)
        return replace(case, stops=()).with_plan(min_soc=0.0, finish_soc=None, day_end_soc={}).at(at_the_line)
    if time_s > last_s and not (speed and time_s < case.deadline_s - 1):
        time_s = last_s
    now = RaceState(belief.distance_m, float(time_s), belief.soc, speed)
    left = make_rest_of_race(case, progress, now, belief.ekf.sd("distance"))
    return replace(left, start=replace(left.start, not_before_s=min(left.start.not_before_s, last_s)))
