"""Results in the terminal. Everything goes through `Text`, so users' names are never read as markup."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from strategy.race.summary import Summary
from strategy.report.common.sections import Section
from strategy.report.common.words import make_printable
from strategy.report.race import sentences
from strategy.report.race.tables import tabulate_analysis, tabulate_plan
from strategy.units import Measure


def show_result(summary: Summary, measure: Measure) -> None:
    """Print a result. A re-plan starts with what to do now and fits on one screen; its page has the rest."""
    next_steps = sentences.say_next_steps(summary, measure)
    if next_steps:
        say(next_steps[0], "bold green")
        say("\n".join(next_steps[1:]))
        show_warnings(sentences.list_notes(summary))
        say(f"\n{sentences.say_headline(summary, measure)}", "bold")
        say("\n".join(sentences.say_details(summary, measure)))
        show_tables(tabulate_plan(summary, measure))
        return
    say(sentences.say_headline(summary, measure), "bold" if summary.status == "finished" else "bold red")
    for breach in summary.limits_broken:
        say(breach.message, "red")
    for line in sentences.say_details(summary, measure):
        say(line)
    show_tables([*tabulate_plan(summary, measure), *tabulate_analysis(summary, measure)])
    show_warnings(sentences.list_notes(summary))


def show_tables(tables: Iterable[Section]) -> None:
    for section in tables:
        table = Table(
            box=box.SIMPLE_HEAD,
            show_header=any(section.headings),
            show_edge=False,
            pad_edge=False,
            collapse_padding=True,
        )
        for index, heading in enumerate(section.headings):
            is_text = index in section.words
            table.add_column(Text(make_printable(heading)), justify="left" if is_text else "right", overflow="fold")
        for row in section.rows:
            table.add_row(*(Text(make_printable(cell)) for cell in row))
        say(f"\n{section.title}", "bold")
        Console().print(table)


def show_warnings(warnings: Iterable[str]) -> None:
    for index, warning in enumerate(warnings):
        say(("" if index else "\n") + f"Note: {warning}", "yellow")


def say(text: str, style: str = "") -> None:
    Console().print(Text(make_printable(text), style), soft_wrap=True)
