"""`strategy init` gives every bundled race a case that is legal, and whose commented keys work."""

import re
import tomllib
from pathlib import Path

import pytest

from strategy import load_case, plan
from strategy.case.load import read_case
from strategy.files.bundled import list_bundled

RACES = list(list_bundled("race"))


@pytest.mark.parametrize("race", RACES)
def test_the_case_is_for_that_race_and_within_its_limits(run, race):
    assert run("init", "team", "--race", race).code == 0
    spec, _ = read_case("team/case.toml", {})
    assert spec.race.name == tomllib.loads(list_bundled("race")[race].read_text())["race"]["name"]
    assert spec.race.pack_check(spec.car.battery)[0] is True
    assert spec.car.array.area_m2 <= (spec.race.array_limit_m2 or 99)
    assert spec.units == ("miles" if race in ("asc-2024", "fsgp-2026") else "km")


@pytest.mark.parametrize("race", RACES)
def test_the_commented_keys_exist(run, race):
    run("init", "--race", race)
    path = Path("case.toml")
    path.write_text(re.sub(r"^# (?=[\w.]+ = |\[)", "", path.read_text(), flags=re.MULTILINE))
    spec, _ = read_case(path, {})
    assert (spec.car.chopper.bus_voltage_v, spec.plan.min_soc) == (150, 0.15)


@pytest.mark.slow
@pytest.mark.parametrize("race", RACES)
def test_the_case_finishes_its_race(run, race):
    run("init", "--race", race)
    summary = plan(load_case("case.toml")).summary
    assert summary["status"] == "finished"
    assert not summary.get("trailered_km")


def test_an_unknown_race_lists_the_known_and_writes_nothing(run):
    done = run("init", "team", "--race", "sasol")
    assert done.code == 2
    assert "--race sasol: is not a bundled race. Did you mean 'sasol-2024'?" in done.err
    assert not Path("team").exists()


def test_a_cell_that_is_given_by_its_datasheet_is_not_asked_for_it_again(run):
    run("init")
    assert "datasheet_wh" not in run("battery", "show", "case.toml").out


def test_a_file_in_place_of_the_folder_is_named(run):
    Path("team").write_text("")
    assert "A file has the name" in run("init", "team").err
