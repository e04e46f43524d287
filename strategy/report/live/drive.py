"""The summary, sentences, tables and files of a test drive."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import tomli_w

from strategy.case.case_file import CarCase
from strategy.files.document import FORMAT, as_toml
from strategy.live.test_drive.recorder import DriveView
from strategy.messages import Message, add_context
from strategy.report.common.page import render_page
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import say_how_to_use_car
from strategy.report.live.channels import say_verdict
from strategy.report.live.drive_charts import draw_drive_charts
from strategy.report.logs.calibration import summarize_estimates, tabulate_parameters
from strategy.telemetry.calibration.calibrate import render_car_file
from strategy.telemetry.calibration.short_drive import DriveFit
from strategy.units import KM, MINUTE, WH, Measure

_COMMAND = "live --test-drive"
_LATELY_S = 30.0
_MOST_UNUSED = 12
_TELLING_WH = 10.0
_SURPRISING_RATIO = 1.5


def summarize_drive(
    name: str, view: DriveView, measure: Measure, truth: Mapping[str, float] = {}, notes: Sequence[str] = ()
) -> Summary:
    """Summarize a test drive. Only a rehearsal knows the `truth`."""
    findings = view.findings
    fit = findings.fit if findings else None
    driving = _summarize_driving(fit)
    status, headline = _judge_drive(view, driving["km"] * KM, measure)
    measured_wh = driving["measured_wh"]
    predicted_wh = driving["predicted_wh"]
    if predicted_wh > _TELLING_WH and not 1 / _SURPRISING_RATIO < measured_wh / predicted_wh < _SURPRISING_RATIO:
        text = (
            "The car used {ratio:.1f} times the predicted energy. "
            "Unless hills, wind or braking explain that, check the units and the case's car."
        )
        notes = [Message("drive_energy_surprising", text, ratio=measured_wh / predicted_wh), *notes]
    faults = [line for line in view.channels if line.verdict in ("in doubt", "set aside")]
    table = findings.table.model_dump(mode="json", exclude_defaults=True) if findings else {}
    return {
        "format": FORMAT,
        "command": _COMMAND,
        "case": name,
        "status": status,
        "headline": headline,
        "problems": [*filter(None, [view.problem]), *(fit.doubts if fit else ()), *(line.why for line in faults)],
        "advice": fit.advice if fit else [],
        "next_steps": [],
        "rows": view.rows,
        **driving,
        "parameters": summarize_estimates(fit.estimates if fit else ()),
        "truth": dict(truth) or None,
        "channels": [{key: value for key, value in vars(line).items() if key != "offers"} for line in view.channels],
        "columns": [asdict(column) for column in view.columns],
        "telemetry": table,
        "telemetry_toml": tomli_w.dumps({"telemetry": table}) if table else "",
        "warnings": [*notes, *(findings.notes if findings else ())],
    }


def _judge_drive(view: DriveView, driven_m: float, measure: Measure) -> tuple[str, Message]:
    """Return the drive's status, and a sentence that says it."""
    fit = view.findings.fit if view.findings else None
    if not view.rows:
        return "no_rows", Message("drive_without_rows", "No rows have come.")
    is_faulty = view.problem or any(line.verdict != "sound" for line in view.channels)
    if not is_faulty and (fit is None or not fit.estimates):
        return "inconclusive", Message("drive_has_few_rows", "Too few rows have come to fit anything.")
    if fit is None or not fit.estimates:
        text = "Nothing can be fitted without sound readings of the time, the speed, the pack and the array."
        return "unreadable", Message("drive_unreadable", text)
    if fit.doubts:
        return "doubtful", Message("drive_in_doubt", "The fit cannot be trusted.")
    if fit.is_complete:
        text = "Drag and rolling resistance are fitted, on {driven_m:length.1}."
        return "fitted", Message("drive_fitted", text, driven_m=driven_m, measure=measure)
    kept = [found for found in fit.estimates[:2] if found.error is None]
    names = {"cda_m2": "Drag is", "crr": "Rolling resistance is"}
    what = names[kept[0].key] if len(kept) == 1 else "Drag and rolling resistance are"
    return "inconclusive", add_context(kept[0].reason, "{what} not fitted: {problem}.", what=what)


