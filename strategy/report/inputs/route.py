"""How a route, and the loops of a race, were read."""

import numpy as np

from strategy.case.case_file import CaseSpec
from strategy.files.document import Document
from strategy.files.spec import KeyProblem, key_error_as_written
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import format_number
from strategy.report.inputs.columns import summarize_columns, tabulate_columns
from strategy.route.road import Road
from strategy.rules.calendar import Calendar
from strategy.rules.compile import compile_stops
from strategy.units import KM, KMH, METRIC, MINUTE, Measure

_MOST_LIMITS = 20
_MOST_PLACES = 40


def summarize_route(road: Road) -> Summary:
    limits = road.limit[:-1][np.isfinite(road.limit[:-1])]
    return {
        "length_km": road.length_m / KM,
        "climb_m": road.climb_m,
        "max_elevation_m": road.height_range_m[1],
        "min_elevation_m": road.height_range_m[0],
        "steepest_percent": 100 * float(np.abs(road.slope).max()),
        "points": road.points_read,
        "start": [float(road.latitude[0]), float(road.longitude[0])],
        "end": [float(road.latitude[-1]), float(road.longitude[-1])],
        "speed_limits_kmh": sorted({round(float(limit) / KMH, 1) for limit in np.unique(limits)}),
        "places": [{"name": name, "km": at / KM} for name, at in road.places],
        "columns": summarize_columns(road.columns),
        "warnings": list(road.notes),
    }


def tabulate_route(summary: Summary, measure: Measure = METRIC) -> list[Section]:
    length = measure.length(summary["length_km"] * KM, 1)
    limits = [f"{round(measure.from_kmh(kmh), 1):g}" for kmh in summary["speed_limits_kmh"][:_MOST_LIMITS]]
    figures = {
        "Length": f"{length}, from {summary['points']} points" if summary["points"] else length,
        "From": "{:.4f}, {:.4f}".format(*summary["start"]),
        "To": "{:.4f}, {:.4f}".format(*summary["end"]),
        "Height": f"{summary['min_elevation_m']:.0f} to {summary['max_elevation_m']:.0f} m",
        "Climb": f"{summary['climb_m']:.0f} m once smoothed, at up to {summary['steepest_percent']:.1f}%",
        "Speed limits": f"{', '.join(limits)} {measure.speed_word}" if limits else "none in the file",
    }
    tables = [Section.from_pairs("Route", figures), *tabulate_columns(summary)]
    places = [(place["name"], format_number(measure.from_km(place["km"]), 1)) for place in summary["places"]]
    if len(places) > _MOST_PLACES:
        places = [*places[:_MOST_PLACES], (f"and {len(places) - _MOST_PLACES} more", "")]
    return [*tables, Section("Places", ("Name", measure.place_word), places)] if places else tables


def summarize_loops(spec: CaseSpec, road: Road, document: Document, notes: list[str]) -> Summary:
    """Describe a race's loops, without loading its weather. A race with no loops gives an empty summary."""
    race = spec.race
    if not any(stop.loops for stop in race.stops):
        return {}
    finish_m = min(race.finish_km * KM, road.length_m) if race.finish_km else road.length_m
    try:
        stops = compile_stops(race, road, finish_m, Calendar(race), notes)
    except KeyProblem as error:
        raise key_error_as_written(document.data, document.origin, error.key, error.problem) from None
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
