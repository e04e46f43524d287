"""How honest the live loop's forecast is: on real logs, and in rehearsals.

The rehearsals are those of `hindsight`, which prints their table.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.live import wakayama_logs
from benchmarks.measure import table
from strategy import Live
from strategy.live.notes import CorrectKm
from strategy.live.views.prediction import predict_frame
from strategy.telemetry.expected import Expected
from strategy.telemetry.log import read_logs_in_order
from strategy.telemetry.mapping import Readings
from strategy.units import KM, KMH, MINUTE


def predict_wakayama(shared, folder, hours=("10:00", "13:00")):
    """Yield each day and hour, the prediction for 17:00 from the speeds then driven, and the loop's SoC at 17:00."""
    case, paths, placings = wakayama_logs(shared)
    logs = read_logs_in_order(paths, case.spec.telemetry, Expected.of(case), (), placings)
    with Live(case, folder) as live:
        for day, log in enumerate(logs, 1):
            rows = replace(log.readings, odometer_m=log.distance_m).table
            live.feed_readings(Readings.of_table(rows[:1]))
            live.tell(CorrectKm(km=float(log.distance_m[0]) / KM))
            evening_s = case.calendar.parse(f"day {day} 17:00")
            predictions = {}
            for hour in hours:
                now_s = case.calendar.parse(f"day {day} {hour}")
                live.feed_readings(Readings.of_table(rows[log.time_s <= now_s]))
                ahead = (log.time_s > now_s) & (log.time_s <= evening_s)
                speeds = pd.DataFrame({"time": log.time_s[ahead], "speed_kmh": log.readings.speed[ahead] / KMH})
                predictions[hour] = live.predict(speeds).iloc[-1]
            live.feed_readings(Readings.of_table(rows))
            for hour, predicted in predictions.items():
                yield day, hour, predicted, live.belief(evening_s).soc


def compare_with_truth(record):
    """Yield the name of each figure that was forecast in one rehearsal, with its low end, the truth and its high end.

    An SoC is in points, and a time in minutes on the race clock.
    """
    race = record.race
    calendar = race.truth.case.calendar
    rows = pd.concat(record.rows)
    arrivals_s = {visit.stop.id: visit.arrival_s for visit in race.crew.timeline.visits if visit.stop}

    def on_the_clock(band, truth_s):
        times_s = band.low.timestamp(), truth_s, band.high.timestamp()
        return [calendar.race_clock(time_s, driving=True) / MINUTE for time_s in times_s]

    for asked in record.asked:
        bands = asked.bands
        time_s = asked.belief.time_s
        day = calendar.day_of(time_s)
        if day in record.close_socs:
            today = rows[(rows.time > calendar.moment(time_s)) & (rows.time <= calendar.moment(calendar.closes(day)))]
            ahead = predict_frame(asked.belief, asked.outlook, today).iloc[-1]
            truth = record.close_socs[day]
            yield "`predict`: the SoC at the close", 100 * ahead.soc_low, 100 * truth, 100 * ahead.soc_high
        if bands.evening_soc and day in record.camp_socs:
            band = bands.evening_soc
            yield "The evening's SoC", 100 * band.low, 100 * record.camp_socs[day], 100 * band.high
        for index, (stop_id, band) in enumerate(bands.arrivals.items()):
            if stop_id in arrivals_s:
                name = "A later stop's arrival" if index else "The next stop's arrival"
                yield name, *on_the_clock(band, arrivals_s[stop_id])
        if bands.finish and race.is_finished:
            yield "The finish", *on_the_clock(bands.finish, race.time_s)


def print_band_shares(races):
    """Print how often each band held the truth. `races` has a list from `compare_with_truth` for each race."""
    found = pd.DataFrame(
        [(index, *figures) for index, race in enumerate(races) for figures in race],
        columns=["race", "name", "low", "truth", "high"],
    )
    found["inside"] = found.truth.between(found.low, found.high)

    def describe(name, one):
        # The forecasts of one race share its weather, so the standard error counts races, and not forecasts.
        excess = (one.inside - one.inside.mean()).groupby(one.race).sum()
        error = np.sqrt(len(excess)) * excess.std() / len(one)
        shares = (one.truth < one.low).mean(), one.inside.mean(), (one.truth > one.high).mean(), error
        return name, len(one), *(f"{share:.0%}" for share in shares), f"{(one.high - one.low).median():.0f}"

    heads = "Figure", "Forecasts", "Under", "Inside", "Over", "Its standard error", "Median width, points or min"
    table(heads, (describe(name, one) for name, one in found.groupby("name", sort=False)))


def forecast(context):
    if not (context.shared / "data").is_dir():
        print("Wakayama's logs are not here.")
        return
    rows = (
        (day, hour, f"{ahead.soc:.0%}", f"{ahead.soc_low:.0%} to {ahead.soc_high:.0%}", f"{soc:.0%}")
        for day, hour, ahead, soc in predict_wakayama(context.shared, context.scratch / "forecast-wakayama")
    )
    table(("Wakayama's day", "From", "Predicted for 17:00", "Band", "At 17:00"), rows)
