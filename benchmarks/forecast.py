"""How honest the live loop's forecast is: on real logs, and in rehearsals."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.live import wakayama_logs
from benchmarks.measure import table
from strategy import Live, load_case
from strategy.live.notes import CorrectKm
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.live.views.prediction import predict_frame
from strategy.telemetry.expected import Expected
from strategy.telemetry.log import read_logs_in_order
from strategy.telemetry.mapping import Readings
from strategy.units import HOUR, KM, KMH, MINUTE

SEEDS = range(211, 217)  # The bands were developed on lower seeds.
ASKED_AFTER_S = (2 * HOUR, 5 * HOUR)  # into each day
BEFORE_THE_START_S = 15 * MINUTE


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


def drive_to_camp(race, advice):
    """Drive any overrun, a minute at a time, and return its rows."""
    rows = [race.drive(advice, MINUTE)]
    while rows[-1].speed_kmh.iloc[-1] and not race.is_over:
        rows.append(race.drive(advice, MINUTE))
    return pd.concat(rows)


def rehearse(case, seed, folder):
    """Drive a race with new advice every hour.

    Return it with its rows, what the loop forecast twice a day, and the true SoC at each day's close and in camp.
    """
    race = Rehearsal(case, seed, row_s=MINUTE)
    calendar = case.calendar
    rows = [pd.DataFrame()]
    asked = {}
    socs = {}
    camp_socs = {}
    with Live(case, folder) as live:
        while not race.is_over:
            if path := race.forecast(folder):
                live.forecast(path)
            advice = live.feed(rows[-1])
            day = calendar.day_of(race.time_s + 1)
            if round(race.time_s - calendar.opens(day)) in ASKED_AFTER_S:
                asked[race.time_s] = live.view().bands, live.belief(), live.outlook()
            seconds = min(HOUR, calendar.closes(day) - race.time_s)
            if seconds < 1:
                if day not in socs:
                    socs[day] = race.soc
                    rows.append(drive_to_camp(race, advice))
                    camp_socs[day] = race.soc
                    live.feed(rows[-1])
                to_morning_s = calendar.opens(day + 1) - BEFORE_THE_START_S - race.time_s
                seconds = to_morning_s if to_morning_s > 1 else BEFORE_THE_START_S
            rows.append(race.drive(advice, seconds))
    return race, pd.concat(rows[1:]), asked, socs, camp_socs


def compare_with_truth(case, seed, folder):
    """Yield the name of each figure that was forecast in one rehearsal, with its low end, the truth and its high end.

    An SoC is in points, and a time in minutes on the race clock.
    """
    race, rows, asked, socs, camp_socs = rehearse(case, seed, folder)
    calendar = case.calendar
    timeline = race.crew.timeline
    arrivals_s = {visit.stop.id: visit.arrival_s for visit in timeline.visits if visit.stop}

    def on_the_clock(band, truth_s):
        times_s = band.low.timestamp(), truth_s, band.high.timestamp()
        return [calendar.race_clock(time_s, driving=True) / MINUTE for time_s in times_s]

    for time_s, (bands, belief, outlook) in asked.items():
        day = calendar.day_of(time_s)
        if day in socs:
            today = rows[(rows.time > calendar.moment(time_s)) & (rows.time <= calendar.moment(calendar.closes(day)))]
            predicted = predict_frame(belief, outlook, today).iloc[-1]
            yield "`predict`: the SoC at the close", 100 * predicted.soc_low, 100 * socs[day], 100 * predicted.soc_high
        if bands.evening_soc and day in socs:
            band = bands.evening_soc
            yield "The evening's SoC", 100 * band.low, 100 * camp_socs[day], 100 * band.high
        for index, (stop_id, band) in enumerate(bands.arrivals.items()):
            if stop_id in arrivals_s:
                yield (
                    "A later stop's arrival" if index else "The next stop's arrival",
                    *on_the_clock(band, arrivals_s[stop_id]),
                )
        if bands.finish and race.is_finished:
            yield "The finish", *on_the_clock(bands.finish, race.time_s)


def rehearsals(context, seeds=SEEDS):
    case = load_case("bwsc-2027")
    found = defaultdict(list)
    for seed in seeds:
        for name, *figures in compare_with_truth(case, seed, context.scratch / f"forecast-{seed}"):
            found[name].append(figures)

    def row(name):
        low, truth, high = np.transpose(found[name])
        shares = np.mean(truth < low), np.mean((low <= truth) & (truth <= high)), np.mean(truth > high)
        return name, len(truth), *(f"{share:.0%}" for share in shares), f"{np.median(high - low):.0f}"

    table(("Figure", "Forecasts", "Under", "Inside", "Over", "Median width, points or min"), map(row, found))


def wakayama(context):
    rows = (
        (day, hour, f"{ahead.soc:.0%}", f"{ahead.soc_low:.0%} to {ahead.soc_high:.0%}", f"{soc:.0%}")
        for day, hour, ahead, soc in predict_wakayama(context.shared, context.scratch / "forecast-wakayama")
    )
    table(("Wakayama's day", "From", "Predicted for 17:00", "Band", "At 17:00"), rows)


def forecast(context):
    if (context.shared / "data").is_dir():
        wakayama(context)
        print()
    rehearsals(context)
