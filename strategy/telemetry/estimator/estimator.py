"""The estimator's step: a few minutes of rows move a `Belief` on."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from strategy.car.pack import Pack
from strategy.case.case import Case
from strategy.telemetry.estimator import charge, position
from strategy.telemetry.estimator.belief import Belief, RecentMeans
from strategy.telemetry.estimator.gaps import bridged
from strategy.telemetry.estimator.load import load_w, model_load, update_from_anemometer, update_from_power_balance
from strategy.telemetry.estimator.outlook import Outlook
from strategy.telemetry.estimator.screening import screen_rows
from strategy.telemetry.estimator.spans import ModelledPower, Spans
from strategy.telemetry.estimator.sun import (
    drop_dead_array_readings,
    model_array_power,
    update_from_array_power,
    update_from_pyranometer,
)
from strategy.telemetry.estimator.ticks import tick_end_s
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import Locator
from strategy.units import KMH, Array, Mask

_NEARLY_FULL = 0.04  # of SoC. From here the trackers may hold the array back, so the powers teach nothing.
_INSTANT_S = 1e-3  # The first row may be at the very moment of the start, and no span may be empty.
_GIVING_A = 1.5  # more than any offset
_CRUISING = 40 * KMH


class Estimator:
    def __init__(self, case: Case) -> None:
        self.case, self.pack = case, Pack(case.car.battery, case.car.chopper)

    def advance(self, belief: Belief, rows: Readings, outlook: Outlook) -> None:
        """Through `rows`, which are all in one tick and later than the belief, and through any silence before them."""
        belief.last_row[0] = min(belief.time_s, rows.time_s[0] - _INSTANT_S)
        is_full = self.is_full(belief)
        sound = screen_rows(rows, Expected.of(self.case), is_full)
        rows, guessed = bridged(belief.progress.as_driven(self.case), belief, sound, is_full)
        table = rows.table
        ticks = [tick_end_s(self.case.calendar, time_s) for time_s in rows.time_s[1:].tolist()]
        ends = np.flatnonzero(np.diff(ticks, append=np.inf)) + 1
        for first, last in zip([0, *ends[:-1]], ends, strict=True):
            self._step(belief, Readings.of_table(table[first : last + 1]), guessed[first : last + 1], outlook)
        agrees = np.isfinite(sound.speed) & (sound.speed == rows.speed[-len(sound) :])
        belief.recent.speed = float(sound.speed[agrees][-1]) if agrees.any() else None
        for sensor, known in (
            ("speed", ~guessed[-len(sound) :]),
            ("speedometer", agrees),
            ("voltage", np.isfinite(sound.volts)),
            ("current", np.isfinite(sound.amps)),
        ):
            if known.any():
                belief.heard_s[sensor] = float(sound.time_s[known][-1])

    def is_full(self, belief: Belief) -> bool:
        return belief.soc > self.pack.full_soc - _NEARLY_FULL

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.case.weather.road)  # which has no loops in it

    def _step(self, belief: Belief, rows: Readings, guessed: Mask, outlook: Outlook) -> None:
        car, ekf = self.case.car, belief.ekf
        distance_m = position.predict_position(self.case, belief, rows, guessed)
        if np.isfinite(rows.latitude).any():
            position.update_from_gps(self.case, belief, rows, distance_m, self._locator)
        ekf.predict(rows.time_s[-1] - rows.time_s[0], max(distance_m[-1] - distance_m[0], 0.0))
        belief.last_row = rows.table[-1]

        spans = Spans.of(outlook, belief, rows, distance_m)
        update_from_anemometer(ekf, spans)
        update_from_pyranometer(ekf, spans)
        load, sun = model_load(car, ekf, spans), model_array_power(ekf, spans)
        is_full = self.is_full(belief)
        if not is_full:
            spans = replace(spans, solar_w=drop_dead_array_readings(spans, sun, load))
        amps, to_come = charge.count_coulombs(car, self.pack, belief, spans, load, sun)
        # A full pack that is giving current holds nothing back.
        if not (is_full or self.is_full(belief)) or (amps > _GIVING_A).all():
            update_from_power_balance(car, ekf, spans, load, sound=~guessed[1:])
            update_from_array_power(ekf, spans, sun)
        charge.update_from_voltage(self.pack, belief, spans, amps, to_come)
        self._record(belief, spans, amps, sun)

    def _record(self, belief: Belief, spans: Spans, amps: Array, sun: ModelledPower) -> None:
        ekf, totals, car = belief.ekf, belief.totals, self.case.car
        forecast_wind = spans.mean(spans.forecast_headwind)
        feels_wind = spans.speed.any() and np.isfinite(spans.amps + spans.solar_w).any()
        belief.recent = RecentMeans(
            sun_w=spans.reading(spans.solar_w),
            forecast_sun_w=spans.mean(spans.forecast_sun_w),
            headwind=forecast_wind + ekf["wind"] + ekf["gust"] if feels_wind else None,
            forecast_headwind=forecast_wind,
        )
        if belief.recent.sun_w is not None:
            belief.heard_s["array"] = belief.time_s
        if (spans.speed > _CRUISING).all():
            belief.cruise = spans.mean(spans.speed)
        if belief.progress.finished_s is None:
            solar_w = np.where(np.isnan(spans.solar_w), sun.watts, spans.solar_w) * (1 - ekf["array_loss"])
            volts = np.where(np.isnan(spans.volts), self.pack.ocv(np.array(belief.soc)), spans.volts)
            totals.sun_j += float(solar_w @ spans.seconds)
            # No sensor tells what a charger gives, so what is used beside it is the model's.
            used_w = np.where(spans.grid_w > 0, load_w(car, spans), volts * amps + solar_w)
            totals.used_j += float(used_w @ spans.seconds)
            totals.book_j += float(load_w(car, spans) @ spans.seconds)
            totals.car_j += float(load_w(car, spans, ekf["drag"], ekf["rolling"]) @ spans.seconds)
