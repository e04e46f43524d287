from functools import partial

import numpy as np

from benchmarks.measure import call, table
from strategy import load_case, plan, replan
from strategy.race.course import Course
from strategy.studies.calibration.calibrate import calibrate, read_logs, rms_per_25_km

# Wakayama University's car in 2025. Only its pack is published, so the rest starts as the bundled Challenger.
WAKAYAMA = {
    "race.use": "bwsc-2025",
    "car.battery.series": 25,
    "car.battery.parallel": 6,
    "car.battery.cell.capacity_ah": 5.5,
}
WAKAYAMA_KM = ("0:535", "535:1074", "1074:1605")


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


def held_out_days(shared):
    """For each real day: the fit to the other two, and the Wh RMS per 25 km on this one before and after."""
    case = load_case("bwsc-2027", WAKAYAMA | {"route.file": str(shared / "data/routes/bwsc-2025-organiser.txt")})
    paths = [shared / f"data/telemetry/bwsc-2025-day{day}.csv" for day in (1, 2, 3)]
    logs, course = read_logs(case, paths, [], kms=WAKAYAMA_KM), Course.of(case)
    for log in logs:
        found = calibrate(case, [other for other in logs if other is not log], [])
        yield found, rms_per_25_km(course, log, case.car), rms_per_25_km(course, log, found.car)


def calibration(context):
    if not (context.shared / "data/telemetry").is_dir():
        print("The telemetry is not here.")
        return

    def figure(estimate):
        return f"{estimate.value:.3g}" + (" (kept)" if estimate.error is None else f" ± {estimate.error:.2g}")

    rows = (
        (day, f"{before:.0f}", f"{after:.0f}", *(figure(e) for e in found.estimates if e.key != "array.efficiency"))
        for day, (found, before, after) in enumerate(held_out_days(context.shared), 1)
    )
    table(("Day held out", "Wh RMS before", "Wh RMS after", "CdA", "Crr", "Aux W", "Parked W", "Cell ohm"), rows)
