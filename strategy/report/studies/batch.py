"""A batch's headline, tables and page."""

from collections import Counter

from strategy.report.common.page import render_page
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import format_minutes, format_number, format_soc
from strategy.report.studies.batch_charts import draw_batch_charts, get_measure
from strategy.report.studies.comparison import (
    Scale,
    choose_scale,
    do_stops_decide,
    format_trailered,
    say_first_limit,
    say_late_loops,
    say_loops_driven,
    say_why_no_finish,
)
from strategy.studies.batch.compare import NOTABLE_KM, NOTABLE_MIN, find_scoring, is_swept_case, name_job
from strategy.studies.outcome import Outcome, Row
from strategy.units import KM, format_duration

_MOST_ROWS = 500
_MOST_CHANGES = 20
_MOST_FAILURES = 10


def say_batch_headline(summary: Summary) -> str:
    """Say which swept case has the best score. With only one case, say how it does in the scenarios and seeds."""
    rows = summary["rows"]
    measure = get_measure(summary)
    scoring = find_scoring(rows)
    scale = choose_scale(scoring, measure)
    keys = [label for label in summary["labels"] if label not in ("scenario", "seed")]
    cases = [(Outcome.from_row(row, measure), name_job(row, keys)) for row in rows if is_swept_case(row)]
    cases.sort(key=lambda case: case[0].sort_key, reverse=True)
    finishers = [(outcome, name) for outcome, name in cases if scale.read(outcome) is not None]
    if not finishers:
        return _say_no_finish(cases)

    figures = scale.read_all([outcome for outcome, _ in finishers])
    best, best_name = finishers[0]
    worst, _ = finishers[-1]
    verb = "drives" if scoring.is_by_distance else "takes"
    amount = _format_figure(figures[0], scale)
    if len(cases) == 1:
        variants = [Outcome.from_row(row) for row in rows if not is_swept_case(row)]
        trailer = f", and trailers {measure.length(best.trailered_km * KM, 1)}" if best.trailered_km else ""
        return f"The plan {verb} {amount}{trailer}.{_say_variants(variants, scale, verb)}"

    assert best.score and worst.score
    trailered = sum(bool(outcome.trailered_km) for outcome, _ in finishers)
    if trailered:  # The furthest need not be the best, since a car that trailers ranks below any that does not.
        headline = (
            f"Best, with {best_name}: {best.score.text} The trailer is used in {trailered} of {len(cases)} cases."
        )
        return headline + _say_unfinished(len(finishers), len(cases), "cases")
    later_min = (worst.score.hours - best.score.hours) * 60
    is_shorter = scoring.is_by_distance and figures[0] - figures[-1] >= measure.from_km(NOTABLE_KM)
    if len(finishers) == 1:
        headline = f"{'Furthest' if scoring.is_by_distance else 'Quickest'}: {amount}, with {best_name}."
    elif is_shorter:
        shortfall = _format_figure(figures[0] - figures[-1], scale)
        headline = f"Furthest: {amount}, with {best_name}. The shortest drives {shortfall} less."
    elif later_min >= NOTABLE_MIN:
        headline = f"Every finish drives {amount}. " if scoring.is_by_distance else ""
        headline += f"Quickest: {format_duration(best.score.hours)}, with {best_name}. "
        headline += f"The slowest takes {format_minutes(later_min)} more."
    else:
        headline = f"Every finish {verb} {amount}: the sweep makes no difference to it."
    return headline + _say_unfinished(len(finishers), len(cases), "cases")


def _say_no_finish(cases: list[tuple[Outcome, str]]) -> str:
    """Say the best official result of cases that all fail to finish. They are given best first, with their names."""
    best, name = cases[0]
    headline = "The case has no finish." if len(cases) == 1 else "No case has a finish."
    if best.score is None:
        return headline
    if len(cases) == 1:
        return f"{headline} Result: {best.score.text}"
    if best.score == cases[-1][0].score:
        return f"{headline} The sweep makes no difference to the rank. The first result: {best.score.text}"
    return f"{headline} Best, with {name}: {best.score.text}"


def _say_variants(variants: list[Outcome], scale: Scale, verb: str) -> str:
    figures = scale.read_all(variants)
    sentence = ""
    if figures:
        ends = dict.fromkeys(_format_figure(figure, scale) for figure in (min(figures), max(figures)))
        sentence = f" With other luck, it {verb} {' to '.join(ends)}."
    return sentence + _say_unfinished(len(figures), len(variants), "other runs")


