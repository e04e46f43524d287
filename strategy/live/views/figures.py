"""The figures of a `View`, from the journal's beliefs."""

from strategy.case.case import Case
from strategy.live.storage.expectation import Expectations
from strategy.live.storage.journal import Point
from strategy.live.views.view import Activity, Learned, Sample
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import build_learned_car
from strategy.units import KM, KMH

_BAND_SDS = 2.0


def build_sample(case: Case, point: Point, expectations: Expectations) -> Sample:
    expected = expectations.at(point.time_s)
    return Sample(
        time=case.calendar.moment(point.time_s),
        km=(point.distance_m if case.layout else min(point.distance_m, case.finish_m)) / KM,
        soc=point.soc,
        soc_low=max(point.soc - _BAND_SDS * point.soc_sd, 0.0),
        soc_high=min(point.soc + _BAND_SDS * point.soc_sd, 1.0),
        plan_soc=expected.at(point.time_s, expected.soc) if expected else None,
        plan_km=expected.at(point.time_s, expected.distance_m) / KM if expected else None,
        speed_kmh=None if point.speed is None else point.speed / KMH,
        sun_w=point.sun_w,
        forecast_sun_w=point.forecast_sun_w,
        headwind_ms=point.headwind,
        forecast_headwind_ms=point.forecast_headwind,
    )


def name_activity(left: Case, belief: Belief) -> Activity:
    calendar, time_s = left.calendar, belief.time_s
    if belief.progress.finished_s is not None:
        return "finished"
    if time_s > left.deadline_s:
        return "out of days"
    if time_s <= calendar.start_s:
        return "before the start"
    if left.start.speed:
        return "driving"
    if time_s >= calendar.closes(calendar.day_of(time_s)):
        return "in camp"
    return "standing" if left.start.stop_left_s is None else "at a stop"


def list_learned(case: Case, belief: Belief) -> list[Learned]:
    ekf, book = belief.ekf, case.car
    car = build_learned_car(book, ekf)
    cell, book_cell = car.battery.cell, book.battery.cell
    book_parked_w = book.aux_w if book.parked_aux_w is None else book.parked_aux_w

    def scaled(key: str, name: str, value: float, case_value: float) -> Learned:
        return Learned(key, value, value * ekf.sd(name) / ekf[name], case_value)

    return [
        scaled("car.cda_m2", "drag", car.cda_m2, book.cda_m2),
        scaled("car.crr", "rolling", car.crr, book.crr),
        Learned("car.parked_aux_w", car.parked_aux_w or 0.0, ekf.sd("parked_load"), book_parked_w),
        scaled("car.array.efficiency", "array", car.array.efficiency, book.array.efficiency),
        scaled("car.array.tilted_yield", "tilt", car.array.tilted_yield, book.array.tilted_yield),
        scaled("car.battery.cell.capacity_ah", "soc_gain", cell.capacity_ah, book_cell.capacity_ah),
    ]
