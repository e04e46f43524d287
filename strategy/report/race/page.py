"""The page of one race."""

from strategy.race.result import Result
from strategy.report.common.page import page
from strategy.report.race import charts
from strategy.report.race import sentences as race
from strategy.report.race import tables as race_tables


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
