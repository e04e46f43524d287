import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.measure import call, table
from strategy import load_case
from strategy.grids import bracket
from strategy.race.ambient import Ambient, Posture
from strategy.race.physics import air_at
from strategy.telemetry.calibration.calibrate import calibrate, read_logs
from strategy.telemetry.calibration.gain import Gain
from strategy.telemetry.calibration.intervals import Intervals
from strategy.telemetry.placing import Placement
from strategy.units import KM, WH
from tests.logs import LAYOUTS, made_up_log, with_dates
from tests.toy import write_case

# Wakayama University's car in 2025. Only its pack is published, so the rest starts as the bundled Challenger.
WAKAYAMA = {
    "race.use": "bwsc-2025",
    "car.battery.series": 25,
    "car.battery.parallel": 6,
    "car.battery.cell.capacity_ah": 5.5,
}
WAKAYAMA_KM = ((0, 535), (535, 1074), (1074, 1605))


def held_out_days(shared):
    """For each real day: the fit to the other two, and how the car does on this one before and after."""
    case = load_case("bwsc-2027", WAKAYAMA | {"route.file": str(shared / "data/routes/bwsc-2025-organiser.txt")})
    paths = [shared / f"data/telemetry/bwsc-2025-day{day}.csv" for day in (1, 2, 3)]
    logs = read_logs(case, paths, [], placings=[Placement(start * KM, end * KM) for start, end in WAKAYAMA_KM])
    for log in logs:
        found = calibrate(case, [other for other in logs if other is not log])
        yield found, _predicted(case, log, case.car, Gain()), _predicted(case, log, found.car, found.gain)


def _predicted(case, log, car, gain):
    """The Wh RMS per 25 km, and the day's array energy over the sensor's. The array is tilted whenever it stands."""
    ambient = Ambient(case.weather, car.array)
    steps = Intervals.of(log, replace(case, spec=case.spec.model_copy(update={"car": car})), ambient, gain)
    posture = np.where(steps.speed > 0, Posture.DRIVING, Posture.TILTED)
    heading = case.road.heading_of(bracket(case.road.distance_m, steps.distance_m)[0])
    array_wh = air_at(ambient, posture, steps.distance_m, steps.time_s, heading).sun_w @ steps.seconds / WH
    return steps.rms_wh(car), array_wh / (steps.solar_w @ steps.seconds / WH)


def scaling(scratch):
    """For each layout: the seconds and peak MB to read and fit a day of 8 h, and ten such days."""
    case = load_case(write_case(scratch, km=6000, days=10))
    days = [with_dates(made_up_log(hours=8, seed=day), day) for day in range(1, 11)]
    short, long = scratch / "one-day", scratch / "ten-days"

    def fit(*paths):
        for path in paths:
            calibrate(case, read_logs(case, [path], []))

    def peak_mb(path):
        tracemalloc.start()
        fit(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 1e6

    for layout, write in LAYOUTS.items():
        short.write_text(write(days[0]))
        long.write_text(write(pd.concat(days, ignore_index=True)))
        # In turn, and the short log ten times over, so that a busy machine slows both alike.
        pairs = [(call(lambda: fit(*[short] * 10), 1)[0] / 10, call(lambda: fit(long), 1)[0]) for _ in range(3)]
        (short_s, long_s), short_mb = np.min(pairs, axis=0), peak_mb(short)
        yield layout, f"{short_s:.2f}", f"{long_s / short_s:.1f}", f"{short_mb:.1f}", f"{peak_mb(long) / short_mb:.1f}"


def calibration(context):
    table(
        ("Layout", "One day, s", "Ten days, times that", "One day, MB", "Ten days, times that"),
        scaling(context.scratch),
    )
    if not (context.shared / "data/telemetry").is_dir():
        print("The real telemetry is not here.")
        return

    def figure(estimate):
        return f"{estimate.value:.3g}" + (" (kept)" if estimate.error is None else f" ± {estimate.error:.2g}")

    days = list(held_out_days(context.shared))
    rows = [
        ("Wh RMS per 25 km, before and after", *(f"{before[0]:.0f}, {after[0]:.0f}" for _, before, after in days)),
        (
            "Array energy, before and after",
            *(f"{before[1] - 1:+.0%}, {after[1] - 1:+.0%}" for _, before, after in days),
        ),
        *((f"`{same[0].key}`", *map(figure, same)) for same in zip(*(day[0].estimates for day in days), strict=True)),
        ("Gap between the two sensors", *(f"{found.gain.lost:.1%}" for found, *_ in days)),
    ]
    print()
    table(("Day held out", "1", "2", "3"), rows)
