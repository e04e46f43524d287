"""One step of the estimator: a few minutes of rows go through the Kalman filter's predict and update."""

from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from strategy.car.pack import Pack
from strategy.case.case import Case
from strategy.telemetry.estimator import charge, gps, load, position, sun, wheels
from strategy.telemetry.estimator.belief import Belief, RecentMeans
from strategy.telemetry.estimator.gaps import fill_gaps
from strategy.telemetry.estimator.outlook import Outlook
from strategy.telemetry.estimator.spans import ModelledPower, Spans
from strategy.telemetry.estimator.ticks import tick_end_s
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import Locator
from strategy.units import KMH, Array, Mask

_NEARLY_FULL = 0.04  # of SoC. From here the solar trackers may hold the array back, so the powers teach nothing.
_INSTANT_S = 1e-3  # The first row may be at the very moment of the start, and no span may be empty.
_DISCHARGING_A = 1.5  # more than any offset
_CRUISING = 40 * KMH

_build_pack = lru_cache(maxsize=4)(Pack)


class Estimator:
    """Moves beliefs forward through rows. It holds nothing that changes, so a belief can be rewound and replayed."""

    def __init__(self, case: Case) -> None:
        self.case = case

    def find_pack(self, belief: Belief) -> Pack:
        """Return the case's pack, with any change to its cells."""
        return _build_pack(belief.cells.change_battery(self.case.car.battery), self.case.car.chopper)

    def advance(
        self,
        belief: Belief,
        rows: Readings,
        outlook: Outlook,
        is_speed_in_doubt: bool = False,
        read_w: Array | None = None,
    ) -> None:
        """Move `belief` to the last of `rows`, which have passed the checks, are later than it, and are in one tick.

        A silence before them is filled by dead reckoning, and takes one step of the filter for each of its ticks.
        `read_w` is the power used as it was read, before the checks. They blame a sensor for speed without power, which
        is also how a spun wheel or a trailer shows.
        """
        belief.last_row[0] = min(belief.time_s, rows.time_s[0] - _INSTANT_S)
        is_full = self._is_full(belief)
        filled, guessed = fill_gaps(belief.progress.as_driven(self.case), belief, rows, is_full, self._locator)
        table = filled.table
        used_w = filled.volts * filled.amps + filled.solar_w
        if read_w is not None:
            used_w[-len(rows) :] = read_w
        ticks = [tick_end_s(self.case.calendar, time_s) for time_s in filled.time_s[1:].tolist()]
        ends = np.flatnonzero(np.diff(ticks, append=np.inf)) + 1
        for first, last in pairwise([0, *ends]):
            step = slice(first, last + 1)
            self._step(belief, Readings.of_table(table[step]), guessed[step], used_w[step], outlook, is_speed_in_doubt)

        speedometer_was_used = rows.speed == filled.speed[-len(rows) :]
        belief.recent.speed = float(rows.speed[speedometer_was_used][-1]) if speedometer_was_used.any() else None
        for sensor, is_known in (
            ("speed", ~guessed[-len(rows) :]),
            ("speedometer", speedometer_was_used),
            ("voltage", np.isfinite(rows.volts)),
            ("current", np.isfinite(rows.amps)),
        ):
            if is_known.any():
                belief.heard_s[sensor] = float(rows.time_s[is_known][-1])

    def _step(
        self, belief: Belief, rows: Readings, guessed: Mask, used_w: Array, outlook: Outlook, is_speed_in_doubt: bool
    ) -> None:
        """Run the filter once. `rows` begin with the belief's last row; `guessed` marks speeds that no sensor gave."""
        car = self.case.car
        ekf = belief.ekf

        # The position comes first, since the slope and the forecast depend on it.
        read_speed = rows.speed
        rows, distance_m = position.predict_position(self.case, belief, rows, guessed, used_w)
        gps.update_from_gps(self.case, belief, rows, distance_m, self._locator)
        # A spun wheel, or a car in its trailer, is not what the models of the load and the array describe.
        is_carried = belief.progress.ride is not None or belief.gps.is_towed
        is_modelled = not is_carried and bool((rows.speed == read_speed).all())
        is_modelled &= not wheels.watch_for_a_ride(self.case, belief, rows, distance_m, used_w)
        # The other states are predicted after that, because the weather's errors fade with the distance driven.
        route_m = belief.progress.as_driven(self.case).on_the_route(distance_m[-1:])
        expected_errors = outlook.expect_errors(route_m, rows.time_s[-1:])[0]
        belief.weather_noise.forget(rows.time_s[-1] - rows.time_s[0])
        ekf.noise_scale = belief.weather_noise.scale(expected_errors)
        if not belief.heard_s:  # The belief on the start line was made without the outlook.
            for name in ("sky", "wind", "gust", "ocv_error"):
                ekf.reset_to_prior(name)
        ekf.predict(rows.time_s[-1] - rows.time_s[0], max(distance_m[-1] - distance_m[0], 0.0))
        belief.last_row = rows.table[-1]
        gps.undo_jump_at_a_stop(self.case, belief)
        spans = Spans.of(outlook, belief, rows, distance_m)

        # Sensors of the weather come next, so that the power models are linearised about the corrected weather.
        load.update_from_anemometer(ekf, spans)
        sun.update_from_pyranometer(ekf, spans)
        load_power = load.model_load(car, ekf, spans)
        array_power = sun.model_array_power(ekf, spans)

        # Predict the SoC, then update with the pack's power, the array's power and the voltage.
        was_full = self._is_full(belief)
        if not was_full:
            spans = replace(spans, solar_w=sun.drop_dead_array_readings(spans, array_power, load_power))
        amps, soc_change_since = charge.count_coulombs(
            car, self.find_pack(belief), belief, spans, load_power, array_power
        )
        may_be_curtailed = (was_full or self._is_full(belief)) and not (amps > _DISCHARGING_A).all()
        if is_modelled and not may_be_curtailed:
            load.update_from_power_balance(car, ekf, spans, load_power, has_speed=~(guessed[1:] | is_speed_in_doubt))
            sun.update_from_array_power(ekf, spans, array_power)
            sun.watch_for_a_drop(belief, spans)
            _learn_weather_noise(belief, spans, expected_errors)
        charge.watch_for_a_jump(car.battery, self.find_pack(belief), belief, rows)
        charge.update_from_voltage(car.battery, self.find_pack(belief), belief, spans, amps, soc_change_since)

        _record_recent_means(belief, spans)
        if belief.progress.finished_s is None:
            self._add_to_totals(belief, spans, amps, array_power)

    def _is_full(self, belief: Belief) -> bool:
        return belief.soc > self.find_pack(belief).full_soc - _NEARLY_FULL

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.case.weather.road)  # This road has no loops in it.

    def _add_to_totals(self, belief: Belief, spans: Spans, amps: Array, array_power: ModelledPower) -> None:
        ekf = belief.ekf
        solar_w = np.where(np.isnan(spans.solar_w), array_power.watts, spans.solar_w) * (1 - ekf["array_loss"])
        volts = np.where(np.isnan(spans.volts), self.find_pack(belief).ocv(np.array(belief.soc)), spans.volts)
        case_car_w = load.load_w(self.case.car, spans)
        learned_car_w = load.load_w(self.case.car, spans, ekf["drag"], ekf["rolling"])
        # No sensor measures a charger, so while one may be plugged in, the model gives the power used.
        used_w = np.where(spans.grid_w > 0, case_car_w, volts * amps + solar_w)
        belief.totals.sun_j += float(solar_w @ spans.seconds)
        belief.totals.used_j += float(used_w @ spans.seconds)
        belief.totals.book_j += float(case_car_w @ spans.seconds)
        belief.totals.car_j += float(learned_car_w @ spans.seconds)


