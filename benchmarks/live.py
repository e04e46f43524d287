"""The live loop against hindsight, on real logs, and what it costs."""

import contextlib
import resource
import sys
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.calibration import WAKAYAMA, WAKAYAMA_KM
from benchmarks.measure import call, table
from strategy import Live, NoLegalPlan, load_case, plan, simulate
from strategy.live.log_replay import replay_logs
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.live.simulator.truth import Truth
from strategy.live.storage.journal import FILE_NAME
from strategy.live.tracking.forecasts import apply_forecast
from strategy.optimize import plan_on
from strategy.telemetry.placing import Placement
from strategy.units import DAY, HOUR, KM, MINUTE
from strategy.web.rehearsal_source import RehearsalSource

SEEDS = range(101, 121)  # The loop was tuned on seeds under 100.
DISTANCE_SEEDS = {"sasol-2024": (101, 102), "asc-2024": (101,), "fsgp-2026": (101, 102, 103)}
FED_EVERY_S = 15 * MINUTE
RESTED_MORNINGS = (0.58, 0.33, 0.32)  # after each of Wakayama's days, on the M50's curve


@dataclass(frozen=True)
class Raced:
    """`race_time_h` is NaN if the car did not finish."""

    race_time_h: float
    floor_min: float


def raced(case, seed, folder, every_s, advise, new_forecast):
    """`advise` is given the race and the rows since it was last asked. A night passes in one go."""
    race, rows, calendar = Rehearsal(case, seed, row_s=MINUTE), pd.DataFrame(), case.calendar
    while not race.is_over:
        if path := race.forecast(folder):
            new_forecast(path)
        day = calendar.day_of(race.time_s + 1)
        to_morning_s = calendar.opens(day + 1) - FED_EVERY_S - race.time_s
        seconds = min(every_s, calendar.closes(day) - race.time_s)
        if seconds < 1:
            seconds = to_morning_s if to_morning_s > 1 else FED_EVERY_S
        rows = race.drive(advise(race, rows), seconds)
    return Raced(race.race_time_h, race.floor_s / MINUTE)


def by_live(case, seed, folder, feeds_s):
    def advise(_, rows):
        began = time.process_time()
        advice = loop.feed(rows)
        feeds_s.append(time.process_time() - began)
        return advice

    with Live(case, folder) as loop:
        return raced(case, seed, folder, FED_EVERY_S, advise, loop.forecast)


def by_replan(case, seed, folder):
    """Hourly, from the true km and SoC, with the book's car in the morning's forecast."""
    known, advice = case, None

    def advise(race, _):
        nonlocal advice
        with contextlib.suppress(NoLegalPlan):
            advice = plan_on(known.at(race.state).with_plan(goal="distance"))
        return advice

    def new_forecast(path):
        nonlocal known
        known = apply_forecast(case, str(path), path.read_bytes(), case.start.time_s)

    return raced(case, seed, folder, HOUR, advise, new_forecast)


def by_one_speed(case, seed, advice):
    race = Rehearsal(case, seed, row_s=MINUTE)
    race.drive(advice, case.deadline_s - race.time_s)
    return Raced(race.race_time_h, race.floor_s / MINUTE)


def plan_seconds(case):
    began = time.process_time()
    plan(case)
    return time.process_time() - began


def races(context, case, seeds):
    one_speed = simulate(case, speed_kmh=plan(case).figures.steady_speed_kmh)
    ways, feeds_s, plans_s, best_h = {"`Live`": [], "Hourly `replan`": [], "One speed": []}, [], [], []
    for seed in seeds:
        folder = context.scratch / f"race-{seed}"
        best_h.append(plan(Truth.draw(case, seed).case.with_plan(goal="distance")).race_time_h or np.nan)
        plans_s += [plan_seconds(case) for _ in range(2)][1:]
        ways["`Live`"].append(by_live(case, seed, folder, feeds_s))
        ways["Hourly `replan`"].append(by_replan(case, seed, folder))
        ways["One speed"].append(by_one_speed(case, seed, one_speed))

    def row(name, done):
        lost = 60 * (np.array([one.race_time_h for one in done]) - best_h)
        figures = np.nanmean(lost), np.nanmedian(lost), np.nanmax(lost), np.mean([one.floor_min for one in done])
        return name, *(f"{figure:.1f}" for figure in figures), f"{np.isfinite(lost).sum()} of {len(done)}"

    headings = ("Driven by", "Mean lost, min", "Median", "Worst", "Mean at the floor, min", "Finished")
    table(headings, (row(name, done) for name, done in ways.items()))
    print(f"\nA feed takes {np.mean(feeds_s) / np.mean(plans_s):.2f} of a warm plan, over {len(feeds_s)} feeds.\n")


