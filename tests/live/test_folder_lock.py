"""One writer to a folder: other processes are refused, and an object that is out of date never answers."""

import gc
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from strategy import InputError, Live
from strategy.errors import Unavailable
from strategy.live.handover import read_handover
from strategy.live.notes import Penalty
from tests.conftest import ROOT
from tests.live.driving import at, rows

HOLDER = """
import pathlib, sys
from strategy.live.storage.folder_lock import lock_folder
lock = lock_folder(pathlib.Path(sys.argv[1]))
print("held", flush=True)
sys.stdin.read()
"""


def hold_in_another_process(folder):
    pipe = subprocess.PIPE
    command = [sys.executable, "-c", HOLDER, folder]
    return subprocess.Popen(command, cwd=ROOT, stdin=pipe, stdout=pipe, stderr=pipe, text=True)


def is_free(folder):
    return hold_in_another_process(folder).communicate()[0] == "held\n"


@pytest.mark.slow
def test_another_process_is_refused_until_it_is_killed_and_never_keeps_a_reader_out(start):
    live = start()
    live.feed(rows((10, 60)))
    assert not is_free(live.folder)
    live.close()
    with hold_in_another_process(live.folder) as other:
        assert other.stdout.readline() == "held\n"
        with pytest.raises(InputError) as caught:
            start(folder=live.folder)
        assert caught.value.code == "live_folder_in_use"
        assert read_handover(live.case, live.folder).position["km"] == pytest.approx(10, abs=0.1)
        other.kill()
    assert start(folder=live.folder).view().last_row == at(10)


@pytest.mark.slow
def test_the_lock_lasts_until_the_last_object_is_closed_or_dropped(load_toy, tmp_path):
    first = Live(load_toy(None), tmp_path)
    second = Live(load_toy(None), tmp_path)
    first.close()
    assert not is_free(tmp_path)
    del second
    gc.collect()
    assert is_free(tmp_path)


@pytest.mark.parametrize("is_first_the_writer", [False, True])
def test_an_object_that_another_has_overtaken_neither_writes_nor_answers(start, is_first_the_writer):
    frame = rows((20, 60))
    first = start()
    first.feed(frame[:20])
    note_id = first.tell(Penalty(minutes=5))
    first.view()
    second = start(folder=first.folder)
    writer, stale = (first, second) if is_first_the_writer else (second, first)
    writer.feed(frame)
    calls = {
        "feed": [frame],
        "feed_records": [[{"time": 1}]],
        "tell": [Penalty(minutes=1)],
        "undo": [note_id],
        "try_speed": [70],
        "bookmark": ["log"],
        **{name: [] for name in ("view", "debrief", "belief", "outlook")},
    }
    for name, arguments in calls.items():
        with pytest.raises(InputError) as caught:
            getattr(stale, name)(*arguments)
        assert caught.value.code == "live_object_out_of_date", name
    stale.close()
    assert (writer.view().last_row, len(writer.view().notes)) == (at(20), 1)


def test_a_refused_opening_or_a_reader_leaves_the_loop_running(start):
    frame = rows((20, 60))
    live = start()
    live.feed(frame[:20])
    with pytest.raises(InputError, match="holds a race"):
        start({"race.start": "2027-08-23T08:00:00", "race.days": 1}, live.folder)
    read_handover(live.case, live.folder)
    start(folder=live.folder).view()
    live.feed(frame)
    assert live.view().last_row == at(20)


def test_each_failure_to_write_is_given_its_own_cause(start):
    frame = rows((10, 60))
    live = start()
    disk = live._journal._db
    assert disk.execute("PRAGMA fullfsync").fetchone() == (1,)
    disk.execute("PRAGMA busy_timeout = 0")
    with closing(sqlite3.connect(live.folder / "journal.sqlite", isolation_level=None)) as viewer:
        viewer.execute("BEGIN IMMEDIATE")
        with pytest.raises(Unavailable, match="Another program") as locked:
            live.feed(frame)
    disk.execute("PRAGMA query_only = ON")
    with pytest.raises(Unavailable, match="read-only") as read_only:
        live.feed(frame)
    assert "space" not in f"{locked.value} {read_only.value}"
    disk.execute("PRAGMA query_only = OFF")
    live.feed(frame)
    assert live.view().last_row == at(10)


def test_a_damaged_journal_is_named_and_kept(start, tmp_path):
    (tmp_path / "journal.sqlite").write_text("minutes of the team meeting\n" * 10)
    with pytest.raises(InputError, match="damaged"):
        start(folder=tmp_path)
    assert (tmp_path / "journal.sqlite").read_text().startswith("minutes")
