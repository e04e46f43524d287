"""A test drive as its live page shows it: only text, so that the page works nothing out."""

from collections.abc import Sequence
from dataclasses import dataclass

from strategy.live.test_drive.recorder import DriveView
from strategy.live.views.alerts import Alert
from strategy.messages import Wording
from strategy.report.common.sections import Section, Summary
from strategy.report.live.channels import ChannelList, describe_channels
from strategy.report.live.drive import say_reasons, tabulate_car
from strategy.report.live.formats import DASH, format_reading
from strategy.report.live.notices import Notice, word_alerts
from strategy.report.live.tiles import Tile
from strategy.units import KM, Measure

_MOST_COLUMNS = 400


@dataclass(frozen=True)
class DriveBoard:
    """The page's texts. `learned` has the car's values, and `table` is the `[telemetry]` table as TOML."""

    heading: str
    advice: list[str]
    alerts: list[Notice]
    tiles: list[Tile]
    channels: ChannelList
    columns: Section
    learned: Section
    table: str
    remarks: list[str]


def build_drive_board(
    summary: Summary, view: DriveView, alerts: Sequence[Alert], is_heard: bool, measure: Measure, wording: Wording
) -> DriveBoard:
    faults = [Alert("sensor", "warning", problem) for problem in summary["problems"]]
    columns = [(column.heading, column.value, column.taken_for or DASH) for column in view.columns[:_MOST_COLUMNS]]
    return DriveBoard(
        heading=summary["headline"],
        advice=[*summary["advice"], *summary["next_steps"]],
        alerts=word_alerts([*alerts, *faults], wording),
        tiles=_build_tiles(summary, measure),
        channels=describe_channels(view.channels, is_heard, wording),
        columns=Section("Columns", ("Column", "Latest", "Read as"), columns, (0, 1, 2)),
        learned=[Section("Car", (), []), *tabulate_car(summary)][-1],
        table=summary["telemetry_toml"],
        remarks=[*say_reasons(summary), *summary["warnings"]],
    )


def _build_tiles(summary: Summary, measure: Measure) -> list[Tile]:
    power = f"Predicted: {format_reading(summary['last_predicted_w'], 'W')}"
    energy = f"Predicted: {summary['predicted_wh']:.0f} Wh"
    logged = f"{summary['minutes']:.0f} min, {summary['rows']:,} rows"
    return [
        Tile("Power, last 30 s", format_reading(summary["last_measured_w"], "W"), (power,)),
        Tile("Energy while moving", f"{summary['measured_wh']:.0f} Wh", (energy,)),
        Tile("Driven", measure.length(summary["km"] * KM, 1), (logged,)),
    ]