def distance_races(context):
    """As `strategy live --rehearse` drives them, with advice each quarter of an hour."""
    found = []
    for name, seeds in DISTANCE_SEEDS.items():
        for seed in seeds:
            case = load_case(name)
            race = Rehearsal(case, seed, row_s=MINUTE)
            rehearsing = RehearsalSource(race, pace=0)
            with Live(case, context.scratch / f"{name}-{seed}") as loop:
                while not race.is_over:
                    rehearsing.drive(loop)
            km = (race.distance_m - race.late_m) / KM
            best_km = plan(race.truth.case.with_plan(goal="distance")).figures.distance_km
            kept = "yes" if race.is_finished and not race.crew.is_stage_missed else "no"
            found.append((name, seed, f"{km:.0f}", f"{best_km:.0f}", f"{km / best_km:.1%}", kept))
    table(("Race", "Seed", "Counted km", "With hindsight", "Share", "Every stage made"), found)


def wakayama(context):
    case, paths, placings = wakayama_logs(context.shared)
    with Live(case, context.scratch / "wakayama") as loop:
        days = replay_logs(loop, paths, placings=placings)
    rows = (
        (day, f"{log.end_soc:.1%}", f"{morning:.0%}", f"{log.next_25km_rms_wh:.1f}")
        for day, (log, morning) in enumerate(zip(days, RESTED_MORNINGS, strict=True), 1)
    )
    table(("Wakayama's day", "Evening's SoC", "Next rested morning", "Next 25 km, Wh RMS"), rows)


def wakayama_logs(shared):
    case = load_case("bwsc-2027", WAKAYAMA | {"route.file": str(shared / "data/routes/bwsc-2025-organiser.txt")})
    paths = [shared / f"data/telemetry/bwsc-2025-day{day}.csv" for day in (1, 2, 3)]
    return case, paths, [Placement(start * KM, end * KM) for start, end in WAKAYAMA_KM]


def ten_a_second(rows):
    """Each row of a minute as 600."""
    many = rows.loc[rows.index.repeat(600)]
    return many.assign(time=many["time"] + pd.to_timedelta(np.tile(np.arange(-599, 1), len(rows)) * 100, unit="ms"))


def a_week(context, case):
    """Rows come day and night, a quarter of an hour at a time, and go on after the finish."""
    folder, race = context.scratch / "week", Rehearsal(case, SEEDS[0], row_s=MINUTE)
    loop, rows, count, found = Live(case, folder), pd.DataFrame(), 0, []
    advice = loop.feed(rows)
    for day in range(1, 8):
        fresh_s = []
        for quarter in range(round(DAY / FED_EVERY_S)):
            if race.is_over:
                rows = rows.tail(1).assign(speed_kmh=0.0, battery_a=0.0, solar_w=0.0)
                rows = pd.concat([rows.assign(time=rows["time"] + pd.Timedelta(minutes=at)) for at in range(1, 16)])
            else:
                rows = race.drive(advice, FED_EVERY_S)
            many = ten_a_second(rows.reset_index(drop=True))
            count += len(many)
            if quarter % 8 == 0:  # The last second by itself, as a feed gives it.
                loop.feed(many[:-10])
                fresh_s.append(call(lambda: (loop.feed(many[-10:]), loop.view()), 1)[0])  # noqa: B023
            advice = loop.feed(many[-10:] if quarter % 8 == 0 else many)
        held_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        reopen_s = call(lambda: Live(case, folder).view(), 1)[0]
        found.append((day, f"{count:,}", f"{held_mb:.0f}", f"{max(fresh_s):.2f}", f"{reopen_s:.2f}"))
    table(("Day", "Rows", "Peak memory, MB", "Slowest row to view, s", "Reopening, s"), found)
    print(f"\nThe journal is {loop.folder.joinpath(FILE_NAME).stat().st_size / 1e6:.0f} MB.\n")


def live(context):
    case = load_case("bwsc-2027")
    a_week(context, case)  # first, while the peak memory is its own
    races(context, case, SEEDS)
    distance_races(context)
    if (context.shared / "data").is_dir():
        wakayama(context)
