"""The page of one race."""

from strategy.race.result import Result
from strategy.report.common.page import render_page
from strategy.report.race import charts
from strategy.report.race import sentences as race
from strategy.report.race import tables as race_tables


def render_race_page(result: Result) -> str:
    summary, measure = result.figures, result.measure
    return render_page(
        title=f"{summary.case}: {summary.command}",
        headline=race.say_headline(summary, measure),
        bad=summary.status != "finished",
        now=race.say_next_steps(summary, measure),
        breaches=[breach.message for breach in summary.limits_broken],
        details=race.say_details(summary, measure),
        warnings=summary.warnings,
        first_tables=race_tables.tabulate_plan(summary, measure),
        charts=charts.draw_race_charts(result),
        tables=race_tables.tabulate_analysis(summary, measure),
    )
