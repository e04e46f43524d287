"""What was understood of a case's loops."""

from strategy.case.case_file import CaseSpec
from strategy.files.document import Document
from strategy.files.spec import KeyProblem, key_error
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import format_number
from strategy.route.road import Road
from strategy.rules.calendar import Calendar
from strategy.rules.compile import stops_of
from strategy.units import KM, MINUTE, Measure


def summarize_loops(spec: CaseSpec, road: Road, document: Document, notes: list[str]) -> Summary:
    """Describe a race's loops, without loading its weather. A race with no loops gives an empty summary."""
    race = spec.race
    if not any(stop.loops for stop in race.stops):
        return {}
    finish_m = min(race.finish_km * KM, road.length_m) if race.finish_km else road.length_m
    try:
        stops = stops_of(race, road, finish_m, Calendar(race), notes)
    except KeyProblem as error:
        raise key_error(document.origin(error.key), error.key, error.problem) from None
    loops = [
        {
            "name": loop.name,
            "stop": stop.name,
            "route_km": stop.distance_m / KM,
            "loop_km": loop.road.length_m / KM,
            "climb_m": loop.road.climb_m,
            "hold_min": (loop.before_s + loop.after_s) / MINUTE,
        }
        for stop in stops
        for loop in stop.loops
    ]
    return {"loops": loops}


def tabulate_loops(summary: Summary, measure: Measure) -> list[Section]:
    rows = [
        {
            "Loop": loop["name"] if loop["stop"] in loop["name"] else f"{loop['name']}, from {loop['stop']}",
            f"At {measure.place_word}": format_number(measure.from_km(loop["route_km"]), 1),
            f"Length, {measure.distance_word}": format_number(measure.from_km(loop["loop_km"]), 1),
            "Climb, m": format_number(loop["climb_m"]),
            "Hold, min": f"{loop['hold_min']:g}",
        }
        for loop in summary.get("loops", ())
    ]
    return [Section.from_rows("Loops", rows, text=("Loop",))] if rows else []
