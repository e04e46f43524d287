"""Every key that a message advises exists, and setting it as advised mends the file."""

import ast
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from pydantic import TypeAdapter, ValidationError

from strategy import InputError, load_case
from strategy.case.case_file import CaseSpec
from strategy.files.miles import to_metric_key
from strategy.files.spec import _find_table
from tests.message_sites import find_sites, read_source
from tests.toy import write_case

TABLES = ("route", "weather", "race", "car", "plan", "telemetry")
DOTTED_KEY = re.compile(
    rf"(?<![\w./`-])((?:{'|'.join(TABLES)})(?:\.[a-z_][a-z_0-9]*)+)(?: = (\"[^\"{{]*\"|true|false))?"
)
FILE_ENDINGS = (".csv", ".toml", ".json", ".jsonl", ".html", ".gpx", ".kml", ".xlsx", ".dbc", ".log")


def find_field(key):
    """Return the case's field for a dotted key, or None. Beneath a table of the user's own names, any name will do."""
    model = CaseSpec
    for part in key.split("."):
        if model is None:
            return field if "dict" in str(field.annotation) else None  # noqa: F821
        field = model.model_fields.get(part) or model.model_fields.get(to_metric_key(part))
        if field is None:
            return None
        model = _find_table(field.annotation)
    return field


def find_bad_advice(sources):
    """List the keys in the messages of `sources` that no case has, or that refuse the value given with them."""
    bad = []
    for site in find_sites(sources):
        parts = [site.resolve(node) for node in (*site.arguments, *(keyword.value for keyword in site.keywords))]
        texts = [node.value for part in parts for node in ast.walk(part) if isinstance(node, ast.Constant)]
        for key, value in DOTTED_KEY.findall(" ".join(text for text in texts if isinstance(text, str))):
            if not key.endswith(FILE_ENDINGS) and not accepts(key, value):
                bad.append(f"{site.where}: {key} {value}".strip())
    return bad


def accepts(key, value):
    field = find_field(key)
    if field is None:
        return False
    if value in ("", '"none"') or "dict" in str(field.annotation):
        return True
    try:
        TypeAdapter(field.rebuild_annotation()).validate_python(tomllib.loads(f"value = {value}")["value"])
    except ValidationError:
        return False
    return True


@pytest.mark.slow
def test_every_key_that_the_source_names_exists_and_takes_that_value():
    assert find_bad_advice(read_source()) == []


@pytest.mark.parametrize("advice", ["set race.camps.columns", 'set weather.labels = "last"', "raise car.mass_kg.most"])
def test_the_check_finds_bad_advice(advice):
    assert len(find_bad_advice({"example.py": f"text = 'No: {advice}.'\nMessage('no', text)"})) == 1


