"""A rehearsal's crew. It follows the rulebook and the latest advice, and now and then it has to halt."""

import math
from collections import Counter, deque
from dataclasses import replace

import numpy as np

from strategy.case.amending import is_too_late, lay_out_route, skip_amendments
from strategy.case.case import Case
from strategy.case.loops import choose_loops, with_loops, with_rides
from strategy.case.members import without_allowances
from strategy.race.plan import Plan
from strategy.race.result import Result
from strategy.rules.amendments import Amendment
from strategy.rules.layout import Choice, Ride
from strategy.rules.phases import Drive, Ended, Milestone, Stand
from strategy.rules.race_table import TraileringSpec
from strategy.rules.rides import keep_legal_rides, make_ride
from strategy.rules.rulebook import INSTANT_S
from strategy.rules.state import RaceState
from strategy.rules.stops import Stop
from strategy.rules.timeline import Timeline
from strategy.units import DAY, KM, KMH, MINUTE

_PULLING_OVER_M = 10.0  # A car that is to be loaded at once stops this far on.


class Crew:
    """`case` has the loops and rides that the crew has made, and those it means to make. It has no allowance for halts.

    The live loop's distances are a little off the road's, because the odometer is. `off_m` is that error.
    """

    def __init__(self, case: Case, seed: int) -> None:
        self._drawn = case.spec.race.expected_breakdowns.draw(seed, case.calendar.days * DAY)
        self.case = without_allowances(skip_amendments(case, case.amendments), self._drawn)
        self._amendments_to_come = list(case.amendments)
        self.plan = Plan(np.zeros(1), np.zeros(1))
        self.off_m = 0.0
        self.timeline = Timeline(self.case.rulebook, self.plan.intent(self.case))
        self._wait_until_s = -math.inf
        self._halts_ahead = deque(zip(self._drawn.driven_s.tolist(), self._drawn.length_s.tolist(), strict=True))
        self._halt_ends_s = -math.inf
        self._driven_s = 0.0
        self.trailer = case.spec.race.trailering or TraileringSpec()
        self._towed_to_m = 0.0  # the end of a ride in a race whose rules have none
        self._forced_rides: list[Ride] = []  # those that the crew makes whatever it is advised
        self._take_amendments()

    def hear(self, advice: Result, here: RaceState) -> None:
        """Take up the advised plan, its loops, its rides and its wait. `here` is where the car truly is."""
        now = advice.figures.now
        advised = advice.replay.course.case
        self.plan = advice.replay.plan
        self.off_m = advised.start.distance_m - here.distance_m
        # The crew knows better than to serve a stop that it is not at.
        is_mistaken = advised.start.stop_left_s is not None and self.stop is None
        self._wait_until_s = now.wait_until.timestamp() if now and now.wait_until and not is_mistaken else -math.inf
        self._take_rides(advised.rides)
        counts = Counter(advised.loops)
        if self.case.is_on_a_track:  # The page may have missed some laps. The crew drives as many more as it is told.
            today = self.case.base.stops[min(self.timeline.day, len(self.case.base.stops)) - 1]
            counts[today.loops[0].name] -= round(self.off_m / self.case.base.road.length_m)
        self._choose(choose_loops(self.case.at(here), counts) if self.case.layout else ())

    def next_phase(self) -> Drive | Stand | Ended:
        """Return the next phase that takes time."""
        self._take_amendments()
        while isinstance(phase := self.timeline.next_phase(), Milestone):
            self.timeline.advance(phase)
        if isinstance(phase, Stand) and self.timeline.end_s < self._halt_ends_s - INSTANT_S:
            return phase._replace(may_tilt=phase.activity == "night")  # The crew has no time to tilt the array.
        return phase

    def drive(self, phase: Drive, time_s: float, distance_m: float) -> None:
        """Record some driving. It may end at a stop, or in an unplanned halt."""
        timeline = self.timeline
        if distance_m > timeline.end_m:
            self._driven_s += time_s - timeline.end_s
        timeline.advance(phase, time_s, distance_m)
        coming = timeline.next_phase()
        if isinstance(coming, Milestone) and coming.kind == "arrive":
            timeline.advance(coming)
            if self.stop and self.stop.loops and self.stop.is_passed_at(time_s):
                self._give_up_loops(self.stop)
        elif self._halts_ahead and self._halts_ahead[0][0] <= self._driven_s and time_s < phase.close_s:
            _, length_s = self._halts_ahead.popleft()
            self.halt(length_s)

    def halt(self, length_s: float) -> None:
        """Stand where the car is, for this much racing time."""
        timeline = self.timeline
        close_s = timeline.rulebook.closes(timeline.day)
        self._halt_ends_s = timeline.end_s + length_s
        if self._halt_ends_s > close_s:  # As in a replay, the rest of it is served in the morning.
            self._halt_ends_s += self.case.calendar.opens(timeline.day + 1) - close_s
        timeline.intent = timeline.intent._replace(wait_until_s=self._halt_ends_s)

    def load_trailer(self, length_m: float) -> tuple[float, float]:
        """Load the car here and carry it, no further than the next stop. Return the ride's length and racing time.

        Where the rules allow trailering, they also have the ride go all the way to that stop.
        """
        case = self.case
        here_m = self.timeline.end_m
        load_s = self.trailer.load_minutes * MINUTE
        to_m = next((stop.distance_m for stop in case.stops if stop.ends_a_leg and stop.distance_m > here_m), None)
        ride_m = (to_m or case.finish_m) - here_m
        if case.spec.race.trailering:
            from_m = case.place_at(here_m).route_m + _PULLING_OVER_M
            self._forced_rides.append(make_ride(case.base, from_m / KM, None, snap_m=0.0))
            self._take_rides(case.rides)
            self._choose(self.case.loops)
        else:
            ride_m = min(ride_m, length_m)
            self._towed_to_m = here_m + ride_m
            self.halt(load_s)
        return ride_m, load_s + ride_m / (self.trailer.kmh * KMH)

    def amend(self, amendment: Amendment) -> None:
        """Follow an amendment that the case does not have."""
        skipped = self.case.skipped_amendments | {amendment.index}
        self.case = replace(self.case, amendments=(*self.case.amendments, amendment), skipped_amendments=skipped)
        self._amendments_to_come.insert(0, amendment)
        self._take_amendments()

    @property
    def is_carried(self) -> bool:
        """Whether the road just ahead is covered on the trailer."""
        here_m = self.timeline.end_m
        carries = self.case.layout.carries if self.case.layout else []
        return here_m < self._towed_to_m or any(carry.start_m <= here_m < carry.end_m for carry in carries)

    @property
    def unloads_at_m(self) -> float:
        """Where the car comes off its trailer, if that is not at a stop."""
        return self._towed_to_m if self.timeline.end_m < self._towed_to_m else math.inf

    @property
    def stop(self) -> Stop | None:
        """The race's stop that the car is at, if any."""
        if self.timeline.state.arrival_s is None:
            return None
        return next((stop for stop in self.case.stops if stop.distance_m == self.timeline.end_m), None)

    @property
    def stop_left_s(self) -> float | None:
        """The time that is left at that stop, with what the stop costs in practice."""
        state = self.timeline.state
        if self.stop is None or state.arrival_s is None:
            return None
        if state.is_released:
            return 0.0
        return self.stop.time_left_s(self.case.calendar, state.arrival_s, state.time_s, state.served_s, state.owed_s)

    @property
    def is_stage_missed(self) -> bool:
        return any(visit.is_missed for visit in self.timeline.visits)

    def _take_amendments(self) -> None:
        """Follow each amendment whose time has come, unless the car has come to its place already."""
        while self._amendments_to_come and self._amendments_to_come[0].from_s <= self.timeline.end_s:
            amendment = self._amendments_to_come.pop(0)
            if not is_too_late(self.case, amendment, self.timeline.end_m):
                skipped = self.case.skipped_amendments - {amendment.index}
                amended = lay_out_route(self.case, skipped, self.case.loops)
                self.case = without_allowances(amended, self._drawn)
                self._choose(self.case.loops)

    def _take_rides(self, advised: tuple[Ride, ...]) -> None:
        """Keep the rides that have begun, and add those advised. If one begins behind the car, it is loaded here."""
        layout = self.case.layout
        if layout is None:
            return
        here_m = self.timeline.end_m
        place = self.case.place_at(here_m)
        # A car at a stop or on one of its loops can still be loaded at that stop.
        first_m = place.route_m if self.stop or place.stop_id else place.route_m + _PULLING_OVER_M
        is_loading = self.stop is not None and self.stop.kind == "load"
        begun = layout.list_rides_begun(here_m + 1 if is_loading else here_m)
        ahead = [ride._replace(from_route_m=max(ride.from_route_m, first_m)) for ride in advised]
        rides = keep_legal_rides(layout.base, [*begun, *self._forced_rides, *ahead])
        if rides != layout.rides:
            self.case = without_allowances(with_rides(self.case, rides), self._drawn)

    def _give_up_loops(self, stop: Stop) -> None:
        here = self.case.at(RaceState(stop.distance_m, self.timeline.end_s, 0.0)).with_plan(loops={})
        closed = {loop.name for loop in stop.loops}
        self._choose(choose_loops(here, Counter(name for name in self.case.loops if name not in closed)))

    def _choose(self, loops: Choice) -> None:
        """Make the crew's intent from these loops and the advised plan."""
        if loops != self.case.loops:
            self.case = without_allowances(with_loops(self.case, loops), self._drawn)
        state = self.timeline.state
        stands_s = {at_m - self.off_m: seconds for at_m, seconds in self.plan.stand_s.items()}
        # A stand at the car's own place is already in the advised wait.
        stands_s = {at_m: seconds for at_m, seconds in stands_s.items() if at_m > state.distance_m + 1}
        # A camp at a stop is there, whatever the odometer says.
        stops_m = {stop.distance_m for stop in self.case.stops}
        camps_m = {
            day: max(at_m if at_m in stops_m else at_m - self.off_m, state.distance_m)
            for day, at_m in self.plan.camp_m.items()
            if day >= state.coming_day
        }
        intent = self.case.rulebook.make_intent(self.plan.overrun_s, stands_s, camps_m)
        wait_until_s = max(self._wait_until_s, self._halt_ends_s)
        self.timeline.rulebook = self.case.rulebook
        self.timeline.intent = intent._replace(wait_until_s=wait_until_s, retires_if_late=False)
