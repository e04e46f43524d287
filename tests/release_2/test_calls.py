"""Programs written against release 2: the names, arguments, fields and flags that it added to release 1's."""

import inspect
import json
from functools import reduce
from pathlib import Path
from typing import get_args, get_type_hints

import pandas as pd
import pytest

import strategy
from strategy.car import limits
from strategy.errors import Unavailable
from strategy.live import notes
from strategy.units import Array
from tests.live.driving import rows

POSITION = "--km --miles --time --soc --ah --volts --minutes-left --overrun-min --loops --from"
FLAGS = {
    "simulate": f"--mph {POSITION}",
    "replan": f"--camp --camp-mile {POSITION}",
    "whatif": POSITION,
    "batch": POSITION,
    "live": "--replay --rehearse --pace --seed --host --port --open --day --km --table --charge-positive --set --out",
    "init": "--json",
    "battery show": "--current --soc --race --set --out --json",
    "battery fit": "--check --resistance-mohm --current --series --parallel --table --out --json",
    "battery design": "--bus --min-volts --max-volts --min-amps --max-kg --max-wh --set --out --json",
    "battery match": "--table --set --out --json",
    "battery balance": "--hours --bleed-ma --set --out --json",
    "battery electrode": "--thickness-um --particle-um --porosity --series --parallel --out --json",
    "route show": "--set --json",
    "weather show": "--set --json",
    "telemetry show": "--day --km --table --charge-positive --set --out --json",
}
LIVE_ARGUMENTS = {
    "__init__": "case folder",
    "feed": "frame",
    "feed_records": "records bookmark",
    "bookmark": "source",
    "forecast": "path",
    "tell": "note",
    "undo": "note_id",
    "try_speed": "speed_kmh",
    "view": "",
    "debrief": "",
    "close": "",
}
NOTES = {
    "SunShare": {"kind": "sun", "share": 0.4, "until": "day 1 10:00"},
    "Delay": {"kind": "delay", "minutes": 5.0},
    "Penalty": {"kind": "penalty", "minutes": 5.0},
    "DeadString": {"kind": "dead_string", "share": 0.1},
    "CorrectSoc": {"kind": "soc", "soc": 0.5},
    "CorrectKm": {"kind": "km", "km": 20.0},
    "ByHand": {"kind": "position", "km": 20.0, "soc": 0.5, "time": "day 1 09:00"}
    | {"minutes_left": 5.0, "overrun_min": 2.0, "loops": "Hub=1"},
    "Camp": {"kind": "camp", "km": 150.0},
    "LoopsDriven": {"kind": "loops", "loop": "Hub", "count": 1},
    "NewForecast": {"kind": "forecast", "path": "weather.csv"},
}


@pytest.mark.parametrize("command", FLAGS)
def test_its_flags(run, command):
    offered = run(*command.split(), "--help").out.split()
    assert [flag for flag in FLAGS[command].split() if flag not in offered] == []


@pytest.mark.parametrize("method", LIVE_ARGUMENTS)
def test_the_arguments_of_live(method):
    names = ["self", *LIVE_ARGUMENTS[method].split()]
    assert list(inspect.signature(getattr(strategy.Live, method)).bind(*names).arguments) == names


@pytest.mark.parametrize("name", NOTES)
def test_its_notes(name):
    given = {key: value for key, value in NOTES[name].items() if key != "kind"}
    note = getattr(notes, name)(**given)
    assert {key: getattr(note, key) for key in NOTES[name]} == NOTES[name]
    assert notes.read_note(NOTES[name]) == note


def get_field_type(kind, name):
    """Return the type of a field or a property, looking through lists and `| None`. Raise if there is none."""
    while get_args(kind):
        kind = get_args(kind)[0]
    attribute = getattr(kind, name, None)
    if isinstance(attribute, property):
        return get_type_hints(attribute.fget)["return"]
    return get_type_hints(kind)[name]


def test_every_field_of_its_typed_figures():
    kinds = {name: get_type_hints(getattr(strategy.Live, name))["return"] for name in ("view", "debrief", "try_speed")}
    kinds["figures"] = get_field_type(strategy.Result, "figures")
    fields = json.loads(Path("fields.json").read_text())
    assert fields.keys() == kinds.keys()
    for name, paths in fields.items():
        for path in paths:
            assert reduce(get_field_type, path.split("."), kinds[name])


@pytest.mark.slow
def test_a_live_program():
    frame = rows((10, 80), soc=0.6, sloping=True, sun_w=160.0)
    with strategy.Live(strategy.load_case("road.toml"), "race") as live:
        forecast_id = live.forecast("weather.csv")
        result = live.feed(frame)
        assert isinstance(result, strategy.Result) and isinstance(result.plan, pd.DataFrame)
        assert {"km", "soc", "speed_kmh", "wait_until"} <= result.summary["now"].keys()
        assert result.figures.now.km == pytest.approx(13.3, abs=0.1)
        note_id = live.tell(notes.SunShare(share=0.4))
        assert [line.id for line in live.view().notes] == [forecast_id, note_id]
        live.undo(note_id)
        with pytest.raises(strategy.InputError):
            live.undo(note_id)
        assert live.try_speed(60).until == "Gate"
        assert live.debrief().km == live.view().now.km
    assert issubclass(Unavailable, Exception)


def test_alerts_and_warnings_are_strings():
    spilling = strategy.load_case("road.toml", {"weather.sun_scale": 2, "car.max_speed_kmh": 70, "plan.start_soc": 1})
    with strategy.Live(spilling, "race") as live:
        view = live.view()
    for texts in (view.warnings, view.result.figures.warnings, [alert.text for alert in view.alerts]):
        assert texts and all(isinstance(text, str) for text in texts)


@pytest.mark.slow
def test_a_program_with_loops_and_camps():
    case = strategy.load_case("loops.toml")
    here = {"km": 60, "time": "day 1 09:00", "soc": 0.45, "loops": {"Hub": 2}}
    result = strategy.replan(case, **here)
    assert result.figures.looping.loops[0].begun == 2
    assert strategy.simulate(case, result.plan, **here).race_time_h == pytest.approx(result.race_time_h)
    assert len(strategy.whatif(case, {"dull": {"weather.sun_scale": 0.9}}, **here).scenarios) == 2
    camped = strategy.replan(strategy.load_case("camps.toml"), 80, "day 1 09:20", 0.45, camp=150)
    assert next(camp.km for camp in camped.figures.camps if camp.chosen) == 150


def test_the_names_for_adding_a_limit():
    assert Array and callable(limits.limit("Wheel force", "the tyre's grip"))
    assert {"wheel_w", "speed", "car"} <= get_type_hints(limits.Load).keys()
