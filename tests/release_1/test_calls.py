"""Programs written against release 1: its names, arguments, flags and errors."""

import inspect
import pickle
from datetime import datetime

import pandas as pd
import pytest

import strategy
from tests.release_1.test_stored_files import STORED

CASE = STORED / "case.toml"
# The arguments that may be given by position, in order, then those given by name.
ARGUMENTS = {
    "load_case": ("case overrides", ""),
    "plan": ("case", "verify card"),
    "replan": ("case km time soc", "ah volts minutes_left overrun_min against card"),
    "simulate": ("case plan", "speed_kmh"),
    "whatif": ("case scenarios", "plan members"),
    "save": ("result folder", ""),
}
FLAGS = {
    "plan": "--verify --set --out --json",
    "simulate": "--plan --speed --set --out --json",
    "replan": "--km --time --soc --ah --volts --minutes-left --overrun-min --against --set --out --json",
    "whatif": "--plan --members --set --out --json",
    "batch": "--workers --scheduler --base-url --set --out --json",
    "calibrate": "--day --km --table --charge-positive --set --out --json",
    "weather fetch": "--ensemble --model --spacing-km --base-url --timeout --set --out --json",
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_its_arguments(name):
    by_position, by_name = (words.split() for words in ARGUMENTS[name])
    signature = inspect.signature(getattr(strategy, name))
    assert list(signature.bind(*by_position, **dict.fromkeys(by_name)).arguments)[: len(by_position)] == by_position


@pytest.mark.parametrize("command", FLAGS)
def test_its_flags(run, command):
    offered = run(*command.split(), "--help").out.split()
    assert [flag for flag in FLAGS[command].split() if flag not in offered] == []


def test_a_program():
    case = strategy.load_case(CASE, {"car.mass_kg": 240})
    result = strategy.plan(case, card=True)
    assert isinstance(result, strategy.Result)
    assert (result.status, type(result.summary)) == ("finished", dict)
    for name in ("plan", "trace", "events", "days", "stops", "card"):
        assert isinstance(getattr(result, name), pd.DataFrame)
    assert strategy.simulate(case, result.plan).race_time_h == pytest.approx(result.race_time_h)

    later = strategy.replan(case, km=120, time=datetime(2027, 8, 22, 14, 50), ah=15, minutes_left=10, against=result)
    assert later.summary["now"]["wait_until"] == "2027-08-22T15:00:00.000+09:30"

    luck = strategy.whatif(case, {"dull": {"weather.sun_scale": 0.9}}, plan=result.plan, members=2)
    assert (list(luck.scenarios.scenario), len(luck.members)) == (["As planned", "dull"], 2)
    assert luck.summary["scenarios"][1]["replan_race_time_h"] > result.race_time_h
    assert (strategy.save(luck, "luck") / "whatif.csv").exists()


def test_its_errors():
    with pytest.raises(ValueError, match="mass_kg") as bad:
        strategy.load_case(CASE, {"car.mass_kg": -1})
    assert isinstance(bad.value, strategy.InputError)
    with pytest.raises(strategy.NoLegalPlan) as refusal:
        strategy.plan(strategy.load_case(CASE, {"race.days": 1, "car.max_speed_kmh": 60}))
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert (copy.binding, copy.reached_km) == ("days", pytest.approx(220, abs=15))
