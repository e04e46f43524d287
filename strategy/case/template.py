"""Writing a first case for a bundled race, with a car that suits the race and is within its limits."""

import math

import jinja2

from strategy.case.load import read_case
from strategy.errors import InputError
from strategy.files.bundled import DATA, list_bundled
from strategy.files.document import read_toml
from strategy.files.spec import suggest_name

# The route and the car come from the bundled case of the race's name, or else from the one given here.
_EXAMPLE_CASES = {"bwsc-2023": "bwsc-2027", "bwsc-2025": "bwsc-2027", "wsc-1999": "desert-rose-1999"}
# The example cell is an LG M50.
_CELL_AH = 5.0
_CELL_V = 3.63
_MOST_DRIVE_EFFICIENCY = 0.95  # An example with a motor of its own gives the efficiency of its controller alone.


def render_first_case(race_name: str) -> str:
    """Return the text of a commented case file for the bundled race `race_name`."""
    races = list_bundled("race")
    if race_name not in races:
        text = "{race:given}: is not a bundled race.{hint} Choose from: {known}."
        raise InputError("unknown_race", text, race=race_name, hint=suggest_name(race_name, races), known=list(races))
    example = list_bundled("case")[_EXAMPLE_CASES.get(race_name, race_name)]
    spec, _ = read_case(example, {"race.use": str(races[race_name])})
    car = spec.car
    race = spec.race
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined)
    environment.filters["number"] = "{:g}".format
    template = environment.from_string((DATA / "runs/templates/case.toml.jinja").read_text(encoding="utf-8"))
    return template.render(
        race_name=race_name,
        race=race,
        units=spec.units,
        route=read_toml(example, []).get("route", {}).get("use"),
        has_camps=not race.track and not any(stop.loops for stop in race.stops),
        car=car,
        area_m2=min(car.array.area_m2, race.array_limit_m2 or math.inf),
        drive_efficiency=min(car.drive.efficiency, _MOST_DRIVE_EFFICIENCY),
        parallel=int(car.battery.nominal_wh / (car.battery.series * _CELL_AH * _CELL_V)),
        cell_ah=_CELL_AH,
        cell_v=_CELL_V,
        min_speed_kmh=max(spec.plan.min_speed_kmh, race.min_cruise_kmh or 0.0),
    )
