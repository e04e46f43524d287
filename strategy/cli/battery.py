"""The `strategy battery` commands."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from strategy.cli.common import RESULTS, CaseName, Json, Out, Settings, TableKeys, deliver, open_case, print_tables
from strategy.cli.flags import FlagWording
from strategy.messages import Message

if TYPE_CHECKING:
    from strategy.car.battery import Battery
    from strategy.files.table import TableOptions
    from strategy.report.common.sections import Section

CarName = Annotated[str, typer.Argument(metavar="CAR", help="A car, case, pack or cell: a file or a bundled name.")]
Series = Annotated[int, typer.Option(metavar="N", min=1, max=100_000, help="Groups in series in the pack to write.")]
Parallel = Annotated[int, typer.Option(metavar="N", min=1, max=100_000, help="Cells in each group.")]


def _option(metavar: str, about: str) -> Any:
    return typer.Option(metavar=metavar, help=about)


class Bus(StrEnum):
    DIRECT = "direct"
    CHOPPER = "chopper"
    BOTH = "both"


def _open_battery(name: str, settings: list[str] | None) -> "Battery":
    from strategy.files.document import parse_overrides
    from strategy.lab.load import load_battery

    return load_battery(name, parse_overrides(settings or ()))


def _read_table_options(settings: list[str] | None) -> "TableOptions":
    from strategy.files.document import nest_keys, parse_overrides
    from strategy.files.spec import validate
    from strategy.files.table import TableOptions

    return validate(TableOptions, nest_keys(parse_overrides(settings or ())), lambda _: "--table")


def _deliver_lab(
    command: str,
    summary: dict[str, Any],
    tables: "list[Section]",
    files: dict[str, str],
    out: Path | None,
    as_json: bool,
) -> None:
    from strategy.files.atomic import write_files
    from strategy.files.document import FORMAT
    from strategy.report.folder import to_json

    folder = out or RESULTS / f"battery-{command}"
    summary = FlagWording().export({"format": FORMAT} | summary)
    files = files | {f"{command}.json": to_json(summary) + "\n"}
    warnings = summary.get("warnings", ())
    deliver(summary, lambda: print_tables(tables, warnings), lambda: write_files(folder, files), folder, as_json)


def show(
    car: CarName,
    current: Annotated[float, _option("A", "For the round trip and the curves.")] = 20.0,
    soc: Annotated[float, typer.Option("--soc", metavar="SOC", help="Where sustained power starts from.")] = 1.0,
    race: Annotated[str | None, _option("NAME", "Whose limit to check: by default the case's, or bwsc-2027.")] = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Show a pack's capacity, energy, knee and power, and check it against the race's limit."""
    from strategy.lab.load import load_default_race, load_race
    from strategy.lab.ratings import rate_pack
    from strategy.report.battery import render_rating_page, tabulate_rating

    found = rate_pack(_open_battery(car, settings), current, soc, load_race(race) if race else load_default_race(car))
    _deliver_lab(
        "show", found, tabulate_rating(found), {"report.html": render_rating_page(Path(car).stem, found)}, out, as_json
    )


