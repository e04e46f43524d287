"""A batch's tables and page."""

from collections import Counter

from strategy.report.batch_charts import batch_charts
from strategy.report.comparison import first_limit
from strategy.report.pages import page
from strategy.report.sections import Section, Summary
from strategy.report.words import duration, margin, number, percent
from strategy.studies.batch.nightly import label as described

_SHOWN_ROWS, _SHOWN_CHANGES = 500, 20
_SAME_MIN = 0.5


def batch_headline(summary: Summary) -> str:
    """The answer: which of the swept cases is quickest, or else how the one case fares."""
    rows, keys = summary["rows"], _swept(summary)
    own = [row for row in rows if row.get("scenario") is None and row.get("seed") is None]
    timed = sorted((row for row in own if row["race_time_h"] is not None), key=lambda row: row["race_time_h"])
    if not timed:
        return _none_finishes(own, keys)
    best_h, worst_h = timed[0]["race_time_h"], timed[-1]["race_time_h"]
    if len(own) == 1:
        return f"The plan takes {duration(best_h)}.{_with_other_luck([row for row in rows if row not in own])}"
    unfinished = f" {len(own) - len(timed)} of {len(own)} cases have no finish." * (len(timed) < len(own))
    if len(timed) > 1 and (worst_h - best_h) * 60 < _SAME_MIN:
        return f"Every finish takes {duration(best_h)}: the sweep makes no difference to it.{unfinished}"
    slowest = f" The slowest takes {margin((worst_h - best_h) * 60)} more." * (len(timed) > 1)
    return f"Quickest: {duration(best_h)}, with {described(timed[0], keys)}.{slowest}{unfinished}"


def _swept(summary: Summary) -> list[str]:
    return [name for name in summary["labels"] if name not in ("scenario", "seed")]


def _none_finishes(own: list[Summary], keys: list[str]) -> str:
    words = "No case has a finish." if keys else "The case has no finish."
    driven = [row for row in own if row["status"] in ("out_of_time", "stop_missed")]
    if not driven:
        return words
    best = max(driven, key=lambda row: row["distance_km"])
    return f"{words} The furthest is km {best['distance_km']:.0f}{f', with {described(best, keys)}' * bool(keys)}."


def _with_other_luck(rows: list[Summary]) -> str:
    hours = [row["race_time_h"] for row in rows if row["race_time_h"] is not None]
    words = ""
    if hours:
        span = " to ".join(dict.fromkeys((duration(min(hours)), duration(max(hours)))))
        words = f" With other luck, it takes {span}."
    return words + f" {len(rows) - len(hours)} of {len(rows)} other runs have no finish." * (len(hours) < len(rows))


def _jobs(summary: Summary) -> str:
    counts, total = Counter(row["status"] for row in summary["rows"]), len(summary["rows"])
    said = ", ".join(f"{count} {status.replace('_', ' ')}" for status, count in counts.most_common())
    return f"{total} jobs: {said}. {summary['computed']} were run, and {total - summary['computed']} were already done."


def batch_details(summary: Summary) -> list[str]:
    lines, changes = [_jobs(summary)], summary["changes"]
    if summary["forecast"]:
        lines.append(summary["forecast"]["message"])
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
    content = {
        "details": batch_details(summary),
        "warnings": summary["warnings"],
        "charts": batch_charts(summary),
        "tables": batch_tables(summary),
    }
    return page(
        title=f"{summary['batch']}: batch",
        headline=batch_headline(summary),
        bad=summary["status"] != "finished",
        **content,
    )