def _learn_weather_noise(belief: Belief, spans: Spans, expected_errors: Array) -> None:
    has_sun = np.isfinite(spans.solar_w)
    driving_s = spans.seconds * (spans.speed > 0)
    belief.weather_noise.learn(
        belief.ekf,
        expected_errors,
        sun_s=float(driving_s @ has_sun),
        load_s=float(driving_s @ np.isfinite(spans.solar_w + spans.amps + spans.volts)),
        halt_s=float(spans.seconds @ (has_sun & (spans.forecast_tilted_w > sun.LEAST_LIGHT_W))),
    )


def _record_recent_means(belief: Belief, spans: Spans) -> None:
    forecast_wind = spans.mean(spans.forecast_headwind)
    is_wind_observed = spans.speed.any() and np.isfinite(spans.amps + spans.solar_w).any()
    belief.recent = RecentMeans(
        sun_w=spans.mean_of_known(spans.solar_w),
        forecast_sun_w=spans.mean(spans.forecast_sun_w),
        headwind=forecast_wind + belief.ekf["wind"] + belief.ekf["gust"] if is_wind_observed else None,
        forecast_headwind=forecast_wind,
    )
    if belief.recent.sun_w is not None:
        belief.heard_s["array"] = belief.time_s
    if (spans.speed > _CRUISING).all():
        belief.cruise = spans.mean(spans.speed)