def fit(
    tests: Annotated[list[str], typer.Argument(metavar="TEST", help="Slow sweeps, pulses and discharges.")],
    check: Annotated[list[str] | None, _option("TEST", "A test to hold out, and judge the fit by.")] = None,
    resistance_mohm: Annotated[float | None, _option("R", "In place of pulse tests.")] = None,
    current: Annotated[list[float] | None, _option("A", "For each test in turn, if the files have no current.")] = None,
    series: Series = 1,
    parallel: Parallel = 1,
    table: TableKeys = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Fit the OCV, the knee and a two-RC circuit to a cell's tests."""
    from strategy.car.battery import Battery, find_knee
    from strategy.files.document import as_toml
    from strategy.lab.circuit import rms_error_mv
    from strategy.lab.fit import fit_cell
    from strategy.lab.records import read_records
    from strategy.report.battery import render_fit_page, tabulate_cell, tabulate_fit
    from strategy.report.inputs.columns import summarize_columns, tabulate_columns

    notes: list[str] = []
    options = _read_table_options(table)
    currents = iter(current or ())
    used = [record for test in tests for record in read_records(test, options, notes, next(currents, None))]
    held_out = [record for test in check or () for record in read_records(test, options, notes, next(currents, None))]
    cell = fit_cell(used, None if resistance_mohm is None else resistance_mohm / 1000, notes)
    scores = [
        {"name": record.name, "fitted": record in used, "rms_mv": rms_error_mv(cell, record)}
        for record in (*held_out, *used)
    ]
    notes = list(dict.fromkeys(notes))
    summary = {
        "cell": cell.model_dump(mode="json", exclude_defaults=True),
        "knee_soc": find_knee(cell),
        "tests": scores,
        "columns": summarize_columns(column for record in (*used, *held_out) for column in record.columns),
        "warnings": notes,
    }
    tables = [tabulate_cell(cell, find_knee(cell)), tabulate_fit(scores), *tabulate_columns(summary)]
    about = "Fitted by `strategy battery fit`. Add the cell's max_v and current limits."
    files = {
        "battery.toml": as_toml("car.battery", Battery(series=series, parallel=parallel, cell=cell), [about]),
        "report.html": render_fit_page(cell, held_out or used, tables, [FlagWording().say(note) for note in notes]),
    }
    _deliver_lab("fit", summary, tables, files, out, as_json)


def design(
    case: CaseName,
    cells: Annotated[list[str] | None, typer.Argument(metavar="CELL", help="By default, every bundled cell.")] = None,
    bus: Annotated[Bus, typer.Option(help="How the pack meets the bus.")] = Bus.BOTH,
    min_volts: Annotated[float | None, _option("V", "Nominal, on a direct bus; by default 70% of the most.")] = None,
    max_volts: Annotated[float | None, _option("V", "When full; by default about the car's present bus.")] = None,
    min_amps: Annotated[float, _option("A", "The current needed on the bus.")] = 0.0,
    max_kg: Annotated[float | None, _option("KG", "Of cells, besides the race's limit.")] = None,
    max_wh: Annotated[float | None, _option("WH", "Nominal; by default the race's limit.")] = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Choose the cell and the series and parallel counts that give the best result."""
    from strategy.files.document import as_toml
    from strategy.lab import design as designing
    from strategy.lab.load import load_cells
    from strategy.report.battery import tabulate_designs
    from strategy.report.folder import to_csv
    from strategy.studies.outcome import to_table

    loaded = open_case(case, settings)
    limits = designing.resolve_limits(loaded, min_volts, max_volts, min_amps, max_kg, max_wh)
    candidates = load_cells(cells or ())
    with_chopper = {Bus.DIRECT: [False], Bus.CHOPPER: [True], Bus.BOTH: [False, True]}[bus]
    rows, car = designing.rank_packs(loaded, candidates, limits, with_chopper)
    notes = designing.check_masses(loaded.car, candidates)
    files = {
        "car.toml": as_toml("car", car, ["The best pack from `strategy battery design`, in its car."]),
        "designs.csv": to_csv(to_table(rows)),
    }
    _deliver_lab("design", {"designs": rows, "warnings": notes}, [tabulate_designs(rows)], files, out, as_json)


def match(
    car: CarName,
    cells: Annotated[Path, typer.Argument(metavar="CELLS", help="A table of id, capacity_ah and resistance_mohm.")],
    table: TableKeys = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Drop outliers, and sort the rest into the pack's parallel groups."""
    from strategy.files.document import as_toml
    from strategy.lab import match as matching
    from strategy.report.battery import tabulate_matching
    from strategy.report.folder import to_csv
    from strategy.report.inputs.columns import summarize_columns, tabulate_columns

    notes: list[str] = []
    measured, columns = matching.read_cells(cells, _read_table_options(table), notes)
    found = matching.match(measured, _open_battery(car, settings))
    summary = found.summary | {"columns": summarize_columns(columns), "warnings": notes}
    files = {
        "groups.csv": to_csv(found.cells),
        "battery.toml": as_toml("car.battery", found.battery, ["As matched by `strategy battery match`."]),
    }
    _deliver_lab("match", summary, [tabulate_matching(summary), *tabulate_columns(summary)], files, out, as_json)


def balance(
    car: CarName,
    hours: Annotated[float, _option("H", "The time there is to balance in.")] = 2.0,
    bleed_ma: Annotated[float, _option("MA", "The current of each bleed resistor.")] = 400.0,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Show the charge that unequal groups lose, and what passive balancing takes."""
    from strategy.files.document import as_toml
    from strategy.lab.balance import plan_balancing, remove_imbalance
    from strategy.report.battery import tabulate_balance

    battery = _open_battery(car, settings)
    found = plan_balancing(battery, hours, bleed_ma / 1000)
    notes = []
    if not battery.group_soc and not battery.group_capacity:
        text = 'Every group is alike. Give their SoC with --set "group_soc=[1, 0.85, 0.95]".'
        notes.append(Message("groups_alike", text))
    files = {
        "battery.toml": as_toml("car.battery", battery, ["The pack as it is."]),
        "balanced.toml": as_toml("car.battery", remove_imbalance(battery), ["The pack once balanced."]),
    }
    _deliver_lab("balance", found | {"warnings": notes}, [tabulate_balance(found)], files, out, as_json)


def electrode(
    thickness_um: Annotated[float | None, _option("UM", "Of the positive electrode; the base cell's is 76.")] = None,
    particle_um: Annotated[float | None, _option("UM", "Diameter; the base cell's is about 11.")] = None,
    porosity: Annotated[float | None, _option("SHARE", "The base cell's are 0.25 and 0.335.")] = None,
    series: Series = 1,
    parallel: Parallel = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Simulate a cell from its electrodes' design, and fit a circuit to it. Needs the electrochem extra."""
    from strategy.car.battery import Battery, find_knee
    from strategy.files.document import as_toml
    from strategy.lab.electrode import Electrode
    from strategy.report.battery import tabulate_cell

    cell = Electrode(thickness_um, particle_um, porosity).cell([])
    about = "Simulated by `strategy battery electrode`, from PyBaMM's parameters for the LG M50 (Chen2020)."
    files = {"battery.toml": as_toml("car.battery", Battery(series=series, parallel=parallel, cell=cell), [about])}
    summary = {"cell": cell.model_dump(mode="json", exclude_defaults=True)}
    _deliver_lab("electrode", summary, [tabulate_cell(cell, find_knee(cell))], files, out, as_json)
