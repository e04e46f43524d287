"""The truth against which `mishaps.py` judges: a run that is told it, and the true car's release by the rules."""

import math

import pandas as pd

from strategy.case.loops import say_loops
from strategy.live.notes import Amend, ByHand, DeadString, OnTrailer, PackChange
from strategy.rules.phases import Milestone, Stand
from strategy.units import KM, MINUTE

# The strategist types the truth in when the told run is further from it than this.
_OFF_KM = 1.0
_OFF_SOC = 0.025


def find_release_s(crew):
    """Return the first moment at which the rules let the true car drive on, whatever it has been advised."""
    timeline = crew.timeline
    rulebook = timeline.rulebook
    if crew.case.is_on_a_track and timeline.state.period == "racing":
        return timeline.end_s  # The crew has driven the laps that it meant to, but the track is open for more.
    intent = rulebook.make_intent({}, {}, {})._replace(retires_if_late=False)
    state = timeline.state
    while isinstance(phase := rulebook.next_phase(state, intent), Stand | Milestone):
        state = rulebook.advance(state, phase, getattr(phase, "until_s", state.time_s), state.distance_m)
    return state.time_s


def make_amendment_note(amendment):
    km = amendment.new_m / KM
    return Amend(finish_km=km) if amendment.stop_id is None else Amend(stop=amendment.stop_id, km=km)


def _list_notes(incident):
    """List what a strategist who saw the mishap would say, each with its time. Nobody can tell the future."""
    mishap = incident.mishap
    if incident.amendment:
        return [(mishap.time_s, make_amendment_note(incident.amendment))]
    if mishap.kind == "dead-string":
        return [(mishap.time_s, DeadString(share=mishap.size / 100))]
    if mishap.kind in ("dead-group", "bypassed-groups"):  # It is told after the first rows with the new voltage.
        return [(mishap.time_s + MINUTE, PackChange(bypassed=round(mishap.size)))]
    if mishap.kind == "trailer":
        return [(mishap.time_s + MINUTE, OnTrailer())]
    return []


class ToldRun:
    """A live loop with clean rows and a strategist who knows the truth. It does its work only when it is viewed."""

    def __init__(self, live, rehearsal, unfed_rows):
        self._live = live
        self._rehearsal = rehearsal
        self._rows = list(unfed_rows)
        self._notes = _list_notes(rehearsal.injector.incidents[0])

    def hear(self, clean_rows):
        self._rows.append(clean_rows)

    def view(self):
        while self._notes and self._notes[0][0] <= self._rehearsal.time_s:
            time_s, note = self._notes.pop(0)
            self._feed(time_s)
            self._live.tell(note)
        self._feed(math.inf)
        if self._is_wrong(self._live.view()):
            self._live.tell(self._write_position())
        return self._live.view()

    def _feed(self, until_s):
        if self._rows:
            rows = pd.concat(self._rows)
            is_due = rows["time"].map(pd.Timestamp.timestamp) <= until_s + 1e-3
            self._rows = [] if is_due.all() else [rows[~is_due]]
            if is_due.any():
                self._live.feed(rows[is_due])

    def _is_wrong(self, view):
        rehearsal = self._rehearsal
        crew = rehearsal.crew
        route_m = view.result.replay.course.case.place_at(view.now.km * KM).route_m
        gaps_m = (view.now.km * KM - rehearsal.distance_m, route_m - crew.case.place_at(rehearsal.distance_m).route_m)
        is_held_wrongly = (view.activity == "at a stop") != bool(crew.stop) and crew.timeline.state.period == "racing"
        return max(map(abs, gaps_m)) > _OFF_KM * KM or abs(view.now.soc - rehearsal.soc) > _OFF_SOC or is_held_wrongly

    def _write_position(self):
        rehearsal = self._rehearsal
        crew = rehearsal.crew
        case = crew.case
        loops = None
        if case.base.loops and not case.is_on_a_track:
            loops = say_loops(tuple(lap.loop.name for lap in case.layout.laps if lap.start_m < rehearsal.distance_m))
        is_serving = crew.stop_left_s is not None and not crew.stop.ends_a_stage and crew.stop.kind != "load"
        left_min = crew.stop_left_s / MINUTE if is_serving else None
        soc = min(max(rehearsal.soc, 0.0), 1.0)
        return ByHand(km=rehearsal.distance_m / KM, soc=soc, loops=loops, minutes_left=left_min)
