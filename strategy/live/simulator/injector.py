"""Starts each of a rehearsal's mishaps when its chance comes, and keeps the list of what happened."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import pandas as pd

from strategy.car.pack import Pack
from strategy.live.simulator.crew import Crew
from strategy.live.simulator.kinds import KINDS
from strategy.live.simulator.mishaps import Mishap
from strategy.live.simulator.sensors import LoggingFault
from strategy.messages import Message
from strategy.rules.amendments import Amendment
from strategy.rules.layout import Place
from strategy.rules.phases import Drive, Ended, Stand
from strategy.units import KM

_NOTICE_M = 100.0  # A stop's place changes while the car is at least this far from it.
_STOPS_APART_M = 1 * KM


@dataclass(frozen=True)
class Incident:
    """A mishap as it happened: with its true time, size and length, and the place where it began.

    `amendment` is the change to the race, for a mishap that moves a stop or the finish.
    """

    mishap: Mishap
    distance_m: float
    amendment: Amendment | None = None

    @property
    def announcement(self) -> Message | None:
        """What the organiser tells the team, if anything."""
        if self.amendment is None or self.mishap.kind == "stop-misplaced":
            return None
        text = "The organiser announces that {change}. Enter that as an amendment."
        return Message("organiser_announces", text, change=self.amendment.summary)


class Injector:
    """`waiting` are the mishaps that have not begun, and `incidents` those that have.

    `pack` is the true pack, and `array_share` is the share of the array that still works.
    """

    def __init__(self, crew: Crew, mishaps: Iterable[Mishap]) -> None:
        self.waiting = list(mishaps)
        self.incidents: list[Incident] = []
        self.array_share = 1.0
        self._crew = crew
        self._battery = crew.case.car.battery
        self.pack = Pack(self._battery, crew.case.car.chopper)
        self._faults: list[LoggingFault] = []
        self._last_row = pd.DataFrame({"distance_km": []})

    def start_next(self, phase: Drive | Stand | Ended) -> bool:
        """Start the first mishap that can begin now that the car is in `phase`. Return whether there was one."""
        mishap = next((mishap for mishap in self.waiting if self._is_due(mishap, phase)), None)
        if mishap is None:
            return False
        self.waiting.remove(mishap)
        incident = self._start(replace(mishap, time_s=self._crew.timeline.end_s))
        self.incidents.append(incident)
        self._faults.append(LoggingFault(self._crew.case, incident.mishap, self._last_row))
        return True

    def find_next_place_m(self) -> float:
        """Return the next place where a mishap is waiting for the car. A step of driving must end there."""
        timeline = self._crew.timeline
        due = (one for one in self.waiting if one.time_s <= timeline.end_s and KINDS[one.kind].begins == "near a stop")
        return min((at_m for at_m in map(self._find_place_m, due) if at_m > timeline.end_m), default=math.inf)

    def spoil(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table of sound rows as it is logged, with every mishap so far."""
        for fault in self._faults:
            table = fault.spoil(table)
        if len(table):
            self._last_row = table.tail(1)
        return table

    def _is_due(self, mishap: Mishap, phase: Drive | Stand | Ended) -> bool:
        crew = self._crew
        timeline = crew.timeline
        if mishap.time_s > timeline.end_s:
            return False
        is_driving = isinstance(phase, Drive) and timeline.end_s < phase.close_s and not crew.is_carried
        if mishap.kind == "trailer":  # A loop is given up by driving back, so the trailer is only for the route.
            return is_driving and timeline.state.is_moving and crew.case.place_at(timeline.end_m).stop_id is None
        if mishap.kind in ("stop-moved", "finish-moved"):
            return self._find_amendment(mishap) is not None
        match KINDS[mishap.kind].begins:
            case "driving":
                return is_driving and timeline.state.is_moving
            case "near a stop":
                return is_driving and self._find_place_m(mishap) <= timeline.end_m
            case "in camp":
                return timeline.state.period == "night"
        return True

    def _find_place_m(self, mishap: Mishap) -> float:
        """Return where a mishap near a stop begins, or infinity if no stop ahead will do."""
        case = self._crew.case
        if mishap.kind == "stop-misplaced":
            amendment = self._find_amendment(mishap)
            if amendment is None:
                return math.inf
            return case.distance_to(Place(min(amendment.old_m, amendment.new_m))) - 2 * _NOTICE_M
        places_m = (stop.distance_m - mishap.size * KM for stop in case.stops if stop.is_counted)
        return next((at_m for at_m in places_m if at_m >= self._crew.timeline.end_m), math.inf)

    def _find_amendment(self, mishap: Mishap) -> Amendment | None:
        """Return the change that moves the finish, or the first stop ahead that has room to move. There may be none."""
        case = self._crew.case
        base = case.base
        timeline = self._crew.timeline
        car_m = case.place_at(timeline.end_m).route_m + _NOTICE_M
        stops = [stop for stop in base.stops if stop.kind != "finish"]
        edges_m = [0.0, *(stop.distance_m for stop in stops), base.finish_m]
        index = len(case.amendments)
        if mishap.kind == "finish-moved":
            new_m = max(base.finish_m + mishap.size * KM, edges_m[-2] + _STOPS_APART_M)
            if not car_m < new_m < base.finish_m:
                return None
            summary = Message("finish_moved", "the finish is at {at_m:exact_place}", at_m=new_m, measure=case.measure)
            return Amendment(index, timeline.end_s, base.finish_m, new_m, None, None, False, summary)
        for stop, before_m, after_m in zip(stops, edges_m, edges_m[2:], strict=False):
            new_m = round(stop.distance_m + mishap.size * KM, -2)
            has_room = before_m + _STOPS_APART_M <= new_m <= after_m - _STOPS_APART_M
            if stop.is_counted and has_room and car_m < min(new_m, stop.distance_m):
                change = Message("stop_moved", "is at {at_m:exact_place}", at_m=new_m, measure=case.measure)
                summary = Message("stop_amended", "{stop} {changes}", stop=stop.name, changes=[change])
                return Amendment(index, timeline.end_s, stop.distance_m, new_m, stop.id, None, False, summary)
        return None

    def _start(self, mishap: Mishap) -> Incident:
        """Change the true car or its race as `mishap` does."""
        crew = self._crew
        here_m = crew.timeline.end_m
        if mishap.kind in ("breakdown", "breakdown-before-stop", "silent-breakdown", "bypassed-groups"):
            crew.halt(mishap.length_s)
        if mishap.kind in ("dead-group", "bypassed-groups"):
            bypassed = min(self._battery.bypassed + round(mishap.size), self._battery.series - 1)
            mishap = replace(mishap, size=bypassed - self._battery.bypassed)
            self._battery = self._battery.model_copy(update={"bypassed": bypassed})
            self.pack = Pack(self._battery, crew.case.car.chopper)
        if mishap.kind == "dead-string":
            self.array_share *= 1 - mishap.size / 100
        if mishap.kind == "trailer":
            ride_m, ride_s = crew.load_trailer(mishap.size * KM)
            mishap = replace(mishap, size=round(ride_m / KM, 1), length_s=ride_s)
        is_amending = mishap.kind in ("stop-moved", "stop-misplaced", "finish-moved")
        amendment = self._find_amendment(mishap) if is_amending else None
        if amendment:
            crew.amend(amendment)
            mishap = replace(mishap, size=round((amendment.new_m - amendment.old_m) / KM, 1))
        return Incident(mishap, here_m, amendment)
