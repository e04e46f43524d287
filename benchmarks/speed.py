import sys

from benchmarks.measure import STRATEGY, call, process, table
from strategy import load_case, plan


def command(context):
    import_s, _ = process([sys.executable, "-c", "import pvlib, pyomo.environ, simpy, highspy"])
    whole_s, peak_mb = process([*STRATEGY, "plan", context.cloudy, "--out", context.scratch / "plan"])
    help_s, _ = process([*STRATEGY, "--help"])
    plan(load_case(context.cloudy))
    again_s, _ = call(lambda: plan(load_case(context.cloudy)))
    rows = [
        ("importing pvlib, Pyomo, SimPy and HiGHS", import_s, ""),
        ("the whole `strategy plan` command", whole_s, f"{peak_mb:.0f}"),
        ("a second load and plan in one process", again_s, ""),
        ("`strategy --help`", help_s, ""),
    ]
    table(
        ("What", "s", "Times the import", "Peak MB"),
        ((what, f"{s:.2f}", f"{s / import_s:.2f}", mb) for what, s, mb in rows),
    )


def scaling(context):
    def rows():
        for name, case in {"cloudy": context.cloudy, "bwsc-2027": "bwsc-2027"}.items():
            usual_s = None
            for km in (5, 0.5):
                seconds, result = call(lambda: plan(load_case(case, {"plan.segment_km": km})), 2)  # noqa: B023
                words = [*STRATEGY, "plan", case, "--set", f"plan.segment_km={km}", "--out", context.scratch / "plan"]
                usual_s = usual_s or seconds
                figures = f"{seconds:.2f}", f"{seconds / usual_s:.1f}", f"{process(words, 1)[1]:.0f}"
                yield name, len(result.plan), f"{result.race_time_h:.3f}", *figures

    table(("Case", "Rows", "Race h", "Plan s", "Ratio", "Peak MB"), rows())
