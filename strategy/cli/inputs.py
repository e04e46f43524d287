"""Commands that show what was understood of a file, and that fetch a forecast."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from strategy.cli.common import (
    RESULTS,
    CaseName,
    Json,
    Out,
    Settings,
    open_case,
    print_json,
    print_tables,
    print_warnings,
    to_stderr,
)
from strategy.cli.flags import FlagWording

if TYPE_CHECKING:
    from strategy.report.common.sections import Section

BaseUrl = Annotated[str | None, typer.Option(metavar="URL", help="In place of Open-Meteo's own address.")]
Ensemble = Annotated[bool, typer.Option("--ensemble", help="Every member of an ensemble.")]
Past = Annotated[int | None, typer.Option(metavar="N", help="The race's dates in the last N years, as an ensemble.")]


def _print_summary(summary: dict[str, Any], tables: "list[Section]", as_json: bool) -> None:
    if as_json:
        print_json(FlagWording().export(summary))
    else:
        print_tables(tables, summary["warnings"])


def _make_case_table(table: str, file: str, settings: list[str] | None) -> dict[str, Any]:
    """Make the case table that names one file. Its keys may be set with or without the table's name."""
    from strategy.files.document import nest_keys, parse_overrides

    overrides = {key.removeprefix(f"{table}."): value for key, value in parse_overrides(settings or ()).items()}
    return nest_keys(overrides) | {"file": file}


def is_case(name: str) -> bool:
    from strategy.files.bundled import list_bundled

    return name.lower().endswith(".toml") or name in list_bundled("case")


def show_route(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A route file, a bundled route, or a case.")],
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Say what was understood of a route."""
    from strategy.case.load import read_case, read_road
    from strategy.files.bundled import list_bundled
    from strategy.files.document import parse_overrides
    from strategy.files.spec import validate
    from strategy.report.inputs.route import summarize_loops, summarize_route, tabulate_loops, tabulate_route
    from strategy.route.read import RouteSpec, read_route
    from strategy.units import METRIC

    if is_case(file):
        keys, document = read_case(file, parse_overrides(settings or ()))
        road = read_road(keys)
        measure = keys.measure
        summary = summarize_route(road)
        summary |= summarize_loops(keys, road, document, summary["warnings"])
    else:
        ours = list_bundled("route").get(file)
        table = _make_case_table("route", str(ours.with_suffix(".csv")) if ours else file, settings)
        summary = summarize_route(read_route(validate(RouteSpec, table, lambda _: "--set")))
        measure = METRIC
    _print_summary(summary, [*tabulate_route(summary, measure), *tabulate_loops(summary, measure)], as_json)


def show_weather(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A weather file, or a case.")],
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Say what a weather file or a case's weather covers, with its daily totals."""
    from strategy.files.spec import validate
    from strategy.files.times import parse_zone
    from strategy.report.inputs.weather import summarize_case_weather, summarize_weather_file, tabulate_weather
    from strategy.units import METRIC
    from strategy.weather.source import WeatherSpec, load_stations

    if is_case(file):
        case = open_case(file, settings)
        summary = summarize_case_weather(case)
        measure = case.measure
    else:
        spec = validate(WeatherSpec, _make_case_table("weather", file, settings), lambda _: "--set")
        notes: list[str] = []
        zone = parse_zone(spec.timezone) if spec.timezone else None
        summary = summarize_weather_file(load_stations(spec, notes), zone, spec.linke_turbidity, notes)
        measure = METRIC
    _print_summary(summary, tabulate_weather(summary, measure), as_json)


def fetch(
    case: CaseName,
    ensemble: Ensemble = False,
    past: Past = None,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="One of Open-Meteo's models.")] = None,
    spacing_km: Annotated[
        float | None, typer.Option(metavar="KM", help="Between places: 75, or 150 for an ensemble.")
    ] = None,
    base_url: BaseUrl = None,
    timeout: Annotated[float, typer.Option(metavar="S", help="For each request.")] = 60,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Save an Open-Meteo forecast along the route, or past years: as the case's weather.file if that is JSON."""
    from strategy.case.load import race_window, read_case, read_road
    from strategy.files.document import parse_overrides
    from strategy.report.terminal import say
    from strategy.rules.calendar import Calendar
    from strategy.weather import fetch as open_meteo
    from strategy.weather.past import fetch_past_years

    spec, document = read_case(case, parse_overrides(settings or ()))
    is_past = past is not None
    file = Path(spec.weather.file or "")
    is_own = file.suffix.lower() == ".json" and out is None and not open_meteo.holds_other_kind(file, is_past)
    if not is_own:
        file = (out or RESULTS / f"{document.path.stem}-weather") / ("past-years.json" if is_past else "forecast.json")
    request = open_meteo.Request(ensemble, model, base_url, spacing_km, timeout)
    road = read_road(spec)
    window = race_window(Calendar(spec.race))
    if past is None:
        saved = open_meteo.fetch(road, window, request, file, to_stderr)
        what = f"from {saved['first_date']} to {saved['last_date']} in {file}, fetched {saved['issued']}"
    else:
        saved = fetch_past_years(road, window, past, request, file, to_stderr)
        what = f"for the race's dates in each year from {saved['years'][-1]} to {saved['years'][0]}, in {file}"
    if as_json:
        print_json(FlagWording().export(saved))
        return
    say(f"Saved {saved['places']} places {what}.")
    say(saved["credit"] if is_own else f"Name it as the case's weather.file.\n{saved['credit']}")
    print_warnings(saved["warnings"])
