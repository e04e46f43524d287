"""Tables of a rehearsal's mishaps: those that can be asked for, and those that happened."""

import math

from strategy.case.case import Case
from strategy.live.simulator.kinds import KINDS, Range
from strategy.live.simulator.mishaps import list_possible_kinds
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.report.common.sections import Section, Summary
from strategy.units import KM, MINUTE


def summarize_kinds(case: Case) -> list[Summary]:
    """List the mishaps that this race can have, with the sizes and minutes that each is drawn from."""
    return [
        {
            "kind": name,
            "story": KINDS[name].story.replace("{size:g}", "SIZE").replace("{size:+g}", "SIZE"),
            "sizes": list(dict.fromkeys(KINDS[name].sizes)),
            "minutes": KINDS[name].minutes,
        }
        for name in list_possible_kinds(case)
    ]


def tabulate_kinds(case: Case) -> Section:
    rows = [
        {
            "Mishap": kind["kind"],
            "What happens": kind["story"],
            "Usual size": ", ".join(map(_say_range, kind["sizes"])),
            "Minutes": _say_range(kind["minutes"]) if kind["minutes"] else "",
        }
        for kind in summarize_kinds(case)
    ]
    title = 'Ask for one like --mishap "breakdown@day 1 10:30,minutes=20", or for five at random with --mishap 5'
    return Section.from_rows(title, rows, text=tuple(rows[0]))


def summarize_incidents(rehearsal: Rehearsal) -> list[Summary]:
    """List the mishaps that happened. `minutes` is None for one that was never mended."""
    return [
        {
            "kind": incident.mishap.kind,
            "time": rehearsal.truth.case.calendar.iso(incident.mishap.time_s),
            "km": round(incident.distance_m / KM, 3),
            "size": incident.mishap.size if KINDS[incident.mishap.kind].sizes else None,
            "minutes": incident.mishap.length_s / MINUTE if math.isfinite(incident.mishap.length_s) else None,
        }
        for incident in rehearsal.injector.incidents
    ]


def tabulate_incidents(rehearsal: Rehearsal) -> Section:
    """Reveal the mishaps, with any that had no chance to happen before the race ended."""
    case = rehearsal.truth.case
    rows = [
        (one.mishap.kind, case.calendar.say(one.mishap.time_s), case.measure.at(one.distance_m), str(one.mishap))
        for one in rehearsal.injector.incidents
    ]
    rows += [(mishap.kind, "never", "", "the race gave it no chance") for mishap in rehearsal.injector.waiting]
    return Section("The mishaps", ("Mishap", "When", "Where", "What happened"), rows, (0, 1, 2, 3))


def _say_range(span: Range) -> str:
    low, high = span
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
