"""The manual's commands run, and it names every case key."""

import re
import shlex
from pathlib import Path

import pytest

from benchmarks.validation import made_up_cells
from strategy.case.case_file import CaseSpec
from strategy.files.spec import _find_table
from tests.cells import write_tests
from tests.conftest import ROOT
from tests.logs import made_up_log


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/how-to/{name}.md" for name in ("race-day", "replanning", "telemetry", "what-if", "battery")),
        *(f"docs/reference/{name}.md" for name in ("formats", "measured-effects", "real-clock", "distance-races")),
    ],
)
def test_the_commands_run(run, page):
    made_up_log().to_csv("day1.csv", index=False)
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


def test_every_case_key_is_documented():
    manual = " ".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").rglob("*.md"))
    assert [key for key in keys(CaseSpec) if not re.search(rf"[`. ]{key}[`., ]", manual)] == []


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
