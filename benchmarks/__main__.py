"""Runs every benchmark, or those named, and prints Markdown."""

import argparse
import os
import platform
import tempfile
from pathlib import Path

from benchmarks import (
    baselines,
    calibration,
    can_bus,
    clocks,
    forecast,
    go_no_go,
    hindsight,
    live,
    loops,
    luck,
    mishaps,
    page,
    peer,
    properties,
    quality,
    race_day,
    speed,
)
from benchmarks.measure import Context

BENCHMARKS = {
    "reference": quality.reference,
    "sensitivities": quality.sensitivities,
    "speed": speed.command,
    "scaling": speed.scaling,
    "routes": speed.routes,
    "baselines": baselines.compare,
    "peer": peer.compare,
    "replanning": race_day.replanning,
    "live": live.live,
    "hindsight": hindsight.road_races,
    "hindsight-loops": hindsight.distance_races,
    "mishaps": mishaps.mishaps,
    "forecast": forecast.forecast,
    "page": page.page,
    "calibration": calibration.calibration,
    "can": can_bus.can_bus,
    "hedge": luck.hedge,
    "batch": luck.batch,
    "distance": loops.distance_races,
    "combinations": loops.combinations,
    "go-no-go": go_no_go.go_no_go,
    "random": quality.random_races,
    "properties": properties.properties,
    "clocks": clocks.clocks,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--shared", type=Path, default=Path("../shared"), help="the folder with reference/ and data/")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch:
        context = Context(options.shared.resolve(), Path(scratch))
        if not context.expected:
            print("The reference cases are not here, so bundled ones stand in for them.")
        for name in options.names or BENCHMARKS:
            print(f"\n## {name}\n", flush=True)
            BENCHMARKS[name](context)


if __name__ == "__main__":
    main()
