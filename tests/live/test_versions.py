"""A journal outlives changes to the code that wrote it, and to the race."""

import sqlite3
from contextlib import closing
from dataclasses import make_dataclass

import pytest

from strategy import InputError, load_case
from strategy.errors import Unavailable
from strategy.live.handover import read_handover
from strategy.live.notes import Penalty
from strategy.live.storage.expectation import Expectation
from strategy.live.tracking.intake import ReaderState
from strategy.telemetry.estimator.stored import hash_layout
from tests.live.driving import STOP, rows
from tests.toy import write_case

OTHER_LAYOUT = """
UPDATE kept SET text = 'other' WHERE name IN ('belief version', 'policy version');
UPDATE kept SET text = '{"speed": "renamed"}' WHERE name = 'policy';
UPDATE beliefs SET json = '{"renamed": 1}';
ALTER TABLE beliefs RENAME COLUMN soc TO charge;
"""


def edit(folder, script):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        db.executescript(script)
    return (folder / "journal.sqlite").read_bytes()


def run_an_hour(live):
    live.view()
    live.feed(rows((30, 90), load=1.2))
    live.tell(Penalty(minutes=5))
    live.feed(rows((60, 90), load=1.2))


def test_any_change_of_a_stored_field_changes_the_version():
    def version(*inner_fields, name="Inner"):
        inner = make_dataclass(name, inner_fields)
        return hash_layout(make_dataclass("Outer", [("parts", dict[int, inner | None])]))

    first = version(("stop", int))
    assert version(("stop", int), name="Renamed") == first
    changed = [version(("stops", int)), version(("stop", str)), version(("stop", int), ("lap", int)), version()]
    assert len({first, *changed}) == 5


def test_what_cannot_be_derived_keeps_its_layout():
    """If this fails, stored journals would lose data. Raise the journal's format, and convert them in `upgrade`."""
    assert (hash_layout(Expectation), hash_layout(ReaderState)) == (
        "7bcee8971fab29b8",
        "07c8e14e5b68ebf9",
    )


@pytest.mark.slow
def test_another_layout_is_worked_out_again_from_the_rows_and_notes(start):
    with start(STOP) as live:
        run_an_hour(live)
        before = live.view()
        debrief = live.debrief()
    edit(live.folder, OTHER_LAYOUT)
    again = start(STOP, live.folder)
    after = again.view()
    for name in ("now", "history", "learned", "notes", "speed_kmh"):
        assert getattr(after, name) == getattr(before, name)
    assert after.race_time_h == pytest.approx(before.race_time_h, abs=0.005)
    assert again.debrief() == debrief


@pytest.mark.slow
def test_another_layout_is_handed_over_unchanged_and_without_learning_a_what_if(start, toy_path):
    with start() as live:
        run_an_hour(live)
    dull = load_case(toy_path, {"weather.sun_scale": 0.5})
    before = read_handover(dull, live.folder)
    stored = edit(live.folder, OTHER_LAYOUT)
    assert read_handover(dull, live.folder) == before
    assert (live.folder / "journal.sqlite").read_bytes() == stored


def test_a_rebuild_that_fails_changes_nothing(start, monkeypatch):
    def fill_the_disk(*_):
        raise sqlite3.OperationalError("database or disk is full")

    with start() as live:
        live.feed(rows((10, 90)))
    stored = edit(live.folder, f"{OTHER_LAYOUT} PRAGMA user_version = 1;")
    monkeypatch.setattr("strategy.live.storage.journal.Journal.add_belief", fill_the_disk)
    with pytest.raises(Unavailable):
        start(folder=live.folder)
    assert (live.folder / "journal.sqlite").read_bytes() == stored


@pytest.mark.parametrize(("version", "code"), [(3, "journal_from_later_release"), (0, "not_a_journal")])
def test_a_format_that_is_not_known_is_refused_untouched(start, version, code):
    live = start()
    live.close()
    stored = edit(live.folder, f"PRAGMA journal_mode = DELETE; PRAGMA user_version = {version};")
    for opening in (lambda: start(folder=live.folder), lambda: read_handover(live.case, live.folder)):
        with pytest.raises(InputError) as refusal:
            opening()
        assert refusal.value.code == code
    assert (live.folder / "journal.sqlite").read_bytes() == stored


@pytest.mark.slow
def test_the_finish_may_move_but_another_road_is_another_race(start, toy):
    live = start()
    live.feed(rows((10, 90)))
    for finish_km in (330, 240):
        view = start({"race.finish_km": finish_km}, live.folder).view()
        assert (view.now.km, view.result.figures.finish_km) == (pytest.approx(15, abs=0.1), finish_km)
    with pytest.raises(InputError, match="holds a race"):
        read_handover(toy(km=700), live.folder)


@pytest.mark.slow
def test_the_finish_may_move_past_the_end_of_a_forecast_that_was_told(start, tmp_path):
    live = start({"race.finish_km": 200})
    live.feed(rows((10, 90)))
    write_case(tmp_path, km=200, days=2, ghi=lambda km, hour: 300 + km / 2)
    live.forecast(tmp_path / "weather.csv")
    edit(live.folder, "DELETE FROM kept WHERE name = 'route'")  # Format 1 did not store it.
    moved = start({"race.finish_km": 200, "race.amendments": [{"time": "day 1 08:15", "finish_km": 300}]}, live.folder)
    result = moved.feed(rows((20, 90)))
    assert (result.status, result.figures.finish_km) == ("finished", 300)
    weather = moved.outlook().weather
    assert weather.ghi[weather.distance_m >= 200_000] == pytest.approx(400, rel=0.01)
    assert "told_forecast_is_short" in [warning.code for warning in result.figures.warnings]
    with pytest.raises(InputError, match="covers km 0 to 200"):
        moved.forecast(tmp_path / "weather.csv")