def _summarize_driving(fit: DriveFit | None) -> Summary:
    """Sum up the distance, and the energy while moving. The last power is the mean of the last half minute."""
    totals = dict.fromkeys(("km", "minutes", "measured_wh", "predicted_wh"), 0.0)
    lately: Summary = {"last_measured_w": None, "last_predicted_w": None}
    for outing in fit.outings if fit else ():
        steps = outing.steps
        moving_s = steps.seconds * (steps.speed > 0)
        totals["km"] += steps.driven_m / KM
        totals["minutes"] += float(steps.seconds.sum()) / MINUTE
        totals["measured_wh"] += float(steps.used_w @ moving_s) / WH
        totals["predicted_wh"] += float(outing.predicted_w @ moving_s) / WH
        last = outing.is_contiguous & (steps.time_s > steps.time_s[outing.is_contiguous][-1] - _LATELY_S)
        lately["last_measured_w"] = float(steps.used_w[last].mean())
        lately["last_predicted_w"] = float(outing.predicted_w[last].mean())
    return totals | lately


def say_reasons(summary: Summary) -> list[str]:
    """Say why each value that was not fitted is kept."""
    keys = defaultdict[str, list[str]](list)
    for key, found in summary["parameters"].items():
        if found["reason"]:
            keys[found["reason"]].append(key)
    return [f"{' and '.join(kept)}: kept, since {reason}." for reason, kept in keys.items()]


def say_how_to_use(files: Mapping[str, str], folder: Path, is_made_up: bool) -> list[str]:
    """Say how to use the files that are written."""
    lines = []
    if "car.toml" in files:
        lines.append(say_how_to_use_car(folder))
    elif (folder / "car.toml").exists():
        lines.append(f"No car is written. {(folder / 'car.toml').as_posix()} is from an earlier drive.")
    if "telemetry.toml" in files and not is_made_up:
        path = (folder / "telemetry.toml").as_posix()
        lines.append(f"To read the car in the race, copy the table into the case, or name {path} as its telemetry.use.")
    return lines


def render_kept_files(view: DriveView, is_made_up: bool) -> dict[str, str]:
    """Return the files that a case can use: the car if anything was fitted, and the table if any column was chosen."""
    files: dict[str, str] = {}
    if view.findings is None:
        return files
    fit = view.findings.fit
    if fit and fit.car:
        doubts = ["This is a rehearsal's made-up car, and not yours."] * is_made_up + fit.doubts
        files["car.toml"] = render_car_file(fit.car, fit.estimates, doubts, f"strategy {_COMMAND}")
    if view.findings.table.columns:
        comment = f"The columns that `strategy {_COMMAND}` chose. Units and the sign are given once the car has driven."
        files["telemetry.toml"] = as_toml("telemetry", view.findings.table, [comment])
    return files


def tabulate_car(summary: Summary) -> list[Section]:
    """Make tables of the energy and of the car's values. A rehearsal's has the true values too."""
    if not summary["parameters"]:
        return []
    car = tabulate_parameters(summary["parameters"])
    truth = summary["truth"]
    if truth:
        car = Section(car.title, (*car.headings, "Truth"), [(*row, f"{truth[row[0]]:.4g}") for row in car.rows])
    energy = {
        "Measured": f"{summary['measured_wh']:.0f} Wh",
        "Predicted by the case": f"{summary['predicted_wh']:.0f} Wh",
    }
    return [Section.from_pairs("Energy used while moving", energy), car] if summary["km"] else [car]


def tabulate_channels(summary: Summary) -> list[Section]:
    """Make a table of the channels, with a last row for the columns that are not used."""
    rows = []
    for line in summary["channels"]:
        remark = "See below." if line["why"] in summary["problems"] else line["why"]
        value = line["value"] and f"{line['value']} {line['unit']}"
        rows.append((line["name"], line["column"], value, say_verdict(line["verdict"]), remark))
    unused = [column["heading"] for column in summary["columns"] if not column["taken_for"]]
    if unused:
        more = f", and {len(unused) - _MOST_UNUSED} more" if len(unused) > _MOST_UNUSED else ""
        rows.append(("", ", ".join(unused[:_MOST_UNUSED]) + more, "", "not used", ""))
    headings = ("Channel", "Column", "Last value", "Verdict", "Remark")
    return [Section("Channels", headings, rows, (0, 1, 2, 3, 4))] if rows else []


def render_drive_page(summary: Summary, view: DriveView, case: CarCase) -> str:
    return render_page(
        title=f"Test drive: {summary['case']}",
        headline=summary["headline"],
        bad=summary["status"] != "fitted",
        breaches=summary["problems"],
        details=[*summary["advice"], *summary["next_steps"]],
        warnings=[*say_reasons(summary), *summary["warnings"]],
        first_tables=tabulate_car(summary),
        charts=draw_drive_charts(view, case) if summary["parameters"] else [],
        tables=tabulate_channels(summary | {"problems": []}),
    )
