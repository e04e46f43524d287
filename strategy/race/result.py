"""A replay as tables and a summary. Every figure shown to a user comes from here."""

import platform
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

import pandas as pd

from strategy.case.case import Case
from strategy.race import frames
from strategy.race.budget import energy_budget
from strategy.race.findings import broken_limits, remarks
from strategy.race.replay import Replay
from strategy.units import HOUR, KM
from strategy.version import __version__

RESULT_FORMAT = 1
_LIBRARIES = ("pvlib", "simpy", "pyomo", "highspy", "numpy")


@dataclass(frozen=True, eq=False)
class Result:
    """A race as the replay saw it. `summary`, `plan`, `trace` and `events` are what the result files hold."""

    summary: dict[str, Any]
    plan: pd.DataFrame = field(repr=False)
    trace: pd.DataFrame = field(repr=False)
    events: pd.DataFrame = field(repr=False)
    days: pd.DataFrame = field(repr=False)
    stops: pd.DataFrame = field(repr=False)
    _replay: Replay = field(repr=False)
    card: pd.DataFrame | None = field(default=None, repr=False)
    _card_replay: Replay | None = field(default=None, repr=False)
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)

    @property
    def status(self) -> str:
        """`finished` when legal; otherwise `limit_broken`, `stop_missed` or `out_of_time`."""
        return str(self.summary["status"])

    @property
    def race_time_h(self) -> float | None:
        """Driving plus stops, without nights; None if the car does not finish."""
        hours: float | None = self.summary["race_time_h"]
        return hours


def result_of(replay: Replay, command: str, notes: tuple[str, ...] = (), **more: Any) -> Result:
    course, case, run = replay.course, replay.course.case, replay.run
    days, stops = frames.days(replay), frames.stops(replay)
    driven_m = run.steps.end_m - case.start.distance_m
    driving_s = float(run.steps.seconds[run.steps.speed > 0].sum())
    finished = replay.crossed_line
    closes = {event.day: event.soc for event in replay.of_kind("camp")}
    summary = {
        "format": RESULT_FORMAT,
        "command": command,
        "case": case.name,
        "status": replay.outcome,
        "race_time_h": replay.race_time_s / HOUR if finished else None,
        "finish_time": case.calendar.iso(run.steps.end_s) if finished else None,
        "distance_km": run.steps.end_m / KM,
        "finish_km": case.finish_m / KM,
        "driving_time_h": driving_s / HOUR,
        "average_speed_kmh": driven_m / KM / (driving_s / HOUR) if driving_s else None,
        "finish_soc": float(run.soc[1, -1]) if finished else None,
        "min_soc": float(min(run.soc.min(), case.start.soc)),
        "day_end_soc": [closes.get(day) for day in range(1, max(closes, default=0) + 1)],
        "floor_soc": case.floor,
        "knee_soc": course.pack.knee,
        "steady_race_time_h": None,
        "steady_speed_kmh": None,
        "solve_seconds": 0.0,
        **more,
        "limits_broken": broken_limits(replay),
        "warnings": [*case.notes, *notes, *remarks(replay)],
        "energy_budget": energy_budget(course, run),
        "days": records(days),
        "stops": records(stops),
        **provenance(case),
    }
    return Result(summary, frames.plan(replay), frames.trace(replay), frames.events(replay), days, stops, replay)


def provenance(case: Case) -> dict[str, Any]:
    return {"versions": dict(_versions()), "input_hashes": dict(case.hashes)}


@cache
def _versions() -> dict[str, str]:
    return {"solar-strategy": __version__, "python": platform.python_version()} | {
        name: version(name) for name in _LIBRARIES
    }


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as JSON has them."""
    return [{name: _plain(value) for name, value in row.items()} for row in frame.to_dict("records")]


def _plain(value: Any) -> Any:
    if pd.isna(value):
        return None
    return value.isoformat(timespec="milliseconds") if isinstance(value, pd.Timestamp) else value