RING = {"latitude": [-13, -13.1, -13.1, -13.0], "longitude": [134, 134, 134.1, 134], "elevation_m": [5, 9, 7, 5]}
HOURS = pd.date_range("2027-08-21", periods=120, freq="1h", tz="+09:30")
RPM = [300, 300, 900, 900, 600]
TORQUE = [5, 20, 5, 20, 10]
END = {"name": "End", "minutes": 0, "kind": "finish", "day": 1}
# For each kind of table that a case reads: its columns, of which the first is needed, and the keys that name its file.
READERS = {
    "route": ({"latitude": [-13, -14, -15.7], "longitude": [134] * 3}, lambda file: {"route": {"file": file}}),
    "track": (RING, lambda file: {"race.track": {"file": file}, "route": None, "weather": {"source": "clear-sky"}}),
    "lap": (RING, lambda file: {"race.track": {"km": 5, "latitude": -13, "longitude": 134}, "route": {"file": file}}),
    "loop": (
        RING,
        lambda file: {
            "route": {"file": "north.csv"},
            "race.stops": [{"name": "Town", "km": 110.6, "minutes": 30, "loops": [{"file": file}]}, END],
        },
    ),
    "camps": ({"distance_km": [100, 200], "name": ["A", "B"]}, lambda file: {"race.camps_from": {"file": file}}),
    "surfaces": (
        {"from_km": [0, 50], "to_km": [10, 60], "crr_factor": [2, 3]},
        lambda file: {"route.surfaces": {"file": file}},
    ),
    "weather": (
        {"ghi": [500.0] * 120, "time": HOURS.map(pd.Timestamp.isoformat), "temp_air": [25] * 120},
        lambda file: {"weather": {"file": file, "km": 0, "reach_km": 999}},
    ),
    "stations": (
        {"ghi": [500.0] * 120, "time": HOURS.map(pd.Timestamp.isoformat), "temp_air": [25] * 120},
        lambda file: {"weather": {"stations": [{"file": file, "km": 0}], "reach_km": 999}},
    ),
    "yaw": (
        {"yaw_deg": [0, 10, 20], "cda_m2": [0.1, 0.09, 0.08]},
        lambda file: {"car.cda_by_yaw": {"file": file, "force": "along_car", "airspeed": "whole"}},
    ),
    "sun": (
        {"elevation_deg": [10, 45, 90], "beam_yield": [0.8, 0.95, 1.0]},
        lambda file: {"car.array.yield_by_sun": {"file": file, "relative_to": "flat"}},
    ),
    "rolling": ({"speed_kmh": [30, 100], "crr": [0.004, 0.005]}, lambda file: {"car.crr_by_speed": {"file": file}}),
    "bench": (
        {
            "speed_rpm": RPM,
            "torque_nm": TORQUE,
            "input_w": [n * t * 0.1047 + t * t / 5 + 9 for n, t in zip(RPM, TORQUE, strict=True)],
        },
        lambda file: {"car.drive.bench": {"file": file, "wheel_radius_m": 0.27}},
    ),
}


def rename_first(frame):
    frame.rename(columns={frame.columns[0]: "Spalte"}).to_csv("table.csv", index=False)
    return "table.csv", "columns", {frame.columns[0]: "Spalte"}


def drop_headings(frame):
    frame.assign(a="x", b="y").to_csv("table.csv", index=False, header=False)
    return "table.csv", "columns", {name: number for number, name in enumerate(frame, 1)}


def repeat_sheet(frame):
    with pd.ExcelWriter("table.xlsx") as book:
        for name in ("old", "new"):
            frame.to_excel(book, sheet_name=name, index=False)
    return "table.xlsx", "sheet", "new"


def give_unknown_unit(frame):
    name = frame.columns[0]
    frame.rename(columns={name: f"{name.partition('_')[0]} (zz)"}).to_csv("table.csv", index=False)
    return "table.csv", "units", name_unit(name)


def name_unit(column):
    return {column: column.partition("_")[2] or {"ghi": "W/m2", "latitude": "deg"}[column]}


@pytest.mark.slow
@pytest.mark.parametrize("damage", [rename_first, drop_headings, repeat_sheet, give_unknown_unit])
@pytest.mark.parametrize("reader", READERS)
def test_doing_as_a_refusal_says_mends_the_file(tmp_path, reader, damage):
    columns, make_keys = READERS[reader]
    case = write_case(tmp_path)
    Path("north.csv").write_text("latitude,longitude\n-12,134\n-13,134\n-14,134\n")
    file, option, value = damage(pd.DataFrame(columns))
    keys = make_keys(file)
    with pytest.raises(InputError) as refusal:
        load_case(case, keys)
    advised = re.search(rf"Set ([\w.]+?)\.{option}\b", str(refusal.value))
    assert advised, refusal.value
    table = advised[1]
    keys[f"{table}.{option}"] = value
    if option == "columns":  # A foreign heading, or none, states no unit.
        keys[f"{table}.units"] = name_unit(next(iter(columns)))
    load_case(case, keys)
