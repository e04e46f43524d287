"""A batch's tables and page."""

from collections import Counter

from strategy.report.common.page import render_page
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import format_minutes, format_number, format_soc
from strategy.report.studies.batch_charts import draw_batch_charts, yardstick_of
from strategy.report.studies.comparison import Yardstick, first_limit, loops_driven, no_figure
from strategy.studies.batch.nightly import name_job
from strategy.units import KM, Measure, format_duration

_SHOWN_ROWS, _SHOWN_CHANGES = 500, 20
_SAME_MIN, _SAME_KM = 0.5, 0.05


def say_batch_headline(summary: Summary) -> str:
    """The answer: which of the swept cases is quickest or drives furthest, or else how the one case fares."""
    rows, keys = summary["rows"], _swept(summary)
    own = [row for row in rows if row.get("scenario") is None and row.get("seed") is None]
    yardstick = yardstick_of(summary)
    if yardstick.by_distance and any(row["counted_km"] for row in own):
        return _furthest(own, [row for row in rows if row not in own], keys, yardstick.measure)
    timed = sorted((row for row in own if row["race_time_h"] is not None), key=lambda row: row["race_time_h"])
    if not timed:
        return _none_finishes(own, keys, yardstick.measure)
    best_h, worst_h = timed[0]["race_time_h"], timed[-1]["race_time_h"]
    if len(own) == 1:
        return f"The plan takes {format_duration(best_h)}.{_with_other_luck([row for row in rows if row not in own])}"
    unfinished = f" {len(own) - len(timed)} of {len(own)} cases have no finish." * (len(timed) < len(own))
    if len(timed) > 1 and (worst_h - best_h) * 60 < _SAME_MIN:
        return f"Every finish takes {format_duration(best_h)}: the sweep makes no difference to it.{unfinished}"
    slowest = f" The slowest takes {format_minutes((worst_h - best_h) * 60)} more." * (len(timed) > 1)
    return f"Quickest: {format_duration(best_h)}, with {name_job(timed[0], keys)}.{slowest}{unfinished}"


def _furthest(own: list[Summary], others: list[Summary], keys: list[str], measure: Measure) -> str:
    """Of cases that drive as far, the quicker wins."""
    ranked = sorted(
        (row for row in own if row["counted_km"]), key=lambda row: (-round(row["counted_km"], 2), row["timed_h"])
    )
    best, less_km = measure.length(ranked[0]["counted_km"] * KM, 1), ranked[0]["counted_km"] - ranked[-1]["counted_km"]
    if len(own) == 1:
        reached = sorted(measure.from_km(row["counted_km"]) for row in others if row["counted_km"])
        span = " to ".join(dict.fromkeys(f"{distance:.1f}" for distance in reached[:1] + reached[-1:]))
        luck = f" With other luck, it drives {span}." * bool(reached)
        luck += f" {len(others) - len(reached)} of {len(others)} other runs have no finish." * (
            len(reached) < len(others)
        )
        return f"The plan drives {best}.{luck}"
    unfinished = f" {len(own) - len(ranked)} of {len(own)} cases have no finish." * (len(ranked) < len(own))
    if len(ranked) > 1 and less_km < _SAME_KM:
        return f"Every finish drives {best}: the sweep makes no difference to that.{unfinished}"
    shortest = f" The shortest drives {measure.length(less_km * KM, 1)} less." * (len(ranked) > 1)
    return f"Furthest: {best}, with {name_job(ranked[0], keys)}.{shortest}{unfinished}"


def _swept(summary: Summary) -> list[str]:
    return [name for name in summary["labels"] if name not in ("scenario", "seed")]


def _none_finishes(own: list[Summary], keys: list[str], measure: Measure) -> str:
    words = "No case has a finish." if keys else "The case has no finish."
    driven = [row for row in own if row["status"] in ("out_of_time", "stop_missed")]
    if not driven:
        return words
    best = max(driven, key=lambda row: row["distance_km"])
    place = measure.at(best["distance_km"] * KM)
    return f"{words} The furthest is {place}{f', with {name_job(best, keys)}' * bool(keys)}."


