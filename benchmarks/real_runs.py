"""Real teams' runs, replayed in the bundled races."""

from itertools import pairwise

import pandas as pd

from strategy import load_case, simulate

MILE = 1.609344
# The stage, and the columns of its timing board that have each point's arrival, with the day of each.
_ARRIVALS = {
    1: (("3", 1), ("6", 2)),
    2: (("3", 3), ("6", 4), ("8", 4)),
    3: (("3", 5), ("6", 6), ("9", 7)),
    4: (("3", 8),),
}
_DEPARTURES = {1: ("4",), 2: ("4", "7"), 3: ("4", "7"), 4: ()}


def brunel_2025(shared):
    """The replay of the winner's cruising speeds, and each place with the real time and ours."""
    real = pd.read_csv(shared / "data/results/bwsc-2025-brunel-stops.csv")
    case = load_case("bwsc-2025", {"race.start": real.departure[0]})
    result = simulate(case, shared / "data/results/bwsc-2025-brunel-cruise.csv")
    ours = [*result.stops.arrival_time[1:], pd.Timestamp(result.summary["finish_time"])]
    return result, list(zip(real.stop[1:], map(pd.Timestamp, real.arrival[1:]), ours, strict=True))


def michigan_2024(shared, keys):
    """The replay of the winner's loops, and its official miles before penalties.

    Each stretch of the base route is at the average speed that the timing board gives it. The board does not time the
    loops, which are at the official average of the whole race.
    """
    results = pd.read_csv(shared / "data/results/asc-2024-sov.csv").set_index("team")
    michigan, kinds = results.loc["Michigan"], results.iloc[1]
    names = load_case("asc-2024").layout.base.loops
    loops = dict(zip(names, map(int, michigan[kinds == "loop"]), strict=True))
    case = load_case("asc-2024", keys | {"plan.loops": loops, "race.start": "2024-07-20T09:11:00"})
    rows, from_m = [], 0.0
    for site, seconds in zip(case.layout.sites, _seconds_on_the_road(shared, case), strict=True):
        rows.append((site.arrive_m / 1000, (site.arrive_m - from_m) / seconds * 3.6))
        rows += [(site.leave_m / 1000, float(michigan.speed) * MILE)] * bool(site.laps)
        from_m = site.leave_m
    result = simulate(case, pd.DataFrame(rows, columns=["end_km", "speed_kmh"]))
    return result, float(michigan.total) + float(michigan.penalty)


def _seconds_on_the_road(shared, case):
    """Of racing time, to each stop from the one before."""
    calendar, seconds = case.calendar, []
    for stage, arrivals in _ARRIVALS.items():
        board = pd.read_csv(shared / f"data/results/asc-2024-stage{stage}-timing.csv")
        row = board[board["1"].str.contains("Michigan")].iloc[0]
        moments = [("2", arrivals[0][1])]
        for (column, day), leaves in zip(arrivals, (*_DEPARTURES[stage], None), strict=True):
            moments += [(column, day), *[(leaves, day)] * bool(leaves)]
        hour_s = 3600 * (stage == 4)  # The last stage kept Mountain time.
        clock_s = [
            calendar.race_clock(calendar.at(day, pd.Timestamp(row[column]).time()) + hour_s) for column, day in moments
        ]
        seconds += [arrives - leaves for leaves, arrives in list(pairwise(clock_s))[::2]]
    return seconds
