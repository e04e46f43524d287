from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.measure import table
from benchmarks.races import random_race
from strategy import NoLegalPlan, load_case, plan, simulate
from strategy.optimize.advice.steady import steady_plan
from strategy.optimize.iterate import Iterate
from strategy.race.course import Course
from strategy.race.replay import replay

PARTS = {"cda": "car.cda_m2", "mass": "car.mass_kg", "crr": "car.crr", "array": "car.array.area_m2"}


def reference(context):
    def rows():
        for name, path in context.cases.items():
            case = load_case(path)
            summary = plan(case, verify=True).summary
            best_h, ours_h = context.expected.get(name, {}).get("best_race_time_h"), summary["race_time_h"]
            misses = [abs(summary["day_end_soc"][day - 1] - target) for day, target in case.targets.items()]
            yield (
                name,
                f"{ours_h:.3f}",
                *((best_h, f"{ours_h / best_h - 1:+.3%}") if best_h else ("", "")),
                f"{summary['verify']['gap_percent']:+.3f}%",
                f"{(steady_h - ours_h) * 60:.0f}" if (steady_h := summary["steady_race_time_h"]) else "",
                f"{max(misses):.5f}" if misses else "",
            )

    table(
        ("Case", "Plan h", "Known best h", "Gap", "Gap to `--verify`", "Gain on one speed, min", "Target miss"), rows()
    )


def resolved_minutes(path, key):
    """The change in race minutes for 1% more of `key`, by planning at 1% more and 1% less."""
    value = load_case(path).spec
    for name in key.split("."):
        value = getattr(value, name)
    less_h, more_h = (plan(load_case(path, {key: value * factor})).race_time_h for factor in (0.99, 1.01))
    return (more_h - less_h) * 30


def sensitivities(context):
    def rows():
        for name, path in context.cases.items():
            duals = plan(load_case(path)).summary["minutes_per_percent"]
            yield name, *(f"{duals[part]:+.2f} / {resolved_minutes(path, key):+.2f}" for part, key in PARTS.items())

    print("Minutes for 1% more: from the duals / by planning again.\n")
    table(("Case", "CdA", "Mass", "Crr", "Array"), rows())


def scanned_steady_h(case, step_kmh=0.5):
    """The best single speed by trying them all, as a check on the planner's own quicker search."""
    course = Course.of(case)
    for speed_kmh in np.arange(case.car.max_speed_kmh, case.spec.plan.min_speed_kmh - 1e-9, -step_kmh):
        iterate = Iterate.of(course, steady_plan(course, speed_kmh / 3.6))
        if iterate.is_legal and iterate.is_on_target and replay(course, iterate.plan).outcome == "finished":
            return iterate.race_time_s / 3600
    return None


def judge(path):
    """`planned` or `refused`, or else what is wrong."""
    case = load_case(path)
    steady_h = scanned_steady_h(case)
    try:
        result = plan(case)
    except NoLegalPlan:
        return "refused" if steady_h is None else "refused though one speed is legal"
    summary = simulate(case, result.plan).summary
    misses = [abs(soc - case.targets.get(day, soc)) for day, soc in enumerate(summary["day_end_soc"], 1)]
    if (
        summary["status"] != "finished"
        or max(misses, default=0) > 0.005
        or summary["finish_soc"] < case.finish_soc - 1e-6
    ):
        return "breaks a limit"
    if steady_h and summary["race_time_h"] > steady_h + 1e-6:
        return "slower than one speed"
    return "planned" if result.summary["converged"] else "planned, not converged"


def random_races(context):
    paths = [random_race(seed, context.scratch / f"race-{seed}") for seed in range(200)]
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(judge, paths))
    faults = ("breaks a limit", "slower than one speed", "refused though one speed is legal")
    seeds = {
        verdict: [seed for seed, found in enumerate(verdicts) if found == verdict] for verdict in (*verdicts, *faults)
    }
    table(
        ("Verdict", "Races", "Seeds"),
        ((verdict, len(found), found if verdict in faults and found else "") for verdict, found in seeds.items()),
    )
