"""The driver's pages: a day's instructions, with its stops between them."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from strategy.race import frames
from strategy.race.figures import stands
from strategy.race.result import Result
from strategy.units import KM, KMH, MINUTE


@dataclass(frozen=True)
class Line:
    """`speed` is empty on a line that is not an instruction."""

    time_s: float
    km: str
    speed: str
    what: str
    time: str
    soc: str


@dataclass(frozen=True)
class Day:
    number: int
    date: str
    lines: list[Line]
    limits: str


def days(result: Result) -> list[Day]:
    card, table = result.card_replay, result.card
    assert card is not None and table is not None
    case, plan = card.course.case, frames.plan(card)

    def line(time_s: float, km: float, speed: str, what: str, soc: float) -> Line:
        return Line(
            time_s,
            f"{km:.1f}".removesuffix(".0"),
            speed,
            what,
            f"{case.calendar.local(time_s + 0.5):%H:%M}",
            f"{soc:.0%}",
        )

    found = []
    left = {event.distance_m: event.time_s for event in card.of_kind("leave")}
    for day, rows in table.groupby("day"):
        lines = [
            line(
                row.start_time.timestamp() + 0.002,
                row.start_km,
                str(row.speed_kmh),
                f"until km {row.end_km:.0f}",
                row.soc_start,
            )
            for row in rows.itertuples()
        ]
        for event in (event for event in card.of_kind("arrive", "camp", "finish") if event.day == day):
            what = {"camp": f"Camp {case.describe(event.distance_m)}", "finish": "Finish"}.get(event.kind)
            what = (
                what
                or f"Stop: {event.name}. Leave {case.calendar.say(left[event.distance_m]).removeprefix(f'day {day} ')}"
            )
            lines.append(line(event.time_s - 0.002, event.distance_m / KM, "", what, event.soc))
        for stand in stands(card):
            since_s = max(stand.start_time.timestamp(), case.opens(int(day)))
            if stand.end_time and since_s < stand.end_time.timestamp() and case.calendar.day_of(since_s) == day:
                until = case.calendar.say(stand.end_time.timestamp() + MINUTE - 1).removeprefix(f"day {day} ")
                soc = float(np.interp(since_s, card.run.steps.time_s[0], card.run.soc[0]))
                lines.append(line(since_s - 0.001, stand.km, "", f"Stand and charge until {until}", soc))
        today = plan[plan["day"] == day]
        asked = card.plan.speed[card.plan.end_m.searchsorted((today["start_km"] + today["end_km"]) * KM / 2)] / KMH
        slower = today["limit_kmh"].where(today["limit_kmh"] < asked - 0.01, 0)
        runs = [
            (limit, list(run))
            for limit, run in groupby(zip(slower, today.itertuples(), strict=True), lambda pair: pair[0])
        ]
        limits = [
            f"{limit:g} from km {run[0][1].start_km:.0f} to {run[-1][1].end_km:.0f}" for limit, run in runs if limit
        ]
        date = rows["start_time"].iloc[0]
        found.append(
            Day(
                int(day),
                f"{date:%A} {date.day} {date:%B}",
                sorted(lines, key=lambda line: line.time_s),
                _listed(limits),
            )
        )
    return found


def _listed(limits: list[str], most: int = 12) -> str:
    return "; ".join(limits[:most]) + f"; and {len(limits) - most} more" * (len(limits) > most)
