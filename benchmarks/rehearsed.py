"""Drives a whole rehearsal by the live loop's advice, and records what the loop forecast on the way."""

import os
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from strategy import Live
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.live.views.bands import Bands, find_bands
from strategy.race.replay import Replay
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import Outlook
from strategy.units import HOUR, MINUTE

FED_EVERY_S = 15 * MINUTE
ASKED_AFTER_S = (1 * HOUR, 3 * HOUR, 5 * HOUR, 7 * HOUR)  # into each day


class Asked(NamedTuple):
    """What the loop planned and believed at a moment when its forecast was asked for."""

    played: Replay
    belief: Belief
    outlook: Outlook

    @property
    def bands(self) -> Bands:
        return find_bands(*self)


@dataclass
class Rehearsed:
    """A race with its telemetry. The SoCs are the true ones, by day: at the close, and when the car reached camp."""

    race: Rehearsal
    rows: list[pd.DataFrame] = field(default_factory=list)
    asked: list[Asked] = field(default_factory=list)
    close_socs: dict[int, float] = field(default_factory=dict)
    camp_socs: dict[int, float] = field(default_factory=dict)


def list_seeds(count):
    """List the seeds that `FIRST` and `CASES` in the environment choose."""
    first = int(os.environ.get("FIRST", 301))  # The loop was developed on lower seeds.
    return range(first, first + int(os.environ.get("CASES", count)))


def rehearse(case, seed, folder, fed_every_s=FED_EVERY_S):
    """Drive a whole race, with new advice after each feed. A night passes in one go."""
    race = Rehearsal(case, seed, row_s=MINUTE)
    record = Rehearsed(race)
    calendar = case.calendar
    rows = pd.DataFrame()
    with Live(case, folder) as live:
        while not race.is_over:
            forecast = race.forecast(folder)
            if forecast:
                live.forecast(forecast)
            advice = live.feed(rows)
            day = calendar.day_of(race.time_s + 1)
            if round(race.time_s - calendar.opens(day)) in ASKED_AFTER_S:
                record.asked.append(Asked(advice.replay, live.belief(), live.outlook()))

            to_morning_s = calendar.opens(day + 1) - FED_EVERY_S - race.time_s
            to_close_s = calendar.closes(day) - race.time_s
            if to_close_s > 1:
                since_feed_s = round(race.time_s - calendar.opens(day)) % fed_every_s
                rows = race.drive(advice, min(fed_every_s - since_feed_s, to_close_s))
            elif day not in record.camp_socs:
                record.close_socs.setdefault(day, race.soc)
                rows = _drive_overrun(race, advice, fed_every_s)
                if not rows.speed_kmh.iloc[-1]:
                    record.camp_socs[day] = race.soc
            else:
                is_night = race.time_s >= calendar.latest_end_s(day) and to_morning_s > 1
                rows = race.drive(advice, to_morning_s if is_night else FED_EVERY_S)
            record.rows.append(rows)
    return record


def _drive_overrun(race, advice, seconds):
    """Drive a minute at a time until the car stands, or for `seconds`. Return the rows."""
    until_s = race.time_s + seconds
    rows = [race.drive(advice, MINUTE)]
    while rows[-1].speed_kmh.iloc[-1] and race.time_s < until_s and not race.is_over:
        rows.append(race.drive(None, MINUTE))
    return pd.concat(rows, ignore_index=True)
