"""The tutorial works as it is written: its commands and its edits are taken from the page."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from tests.conftest import ROOT

# A whole race takes minutes to rehearse, so the test's finish is moved to just after the first stop.
SHORT_RACE = ("--set", "race.amendments=[{ time = 'day 1 07:00', finish_km = 200 }]")


def edit_case(example):
    """Put each line of the example in place of that key's line in case.toml, as the reader is told to."""
    case = Path("case.toml")
    text = case.read_text(encoding="utf-8")
    for line in filter(None, example.splitlines()):
        if line.startswith("["):
            table_start = text.index(f"\n{line}")
            continue
        table_end = text.index("\n[", table_start + 1)
        found = re.compile(rf"^{line.split()[0]} = .*", re.MULTILINE).search(text, table_start, table_end)
        assert found, f"case.toml has no place for: {line}"
        text = text[: found.start()] + line + text[found.end() :]
    case.write_text(text, encoding="utf-8")


def run_command(run, line):
    """Run one command. One that opens a page runs with `--json` instead, which needs nobody to watch it."""
    words = ["--json" if word == "--open" else word for word in shlex.split(line)[1:]]
    if "--rehearse" in words and "--test-drive" not in words:
        words += SHORT_RACE
    done = run(*words)
    assert (done.code, re.findall(r"\{\w|\bnan\b|\bNone\b", done.out)) == (0, []), line


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


@pytest.mark.slow
def test_the_tutorial_leads_from_an_empty_folder_to_race_day(run):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    for language, block in re.findall(r"```(sh|toml)\n(.*?)```", page, re.DOTALL):
        if language == "sh":
            for line in block.splitlines():
                run_command(run, line)
        elif block.startswith("# "):
            Path(block.split()[1]).write_text(block, encoding="utf-8")
        else:
            edit_case(block)

    assert [path for path in re.findall(r"`([\w-]+/[\w.-]+\.\w+)`", page) if not Path(path).exists()] == []
    assert read_json("first-plan/summary.json")["status"] == "finished"
    assert read_json("drive/test-drive.json")["status"] == "fitted"
    assert read_json("race-plan/summary.json")["race_time_h"] > read_json("first-plan/summary.json")["race_time_h"]
    assert read_json("rehearsal/debrief.json")["is_finished"]
    fitted = tomllib.loads(Path("drive/car.toml").read_text(encoding="utf-8"))["car"]
    written = tomllib.loads(Path("case.toml").read_text(encoding="utf-8"))["car"]
    assert fitted["mass_kg"] == written["mass_kg"] == 265
    assert fitted["cda_m2"] != written["cda_m2"]
