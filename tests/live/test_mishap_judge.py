"""The judge in `benchmarks/mishaps.py` passes a sound run, and catches a run that has been made wrong."""

from dataclasses import replace
from datetime import timedelta

import pytest

import strategy
from benchmarks.mishap_causes import names_the_cause
from benchmarks.mishap_truth import find_release_s
from benchmarks.mishaps import Trial, list_checkpoints_s
from strategy.live.simulator.kinds import KINDS
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.messages import Message
from tests.live.driving import SLOPING, at
from tests.live.test_mishaps import mishap

SHORT_DAYS = SLOPING | {
    "race.drive_hours": ["08:00", "09:00"],
    "race.finish_km": 70,
    "race.stops": [{"name": "Near", "km": 20, "minutes": 20}],
    "car.max_speed_kmh": 60,
}


@pytest.mark.parametrize(
    ("fault", "minutes"),
    [
        (mishap("gps-jump", 100, 50, 5), [115, 135]),
        (mishap("current-frozen", 100, minutes=120), [115, 145, 250]),
        (mishap("dead-group", 100, 1), [115, 145, 200]),
        (mishap("radio-silence", 100, minutes=60), [175, 190]),
    ],
)
def test_the_runs_are_compared_soon_after_the_start_and_again_after_the_end(fault, minutes):
    assert list_checkpoints_s(fault) == [at(minute).timestamp() for minute in minutes]


@pytest.mark.parametrize(("stop_km", "minute", "release_minute"), [(20, 25, 40), (50, 55, 1450), (20, 70, 1440)])
def test_the_release_is_by_the_rules_even_across_a_night(load_toy, stop_km, minute, release_minute):
    case = load_toy(SHORT_DAYS | {"race.stops": [{"name": "Near", "km": stop_km, "minutes": 20}]})
    race = Rehearsal(case, seed=1, row_s=60)
    race.drive(strategy.simulate(case, speed_kmh=60), minute * 60)
    assert find_release_s(race.crew) == pytest.approx(at(release_minute).timestamp())


def test_only_an_alert_about_the_real_cause_counts():
    frozen = Message("sensor_frozen", "", sensor="current")
    named = {kind for kind in KINDS if names_the_cause(frozen, kind)}
    assert named == {"all-frozen", *(kind for kind in KINDS if kind.startswith("current-"))}
    assert not any(names_the_cause(Message("behind_on_energy", ""), kind) for kind in KINDS)


def misplace(view):
    return replace(view, now=replace(view.now, km=view.now.km + 3.5))


def leave_early(view):
    return replace(view, wait_until=view.wait_until - timedelta(minutes=2)) if view.activity == "at a stop" else view


def start_late(view):
    return replace(view, wait_until=view.wait_until + timedelta(minutes=5)) if view.activity == "in camp" else view


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "checks"),
    [(lambda view: view, set()), (misplace, {"estimate"}), (leave_early, {"early"}), (start_late, {"late"})],
)
def test_the_judge_finds_only_what_is_wrong(load_toy, tmp_path, monkeypatch, spoil, checks):
    view = strategy.Live.view
    monkeypatch.setattr(
        strategy.Live, "view", lambda live: (spoil if live.folder.name == "tested" else replace)(view(live))
    )
    trial = Trial(load_toy(SHORT_DAYS), 1, mishap("gps-silent", 15, minutes=25), tmp_path)
    trial.run()
    assert {fault.check for fault in trial.faults} == checks
    assert ("agreed" in trial.outcomes) == ("estimate" not in checks)
