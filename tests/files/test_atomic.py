"""Writing loses nothing of the user's, and leaves a folder all old or all new."""

import os
from pathlib import Path

import pytest

from strategy import InputError
from strategy.files.atomic import RECORD, write_files

OUT = Path("out")


def texts(folder=OUT):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != RECORD}


def lock(monkeypatch, name):
    """As Excel does on Windows: the file can be read, but not replaced, moved or deleted."""

    def guarded(act):
        def unless_locked(*paths, **options):
            if name in (Path(path).name for path in paths):
                raise PermissionError(13, "Access is denied")
            return act(*paths, **options)

        return unless_locked

    for act in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, act, guarded(getattr(os, act)))


def test_our_own_files_are_replaced_without_a_word():
    write_files(OUT, {"plan.csv": "1", "card.csv": "1"})
    write_files(OUT, {"car.toml": "1"})
    assert write_files(OUT, {"plan.csv": "2"}, stale=["card.csv"]) == []
    assert texts() == {"plan.csv": "2", "car.toml": "1"}


def test_foreign_and_edited_files_are_kept_each_time():
    write_files(OUT, {"card.csv": "ours"})
    (OUT / "card.csv").write_text("edited")
    for mine in ("first", "second"):
        (OUT / "plan.csv").write_text(mine)
        (note,) = write_files(OUT, {"plan.csv": "new"}, stale=["card.csv"])
    assert texts() == {
        "plan.csv": "new",
        "plan.kept.csv": "first",
        "plan.kept-2.csv": "second",
        "card.kept.csv": "edited",
    }
    assert "plan.csv as plan.kept-2.csv" in note


def test_an_input_is_kept_though_we_wrote_it():
    write_files(OUT, {"card.csv": "ours"})
    write_files(OUT, {"plan.csv": "new"}, stale=["card.csv"], inputs=[OUT / "card.csv"])
    assert texts() == {"plan.csv": "new", "card.kept.csv": "ours"}


@pytest.mark.parametrize("record", ["", "[1]", '{"plan.csv": 5}'])
def test_a_damaged_record_loses_nothing(record):
    write_files(OUT, {"plan.csv": "old"})
    (OUT / RECORD).write_text(record)
    write_files(OUT, {"plan.csv": "new"})
    assert texts() == {"plan.csv": "new", "plan.kept.csv": "old"}


@pytest.mark.parametrize("locked", ["plan.csv", "trace.csv", "card.csv"])
def test_a_locked_file_leaves_the_folder_all_old(monkeypatch, locked):
    write_files(OUT, {"plan.csv": "old", "trace.csv": "old", "card.csv": "old"})
    (OUT / "plan.csv").write_text("edited")
    before = texts(), (OUT / RECORD).read_text()
    lock(monkeypatch, locked)
    with pytest.raises(InputError, match=f"{locked}: cannot write.*Excel"):
        write_files(OUT, {"extra.csv": "new", "plan.csv": "new", "trace.csv": "new"}, stale=["card.csv"])
    assert (texts(), (OUT / RECORD).read_text()) == before
