"""Real teams' runs, replayed in the bundled races."""

from itertools import pairwise

import numpy as np
import pandas as pd

from strategy import load_case, simulate, whatif

MILE = 1.609344
# The stage, and the columns of its timing board that have each point's arrival, with the day of each.
_ARRIVALS = {
    1: (("3", 1), ("6", 2)),
    2: (("3", 3), ("6", 4), ("8", 4)),
    3: (("3", 5), ("6", 6), ("9", 7)),
    4: (("3", 8),),
}
_DEPARTURES = {1: ("4",), 2: ("4", "7"), 3: ("4", "7"), 4: ()}

TEAMS_2025 = {
    "leaders": ["Brunel", "Twente", "Innoptus", "Sonnenwagen", "Tokai"],
    "mid-field": ["JUST", "Chalmers", "Solaride", "aCentauri", "Michigan", "Neumann", "OndaSolare", "WesternSydney"],
}
# Each team's start, and its real race time in hours.
MID_FIELD_RUNS = {
    "JUST": ("08:12:44", 42.727),
    "Chalmers": ("08:19:35", 48.765),
    "Solaride": ("08:11:30", 48.362),
    "aCentauri": ("08:09:42", 49.015),
}
_LONGEST_USUAL_EXTRA_MIN = 15  # A team that stays longer than this at a control stop is mending its car.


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


def fit_breakdowns(shared, teams):
    """Fit a `race.breakdowns` table to these teams' halts in 2025, by the method of moments. No finish time is used."""
    rows = pd.read_csv(shared / "data/results/bwsc-2025-halts.csv")
    rows = rows[rows.team.isin(teams)]
    stops = rows[rows.kind == "control stop"]
    extra = stops.minutes - 30
    is_repair = extra > _LONGEST_USUAL_EXTRA_MIN
    usual = extra[~is_repair].groupby(stops.team).mean()
    repairs = stops.assign(minutes=extra - usual.mean())[is_repair]
    halts = pd.concat([rows[rows.kind == "halt"], repairs])
    counts = halts.groupby("team").size().reindex(teams, fill_value=0)
    return {
        "halts_per_hour": counts.mean() / _find_driving_hours(shared, teams),
        "mean_minutes": halts.minutes.mean(),
        "median_minutes": halts.minutes.median(),
        # Chance alone gives the counts a variance equal to their mean. Any more is the difference between teams.
        "team_spread": max(counts.var() - counts.mean(), 0) ** 0.5 / counts.mean(),
        "stop_extra_minutes": usual.mean(),
        "stop_spread": usual.std() / usual.mean(),
    }


def _find_driving_hours(shared, teams):
    """Return the mean time to drive the route, for those of the teams whose cruising speeds are known."""
    files = [_find_cruise_file(shared, team) for team in teams]
    plans = [pd.read_csv(file) for file in files if file.exists()]
    return np.mean([(np.diff(plan.end_km, prepend=0) / plan.speed_kmh).sum() for plan in plans])


def _find_cruise_file(shared, team):
    return shared / f"data/results/bwsc-2025-{team.lower()}-cruise.csv"


def mid_field_2025(shared, team, members, breakdowns="mid-field"):
    """Return P10, P50 and P90 of the race time at a team's own cruising speeds, from its own start."""
    start, _ = MID_FIELD_RUNS[team]
    case = load_case("bwsc-2025", {"race.start": f"2025-08-24T{start}", "race.breakdowns": breakdowns})
    odds = whatif(case, {}, plan=_find_cruise_file(shared, team), members=members).summary["ensemble"]
    return [odds[f"p{percent}_race_time_h"] for percent in (10, 50, 90)]
