"""Results in the terminal. Everything goes through `Text`, so users' names are never read as markup."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from strategy.race.summary import Summary
from strategy.report.common.sections import Section
from strategy.report.common.words import make_printable
from strategy.report.race import sentences as race
from strategy.report.race.tables import tabulate_analysis, tabulate_plan
from strategy.units import Measure


def show_result(summary: Summary, measure: Measure) -> None:
    """A re-plan is kept to one screen, with what to do now first; the page has the rest."""
    if next_up := race.say_next_steps(summary, measure):
        say(next_up[0], "bold green")
        say("\n".join(next_up[1:]))
        show_warnings(summary.warnings)
        say(f"\n{race.say_headline(summary, measure)}", "bold")
        say("\n".join(race.say_details(summary, measure)))
        show_tables(tabulate_plan(summary, measure))
        return
    say(race.say_headline(summary, measure), "bold" if summary.status == "finished" else "bold red")
    for breach in summary.limits_broken:
        say(breach.message, "red")
    for line in race.say_details(summary, measure):
        say(line)
    show_tables([*tabulate_plan(summary, measure), *tabulate_analysis(summary, measure)])
    show_warnings(summary.warnings)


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
            table.add_column(
                Text(make_printable(heading)), justify="left" if index in section.words else "right", overflow="fold"
            )
        for row in section.rows:
            table.add_row(*(Text(make_printable(cell)) for cell in row))
        say(f"\n{section.title}", "bold")
        Console().print(table)


def show_warnings(warnings: Iterable[str]) -> None:
    for index, warning in enumerate(warnings):
        say(("" if index else "\n") + f"Note: {warning}", "yellow")


def say(text: str, style: str = "") -> None:
    Console().print(Text(make_printable(text), style), soft_wrap=True)
