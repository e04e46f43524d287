"""A batch's tables and page."""

from collections import Counter

import numpy as np

from strategy.report.comparison import first_limit, spread
from strategy.report.figure import BLUE, Chart, figure, label, titled, values
from strategy.report.pages import page
from strategy.report.sections import Section, Summary
from strategy.report.words import number, percent
from strategy.studies.whatif import AS_PLANNED

_SHOWN_ROWS, _SHOWN_CHANGES = 500, 20


def batch_headline(summary: Summary) -> str:
    counts = Counter(row["status"] for row in summary["rows"])
    said = ", ".join(f"{count} {status.replace('_', ' ')}" for status, count in counts.most_common())
    return (
        f"{len(summary['rows'])} jobs: {said}. {summary['computed']} were run, "
        f"and {len(summary['rows']) - summary['computed']} were already done."
    )


def batch_details(summary: Summary) -> list[str]:
    lines, changes = [summary["forecast"]["message"]] if summary["forecast"] else [], summary["changes"]
    if changes is not None:
        lines.append("Since the last run:" if changes else "Nothing has changed since the last run.")
        lines += changes[:_SHOWN_CHANGES] + [f"And {len(changes) - _SHOWN_CHANGES} more, in summary.json."] * (
            len(changes) > _SHOWN_CHANGES
        )
    return lines


def batch_tables(summary: Summary, most: int = _SHOWN_ROWS) -> list[Section]:
    names, keeping = summary["labels"], "keep_status" in summary["rows"][0]

    def cells(row: Summary) -> tuple[str, ...]:
        kept = (
            (number(row["keep_race_time_h"], 2), first_limit(row["keep_first_limit"], row["keep_first_limit_km"]))
            if keeping
            else ()
        )
        hours = number(row["race_time_h"], 2) or row["status"].replace("_", " ")
        return (*("" if row[name] is None else str(row[name]) for name in names), hours, percent(row["min_soc"]), *kept)

    headings = (*names, "Race h", "Lowest SoC", *(("Same plan, h", "It breaks") if keeping else ()))
    more = f": the first {most}, with the rest in results.csv" * (len(summary["rows"]) > most)
    words = (*range(len(names)), len(names) + 3)
    messages = Counter(row["message"] for row in summary["rows"] if row["status"] != "finished")
    faults: list[tuple[str, ...]] = [(str(count), message) for message, count in messages.most_common(10)]
    return [
        Section(f"Jobs{more}", headings, [cells(row) for row in summary["rows"][:most]], words),
        *([Section("Without a plan", ("Jobs", "Why"), faults, (1,))] if faults else []),
    ]


def batch_page(summary: Summary) -> str:
    rows, charts = summary["rows"], []
    hours = np.array([row["race_time_h"] for row in rows], dtype=float)
    for name in summary["labels"] if np.isfinite(hours).any() else ():
        if name != "seed":
            at = [
                AS_PLANNED if row[name] is None else label(row[name]) if isinstance(row[name], str) else row[name]
                for row in rows
            ]
            dots = {
                "type": "scatter",
                "mode": "markers",
                "x": at,
                "y": values(hours),
                "marker": {"color": BLUE, "opacity": 0.6, "size": 8},
            }
            charts.append(
                Chart(
                    f"Race time by {name}",
                    "A dot for each job with a plan.",
                    figure([dots], {}, titled("Race hours"), hovermode="closest"),
                    half=True,
                )
            )
    if charts or ("seed" in summary["labels"] and np.isfinite(hours).any()):
        charts.append(spread(hours, "jobs"))
    content = {
        "details": batch_details(summary),
        "warnings": summary["warnings"],
        "charts": charts,
        "tables": batch_tables(summary),
    }
    return page(
        title=f"{summary['batch']}: batch",
        headline=batch_headline(summary),
        bad=summary["status"] != "finished",
        **content,
    )
