"""The manual's commands run, and its reference names every case key, option and note."""

import re
import shlex
from pathlib import Path
from typing import get_args

import pytest
import typer

from benchmarks.validation import made_up_cells
from strategy.case.case_file import CaseSpec
from strategy.cli import app
from strategy.files.spec import _find_table
from strategy.live.notes import Note
from tests.cells import write_tests
from tests.conftest import ROOT
from tests.logs import made_up_log


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


PAGES = ["README.md", *sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").glob("*/*.md"))]


def write_race_log(path):
    """Write the toy car's log at the voltage of the bundled pack, which would be flat at the toy's 100 V."""
    log = made_up_log(hours=2.0)
    log["Main_Volt[V]"] *= 1.3
    log[["Battery[A]", "Solar[A]"]] /= 1.3
    log.to_csv(path, index=False)


def read_reference():
    return " ".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs/reference").glob("*.md"))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")])
def test_the_commands_run(run, page):
    write_race_log("day1.csv")
    made_up_cells(count=180).to_csv("cells.csv", index=False)
    write_tests()
    for text in blocks(page, "toml"):
        if text.startswith("# "):
            Path(text.split()[1]).write_text(text)
    lines = [line for block in blocks(page, "sh") for line in block.replace("\\\n", " ").splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("strategy ")]
    assert commands
    for words in commands:
        done = run(*words)
        assert (done.code, re.findall(r"\{\w|\bnan\b|\bNone\b", done.out)) == (0, []), words


@pytest.mark.slow
def test_the_readmes_python_runs(capsys):
    exec(blocks("README.md", "python")[0])
    assert 35 < float(capsys.readouterr().out.split()[0]) < 45


def keys(model):
    for name, field in model.model_fields.items():
        yield name
        if inner := _find_table(field.annotation):
            yield from keys(inner)


def test_every_case_key_is_in_the_reference():
    reference = read_reference()
    assert [key for key in keys(CaseSpec) if not re.search(rf"[`. ]{key}[`., ]", reference)] == []


def list_options(command):
    for parameter in command.params:
        yield from (option for option in parameter.opts if option.startswith("--"))
    for inner in getattr(command, "commands", {}).values():
        yield from list_options(inner)


def test_every_option_and_note_is_in_the_reference():
    reference = read_reference()
    names = {*list_options(typer.main.get_command(app)), *(note.__name__ for note in get_args(Note))}
    assert [name for name in names if not re.search(rf"`{name}[` (]", reference)] == []


def test_every_link_in_the_manual_leads_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                page,
                anchor,
            )
