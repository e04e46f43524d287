from benchmarks.measure import table
from strategy import load_case
from strategy.race.course import Course
from strategy.telemetry.calibration.calibrate import calibrate, read_logs, rms_per_25_km

# Wakayama University's car in 2025. Only its pack is published, so the rest starts as the bundled Challenger.
WAKAYAMA = {
    "race.use": "bwsc-2025",
    "car.battery.series": 25,
    "car.battery.parallel": 6,
    "car.battery.cell.capacity_ah": 5.5,
}
WAKAYAMA_KM = ("0:535", "535:1074", "1074:1605")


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