def _say_unfinished(finished: int, total: int, noun: str) -> str:
    return f" {total - finished} of {total} {noun} have no finish." if finished < total else ""


def _format_figure(figure: float, scale: Scale) -> str:
    return f"{figure:.1f} {scale.unit}" if scale.is_more_better else format_duration(figure)


def say_batch_details(summary: Summary) -> list[str]:
    """Say how many jobs were run, which forecast was used, and what has changed since the last run."""
    counts = Counter(row["status"] for row in summary["rows"])
    statuses = ", ".join(f"{count} {status.replace('_', ' ')}" for status, count in counts.most_common())
    stored = counts.total() - summary["computed"]
    lines = [f"{counts.total()} jobs: {statuses}. {summary['computed']} were run, and {stored} were already done."]
    if summary["forecast"]:
        lines.append(summary["forecast"]["message"])
    changes = summary["changes"]
    if changes is not None:
        lines.append("Since the last run:" if changes else "Nothing has changed since the last run.")
        lines += changes[:_MOST_CHANGES]
        if len(changes) > _MOST_CHANGES:
            lines.append(f"And {len(changes) - _MOST_CHANGES} more, in summary.json.")
    return lines


def tabulate_batch(summary: Summary, most: int = _MOST_ROWS) -> list[Section]:
    """Make a table of the first `most` jobs, and one of the reasons why jobs did not finish."""
    rows = summary["rows"]
    measure = get_measure(summary)
    scoring = find_scoring(rows)
    scale = choose_scale(scoring, measure)
    decimals = 1 if scoring.is_by_distance else 2
    shows_rank = sum(map(is_swept_case, rows)) > 1
    shows_stops = do_stops_decide(scoring, [Outcome.from_row(row) for row in rows[:most]])
    shows_trailer = any(row.get("trailered_km") for row in rows[:most])

    def build_cells(row: Row) -> dict[str, str]:
        outcome = Outcome.from_row(row)
        cells = {label: "" if row[label] is None else str(row[label]) for label in summary["labels"]}
        if shows_rank:
            cells["Rank"] = format_number(row.get("rank"))
        figure = format_number(scale.read(outcome), decimals) or row["status"].replace("_", " ")
        if scoring.is_by_distance:
            cells[scale.heading] = figure
            cells["Laps" if summary.get("on_a_track") else "Loops"] = say_loops_driven(outcome)
            if shows_trailer:
                cells["On the trailer"] = format_trailered(outcome, measure)
        else:
            cells["Race h"] = figure
        if shows_stops:
            cells["Stops"] = format_number(outcome.stops_completed)
            has_a_last_stop = outcome.stops_completed and not outcome.is_complete
            cells["Last stop, h"] = format_number(outcome.score.hours, 2) if outcome.score and has_a_last_stop else ""
        cells["Lowest SoC"] = format_soc(outcome.min_soc)
        if "keep_status" in row:
            kept = Outcome.from_row(row, prefix="keep_")
            cells[f"Same plan, {scale.unit}"] = _say_kept_plan(kept, scale, decimals)
            cells["It breaks"] = say_first_limit(kept, measure)
        return cells

    title = "Jobs" if len(rows) <= most else f"Jobs: the first {most}, with the rest in results.csv"
    jobs = Section.from_rows(title, map(build_cells, rows[:most]), text=(*summary["labels"], "It breaks"))
    reasons = Counter(row["message"] for row in rows if row["status"] != "finished")
    failures = [{"Jobs": str(count), "Why": reason} for reason, count in reasons.most_common(_MOST_FAILURES)]
    return [jobs, Section.from_rows("Without a finish", failures, text=("Why",))] if failures else [jobs]


def _say_kept_plan(kept: Outcome, scale: Scale, decimals: int) -> str:
    if not kept.status:  # This job had no plan to keep.
        return ""
    figure = scale.read(kept)
    return say_why_no_finish(kept) if figure is None else format_number(figure, decimals) + say_late_loops(kept)


def render_batch_page(summary: Summary) -> str:
    return render_page(
        title=f"{summary['batch']}: batch",
        headline=say_batch_headline(summary),
        bad=summary["status"] != "finished",
        details=say_batch_details(summary),
        warnings=summary["warnings"],
        charts=draw_batch_charts(summary),
        tables=tabulate_batch(summary),
    )
