"""A stop's go/no-go table as text, with a column for each time and a row for each range of SoC."""

from collections.abc import Callable
from datetime import datetime
from itertools import groupby

from strategy.race.summary import GoNoGo
from strategy.report.common.sections import Section

_GO_ON = "\N{EN DASH}"
_NO_FINISH = "!"
HOW_TO_READ = (
    "When you are off the plan, this says whether one more still pays. Round the time up and the SoC down, and plan "
    f"again afterwards. A dash, or a later time, means no more. Any {_NO_FINISH} means that the finish is out of reach."
)


def tabulate_go_no_go(table: GoNoGo, format_time: Callable[[datetime], str], noun: str) -> Section:
    """Word one stop's table, with the highest SoC first. Neighbouring SoCs with the same advice share a row."""
    by_soc = zip(table.socs, zip(*table.start, strict=True), strict=True)
    rows = []
    for choices, same in groupby(by_soc, key=lambda row: row[1]):
        socs = [soc for soc, _ in same]
        label = f"{socs[0]:.0%}" if len(socs) == 1 else f"{100 * socs[0]:.0f}-{socs[-1]:.0%}"
        rows.append((label, *(_say_choice(choice, table.stop) for choice in choices)))
    return Section(f"{table.stop}: one more {noun}?", ("Set off at", *map(format_time, table.times)), rows[::-1])


def _say_choice(loop: str | None, stop: str) -> str:
    """Name a loop without its stop's name. A loop that has no other name is just `yes`."""
    if loop is None:
        return _NO_FINISH
    return (loop.removeprefix(stop).strip() or "yes") if loop else _GO_ON
