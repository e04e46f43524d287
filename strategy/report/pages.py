"""HTML pages: single files that need no network."""

from datetime import UTC, datetime
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from strategy.optimize.card.correction import OFF_BY
from strategy.race.card import card_measure
from strategy.race.result import Result
from strategy.report import card, charts, race, race_tables
from strategy.report.words import printable
from strategy.version import __version__


def report_page(result: Result) -> str:
    summary, measure = result.figures, result.measure
    return page(
        title=f"{summary.case}: {summary.command}",
        headline=race.headline(summary, measure),
        bad=summary.status != "finished",
        now=race.now(summary, measure),
        breaches=[breach.message for breach in summary.limits_broken],
        details=race.details(summary, measure),
        warnings=summary.warnings,
        first_tables=race_tables.first_tables(summary, measure),
        charts=charts.race_charts(result),
        tables=race_tables.other_tables(summary, measure),
    )


def card_page(result: Result, made: datetime | None = None) -> str:
    """It says when it was `made`, which is now unless given."""
    played, figures = result.card_replay, result.figures
    assert played is not None
    measure = card_measure(played.course.case)
    return (
        _templates()
        .get_template("card.html")
        .render(
            case=figures.case,
            measure=measure,
            origin=card.origin(played, made or datetime.now(UTC)),
            fewer_loops=race.loops_left_out(figures),
            days=card.days(played, figures.looping.loops if figures.looping else ()),
            off_by=f"{OFF_BY:.0%}",
            how_to_correct=partial(card.how_to_correct, measure=measure),
        )
    )


def page(**content: Any) -> str:
    """The layout that every report shares: the answer, then charts, then tables."""
    empty = {"bad": False} | dict.fromkeys(
        ("now", "breaches", "details", "warnings", "first_tables", "charts", "tables"), ()
    )
    plotly = plotly_js() if content.get("charts") else ""
    return _templates().get_template("report.html").render(empty | content, plotly=plotly, version=__version__)


@cache
def _templates() -> Environment:
    return Environment(
        loader=PackageLoader("strategy.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )


@cache
def plotly_js() -> str:
    """Read from the package's folder: importing Plotly takes longer than drawing needs."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data/plotly.min.js").read_text(encoding="utf-8")
