import json
import sys
import tracemalloc

import numpy as np

from benchmarks.measure import STRATEGY, call, process, table
from strategy import load_case, plan
from strategy.route.read import RouteSpec, read_route


def command(context):
    import_s, _ = process([sys.executable, "-c", "import pvlib, pyomo.environ, simpy, highspy"])
    whole_s, peak_mb = process([*STRATEGY, "plan", context.cloudy, "--out", context.scratch / "plan"])
    help_s, _ = process([*STRATEGY, "--help"])
    plan(load_case(context.cloudy))
    again_s, _ = call(lambda: plan(load_case(context.cloudy)))
    plan(load_case("bwsc-2027"))
    bundled_s, _ = call(lambda: plan(load_case("bwsc-2027")))
    rows = [
        ("importing pvlib, Pyomo, SimPy and HiGHS", import_s, ""),
        ("the whole `strategy plan` command", whole_s, f"{peak_mb:.0f}"),
        ("a second load and plan in one process", again_s, ""),
        ("the same, of `bwsc-2027`", bundled_s, ""),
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


def routes(context):
    def rows():
        for form in ("csv", "gpx", "geojson"):
            figures = []
            for count in (40_000, 400_000):
                path = _long_route(context.scratch / f"long.{form}", count)
                seconds, _ = call(lambda: read_route(RouteSpec(file=str(path))), 2)  # noqa: B023
                tracemalloc.start()
                read_route(RouteSpec(file=str(path)))
                figures.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
                tracemalloc.stop()
            (few_s, few_mb), (many_s, many_mb) = figures
            yield form, f"{many_s:.2f}", f"{many_s / few_s:.1f}", f"{many_mb:.0f}", f"{many_mb / few_mb:.1f}"

    print("Reading 400,000 points, against 40,000. Memory is the reader's own peak, without the imports.\n")
    table(("Format", "s", "Ratio", "MB", "Ratio"), rows())


def _long_route(path, count):
    along = np.linspace(0, 1, count)
    points = np.round(np.column_stack([131 + 7 * along, -12 - 22 * along, 300 + 50 * np.sin(along * 900)]), 6).tolist()
    if path.suffix == ".csv":
        text = "longitude,latitude,elevation_m\n" + "".join("{},{},{}\n".format(*point) for point in points)
    elif path.suffix == ".gpx":
        track = "".join('<trkpt lon="{}" lat="{}"><ele>{}</ele></trkpt>'.format(*point) for point in points)
        text = f"<gpx><trk><trkseg>{track}</trkseg></trk></gpx>"
    else:
        text = json.dumps({"type": "LineString", "coordinates": points})
    path.write_text(text)
    return path
