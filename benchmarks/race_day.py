from functools import partial

import numpy as np

from benchmarks.measure import call, table
from strategy import load_case, plan, replan


def replans_along(case, result, count, plan_s=np.inf):
    """Re-plans from evenly spread rows of the trace, on the road, at stops and in camp.

    One that is slower than `plan_s` is timed as the plan was, by the best of three.
    """
    stops = result.stops
    for row in result.trace.iloc[np.linspace(1, len(result.trace) - 3, count).astype(int)].itertuples():
        at = stops[(stops.km - row.distance_km).abs() < 1e-6]
        left = None
        if len(at):
            clock = case.calendar.race_clock
            left = max(clock(at.departure_time.item().timestamp()) - clock(row.time.timestamp()), 0) / 60
        again = partial(replan, case, row.distance_km, row.time, row.soc, minutes_left=left)
        timed = call(again, 1)
        yield call(again) if timed[0] > plan_s else timed


def replanning(context):
    def rows():
        for name, path in (context.cases | {name: name for name in ("bwsc-2027", "desert-rose-1999")}).items():
            case = load_case(path)
            plan_s, _ = call(lambda: plan(case))  # noqa: B023
            result = plan(case, card=True)
            seconds, again = zip(*replans_along(case, result, 25, plan_s), strict=True)
            moved = max(abs(other.race_time_h - result.race_time_h) * 60 for other in again)
            card = result.summary["card"]
            ratios = f"{np.mean(seconds) / plan_s:.2f}", f"{max(seconds) / plan_s:.2f}"
            yield name, f"{moved:.2f}", *ratios, card["most_instructions_a_day"], f"{card['cost_min']:.1f}"

    table(("Case", "Finish moves, min", "Mean time", "Longest time", "Card: most a day", "Card: cost, min"), rows())