def _with_other_luck(rows: list[Summary]) -> str:
    hours = [row["race_time_h"] for row in rows if row["race_time_h"] is not None]
    words = ""
    if hours:
        span = " to ".join(dict.fromkeys((format_duration(min(hours)), format_duration(max(hours)))))
        words = f" With other luck, it takes {span}."
    return words + f" {len(rows) - len(hours)} of {len(rows)} other runs have no finish." * (len(hours) < len(rows))


def _jobs(summary: Summary) -> str:
    counts, total = Counter(row["status"] for row in summary["rows"]), len(summary["rows"])
    said = ", ".join(f"{count} {status.replace('_', ' ')}" for status, count in counts.most_common())
    return f"{total} jobs: {said}. {summary['computed']} were run, and {total - summary['computed']} were already done."


def say_batch_details(summary: Summary) -> list[str]:
    lines, changes = [_jobs(summary)], summary["changes"]
    if summary["forecast"]:
        lines.append(summary["forecast"]["message"])
    if changes is not None:
        lines.append("Since the last run:" if changes else "Nothing has changed since the last run.")
        lines += changes[:_SHOWN_CHANGES] + [f"And {len(changes) - _SHOWN_CHANGES} more, in summary.json."] * (
            len(changes) > _SHOWN_CHANGES
        )
    return lines


def _figures(row: Summary, yardstick: Yardstick, loops: str) -> dict[str, str]:
    """By their headings."""
    status, measure = row["status"].replace("_", " "), yardstick.measure
    if not yardstick.by_distance:
        return {"Race h": format_number(row["race_time_h"], 2) or status}
    distance = format_number(row["counted_km"] and measure.from_km(row["counted_km"]), 1)
    return {yardstick.axis: distance or status, loops: loops_driven(row["loops"], row["late_loops"])}


def _kept(row: Summary, yardstick: Yardstick) -> dict[str, str]:
    """By their headings. Empty cells where no plan was kept."""
    figure, measure = row[f"keep_{yardstick.key}"], yardstick.measure
    if figure is None:
        shown = no_figure(row["keep_status"], row["keep_missed_stop"]) if row["keep_status"] else ""
    elif yardstick.by_distance:
        shown = format_number(measure.from_km(figure), 1) + f" ({row['keep_late_loops']} late)" * bool(
            row["keep_late_loops"]
        )
    else:
        shown = format_number(figure, 2)
    breaks = first_limit(row["keep_first_limit"], row["keep_first_limit_km"], measure)
    return {f"Same plan, {yardstick.unit}": shown, "It breaks": breaks}


def tabulate_batch(summary: Summary, most: int = _SHOWN_ROWS) -> list[Section]:
    names, keeping, yardstick = summary["labels"], "keep_status" in summary["rows"][0], yardstick_of(summary)

    def answers(row: Summary) -> dict[str, str]:
        return (
            _figures(row, yardstick, "Laps" if summary.get("on_a_track") else "Loops")
            | {"Lowest SoC": format_soc(row["min_soc"])}
            | (_kept(row, yardstick) if keeping else {})
        )

    def cells(row: Summary) -> tuple[str, ...]:
        return (*("" if row[name] is None else str(row[name]) for name in names), *answers(row).values())

    headings = (*names, *answers(summary["rows"][0]))
    more = f": the first {most}, with the rest in results.csv" * (len(summary["rows"]) > most)
    words = (*range(len(names)), *[len(headings) - 1] * keeping)
    messages = Counter(row["message"] for row in summary["rows"] if row["status"] != "finished")
    faults: list[tuple[str, ...]] = [(str(count), message) for message, count in messages.most_common(10)]
    return [
        Section(f"Jobs{more}", headings, [cells(row) for row in summary["rows"][:most]], words),
        *([Section("Without a plan", ("Jobs", "Why"), faults, (1,))] if faults else []),
    ]


def render_batch_page(summary: Summary) -> str:
    content = {
        "details": say_batch_details(summary),
        "warnings": summary["warnings"],
        "charts": draw_batch_charts(summary),
        "tables": tabulate_batch(summary),
    }
    return render_page(
        title=f"{summary['batch']}: batch",
        headline=say_batch_headline(summary),
        bad=summary["status"] != "finished",
        **content,
    )
