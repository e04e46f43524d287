"""The live loop on real logs, and what it costs."""

import resource
import sys

import numpy as np
import pandas as pd

from benchmarks.calibration import WAKAYAMA, WAKAYAMA_KM
from benchmarks.measure import call, table
from strategy import Live, load_case
from strategy.live.log_replay import replay_logs
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.live.storage.journal import FILE_NAME
from strategy.telemetry.placing import Placement
from strategy.units import DAY, KM, MINUTE

SEED = 101
FED_EVERY_S = 15 * MINUTE
RESTED_MORNINGS = (0.58, 0.33, 0.32)  # after each of Wakayama's days, on the M50's curve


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
    folder, race = context.scratch / "week", Rehearsal(case, SEED, row_s=MINUTE)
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
    if (context.shared / "data").is_dir():
        wakayama(context)
