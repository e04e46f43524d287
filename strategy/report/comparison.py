"""Many races side by side: a what-if's or a batch's tables and page."""

from collections import Counter
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from strategy.report.figure import BLUE, GREY, INK, ORANGE, RED, Chart, figure, label, line, titled, values
from strategy.report.pages import page
from strategy.report.sections import Section, Summary
from strategy.report.words import limit_label, number, percent
from strategy.studies.whatif import AS_PLANNED, WhatIf

_SHOWN_ROWS, _SHOWN_CHANGES = 500, 20


def _finish(row: Summary, side: str, first_date: str) -> str:
    if row[f"{side}finish_time"] is None:
        return "no plan" if row[f"{side}status"] in ("no_legal_plan", "weather_ends") else "no finish"
    moment = datetime.fromisoformat(row[f"{side}finish_time"]) + timedelta(seconds=0.5)
    return f"day {(moment.date() - datetime.fromisoformat(first_date).date()).days + 1} {moment:%H:%M}"


def _limit(row: Summary, side: str) -> str:
    name, km = row[f"{side}first_limit"], row[f"{side}first_limit_km"]
    return "" if name is None else limit_label(name) + ("" if km is None else f", km {km:.0f}")


def whatif_headline(summary: Summary) -> str:
    rows = summary["scenarios"][1:]
    broken = sum(row["keep_status"] != "finished" for row in rows)
    rescued = sum(row["keep_status"] != "finished" == row["replan_status"] for row in rows)
    if not rows:
        return "The plan, with no scenarios."
    return f"The plan breaks a limit in {broken} of {len(rows)} scenarios" + (
        f"; planning again is legal in {rescued} of those." if broken else "."
    )


def whatif_tables(summary: Summary) -> list[Section]:
    base_h, tables = summary["scenarios"][0]["keep_race_time_h"], []
    for side, title, last in (
        ("keep_", "If we keep the plan", "First limit broken"),
        ("replan_", "If we plan again, knowing from the start", "What binds"),
    ):
        rows: list[tuple[str, ...]] = [
            (
                row["scenario"],
                _finish(row, side, summary["first_date"]),
                f"{round((row[f'{side}race_time_h'] - base_h) * 60) + 0:+}"
                if base_h and row[f"{side}race_time_h"]
                else "",
                percent(row[f"{side}min_soc"]),
                _limit(row, side),
            )
            for row in summary["scenarios"]
        ]
        width = 5 if any(row[4] for row in rows) else 4
        tables.append(
            Section(
                title,
                ("Scenario", "Finish", "Minutes", "Lowest SoC", last)[:width],
                [row[:width] for row in rows],
                (0, 1, 4),
            )
        )
    if odds := summary["ensemble"]:
        chances = {
            "Meets the floor today": "floor_today",
            "Meets the floor at all": "floor",
            "Misses a stop": "missed_stop",
            "Does not finish": "no_finish",
        }
        rows = [
            (f"P{p} race time", f"{hours:.2f} h" if (hours := odds[f"p{p}_race_time_h"]) else "no finish")
            for p in (10, 50, 90)
        ]
        rows += [(what, f"{odds[f'chance_of_{key}']:.1%}") for what, key in chances.items()]
        tables.append(
            Section(
                f"If we keep the plan, in {odds['members']} "
                f"{'seeded weathers' if odds['seeded'] else 'forecast members'}",
                ("", ""),
                rows,
            )
        )
    return tables


def whatif_page(found: WhatIf) -> str:
    summary, rows = found.summary, found.summary["scenarios"]
    base_h, names = rows[0]["keep_race_time_h"] or 0.0, [label(row["scenario"]) + " " for row in rows]
    bars = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "marker": {"color": colour},
            "y": names,
            "x": [hours and round((hours - base_h) * 60, 1) for hours in (row[key] for row in rows)],
        }
        for name, key, colour in (
            ("Keep the plan", "keep_race_time_h", ORANGE),
            ("Plan again", "replan_race_time_h", BLUE),
        )
    ]
    finish = figure(
        bars,
        titled("Minutes later than planned"),
        {"autorange": "reversed", "type": "category", "dtick": 1},
        hovermode="y unified",
    )
    broke = {row["scenario"] for row in rows if row["keep_status"] != "finished"}
    curves = [
        line(
            name,
            km,
            soc * 100,
            BLUE if name == AS_PLANNED else RED if name in broke else GREY,
            2.6 if name == AS_PLANNED else 1,
            showlegend=False,
            hoverlabel={"namelength": -1},
        )
        for name, (km, soc) in reversed(found._curves.items())
    ]
    curves.append(
        line(
            "Floor",
            found._curves[AS_PLANNED][0][[0, -1]],
            [summary["floor_soc"] * 100] * 2,
            INK,
            1,
            "dot",
            showlegend=False,
        )
    )
    charts = [
        Chart("Finish", "A missing bar is a race not finished.", finish, half=True),
        Chart(
            "State of charge if we keep the plan",
            "Blue is as planned, red breaks a limit, and the dotted line is the floor.",
            figure(curves, titled("km"), titled("%"), hovermode="closest"),
            half=True,
        ),
    ]
    if len(found.members):
        charts.append(_spread(found.members["race_time_h"].to_numpy(dtype=float), "members"))
    tables = whatif_tables(summary)
    return page(
        title=f"{summary['case']}: what if",
        headline=whatif_headline(summary),
        warnings=summary["warnings"],
        first_tables=tables[:1],
        charts=charts,
        tables=tables[1:],
    )


def _spread(hours: Any, what: str) -> Chart:
    done = np.sort(hours[np.isfinite(hours)])
    share = line("Finished", done, 100 * np.arange(1, len(done) + 1) / len(hours), BLUE, shape="hv")
    return Chart(
        "Spread of the finish",
        f"The share of {what} that finish within each time.",
        figure([share], titled("Race hours"), titled("%", range=[0, 101])),
    )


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
        kept = (number(row["keep_race_time_h"], 2), _limit(row, "keep_")) if keeping else ()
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
        charts.append(_spread(hours, "jobs"))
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
