"""The page of one race."""

from strategy.race.result import Result
from strategy.report.common.page import render_page
from strategy.report.race import charts, sentences, tables


def render_race_page(result: Result) -> str:
    summary = result.figures
    measure = result.measure
    return render_page(
        title=f"{summary.case}: {summary.command}",
        headline=sentences.say_headline(summary, measure),
        bad=summary.status != "finished",
        now=sentences.say_next_steps(summary, measure),
        breaches=[breach.message for breach in summary.limits_broken],
        details=sentences.say_details(summary, measure),
        warnings=sentences.list_notes(summary),
        first_tables=tables.tabulate_plan(summary, measure),
        charts=charts.draw_race_charts(result),
        tables=[*tables.tabulate_go_no_gos(summary), *tables.tabulate_analysis(summary, measure)],
    )
