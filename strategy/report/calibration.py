"""What a calibration found."""

from strategy.report.sections import Section, Summary
from strategy.report.words import number


def calibration_tables(summary: Summary) -> list[Section]:
    values: list[tuple[str, ...]] = [
        (key, f"{found['prior']:.4g}", f"{found['value']:.4g}", f"{found['error']:.2g}" if found["fitted"] else "kept")
        for key, found in summary["parameters"].items()
    ]
    logs: list[tuple[str, ...]] = [
        (
            log["file"],
            log["start_time"][:10],
            *(number(log[key]) for key in ("start_km", "end_km", "prior_rms_wh", "fitted_rms_wh")),
        )
        for log in summary["logs"]
    ]
    return [
        Section("Car", ("Key", "Before", "After", "+/-"), values),
        Section(
            "Logs, and the error in Wh RMS per 25 km",
            ("Log", "Date", "From km", "To km", "Before", "After"),
            logs,
            (0, 1),
        ),
    ]
