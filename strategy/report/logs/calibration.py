"""The summary, sentences and tables of a calibration."""

from collections.abc import Sequence

from strategy.case.case import Case
from strategy.files.document import FORMAT
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import format_number
from strategy.report.logs.tables import summarize_log, tabulate_channels
from strategy.telemetry.calibration.calibrate import WINDY_DAY_MS, Calibration
from strategy.telemetry.calibration.estimate import Estimate
from strategy.telemetry.log import Log

_NOTABLE_GAIN = 0.01


def summarize_calibration(case: Case, logs: Sequence[Log], found: Calibration, notes: Sequence[str]) -> Summary:
    return {
        "format": FORMAT,
        "command": "calibrate",
        "case": case.name,
        "status": "doubtful" if found.doubts else "fitted",
        "doubts": found.doubts,
        "parameters": summarize_estimates(found.estimates),
        "array_power_lost": {"value": found.gain.lost, "error": found.gain.error},
        "misfit": found.misfit,
        "windy_day_wh_per_25_km": found.windy_day_wh,
        "logs": [
            summarize_log(log, case.calendar.zone) | {"prior_rms_wh": before, "fitted_rms_wh": after}
            for log, (before, after) in zip(logs, found.rms_wh, strict=True)
        ],
        "warnings": [*found.doubts, *case.notes, *found.notes, *notes],
    }


def summarize_estimates(estimates: Sequence[Estimate]) -> Summary:
    return {
        estimate.key: {
            "prior": estimate.prior,
            "value": estimate.value,
            "error": estimate.error,
            "fitted": estimate.error is not None,
            "reason": estimate.reason,
        }
        for estimate in estimates
    }


def say_headline(summary: Summary) -> str:
    """Say how much was fitted. If the fit is in doubt, say why instead."""
    fitted = sum(found["fitted"] for found in summary["parameters"].values())
    km = sum(log["end_km"] - log["start_km"] for log in summary["logs"])
    return "\n".join(summary["doubts"]) or f"Fitted {fitted} of {len(summary['parameters'])} values, on {km:.0f} km."


def say_remarks(summary: Summary) -> list[str]:
    """Return the notes that go under the tables."""
    lines = [
        f"{key} is kept, since {found['reason']}." for key, found in summary["parameters"].items() if found["reason"]
    ]
    lost = summary["array_power_lost"]["value"]
    if abs(lost) > _NOTABLE_GAIN:
        lines.append(
            f"The pack's sensor sees {1 - lost:.1%} of the power that the array's reads. "
            "Each is corrected by half of that gap, so that it does not count as load."
        )
    lines.append(
        "The errors per 25 km are for the days that were fitted. On another, an unforeseen headwind of "
        f"{WINDY_DAY_MS:g} m/s would take {summary['windy_day_wh_per_25_km']:.0f} Wh more in each 25 km."
    )
    return [*lines, *summary["warnings"][len(summary["doubts"]) :]]  # The doubts are in the headline.


def tabulate_parameters(parameters: Summary) -> Section:
    rows = [
        (key, f"{found['prior']:.4g}", f"{found['value']:.4g}", f"{found['error']:.2g}" if found["fitted"] else "kept")
        for key, found in parameters.items()
    ]
    return Section("Car", ("Key", "Before", "After", "+/-"), rows)


def tabulate_calibration(summary: Summary) -> list[Section]:
    logs = [
        {
            "Log": log["file"],
            "Date": log["start_time"][:10],
            "From km": format_number(log["start_km"]),
            "To km": format_number(log["end_km"]),
            "Before": format_number(log["prior_rms_wh"]),
            "After": format_number(log["fitted_rms_wh"]),
        }
        for log in summary["logs"]
    ]
    return [
        tabulate_parameters(summary["parameters"]),
        Section.from_rows("Logs, and the error in Wh RMS per 25 km", logs, text=("Log", "Date")),
        *tabulate_channels(summary["logs"]),
    ]
