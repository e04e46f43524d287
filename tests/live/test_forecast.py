"""The forecast: what is learned of the array, `Live.predict`, the view's bands, and the reserve."""

import numpy as np
import pandas as pd
import pytest
from pvlib.solarposition import get_solarposition

import strategy
from benchmarks.forecast import compare_with_truth, predict_wakayama
from benchmarks.rehearsed import rehearse
from strategy.errors import InputError
from strategy.live.controller.reserve import size_reserves
from strategy.live.controller.situation import Situation
from strategy.live.handover import read_handover
from strategy.live.views.forecast_alerts import find_array_alerts
from strategy.race.ambient import Ambient, Posture
from strategy.telemetry.estimator.ekf import to_row
from strategy.telemetry.estimator.outlook import Outlook, build_believed_case
from tests.conftest import SHARED, needs_shared
from tests.live.driving import STOP, at, between, rows
from tests.toy import PACK_WH, cruise_w, write_case


@pytest.fixture
def no_advice(monkeypatch):
    monkeypatch.setattr("strategy.live.controller.adviser.Adviser.current", lambda _: None)


def ahead(*points):
    """Rows from pairs of minutes and km/h."""
    return pd.DataFrame({"time": [at(minute) for minute, _ in points], "speed_kmh": [kmh for _, kmh in points]})


def test_predict_agrees_with_a_balance_by_hand_and_changes_nothing(start, no_advice):
    live = start()
    frame = rows((30, 90))
    live.feed(frame)
    before = live.belief()
    found = live.predict(ahead((30, 90), (90, 90), (90.01, 0), (120, 0)))
    after_driving = frame.true_soc.iloc[-1] - (cruise_w(90) - 500) / PACK_WH
    assert list(found.columns) == ["time", "soc", "soc_low", "soc_high"]
    assert found.soc.to_numpy()[[1, 3]] == pytest.approx([after_driving, after_driving + 250 / PACK_WH], abs=0.008)
    assert (found.soc_low < found.soc).all() and (found.soc < found.soc_high).all()
    assert np.diff((found.soc_high - found.soc_low)[:2]) > 0.01
    assert np.array_equal(live.belief().ekf.covariance, before.ekf.covariance)


def test_predict_keeps_the_rows_order_and_does_not_depend_on_their_spacing(start):
    live = start()
    dense = ahead(*((minute, 85.0) for minute in range(1, 241)))
    dense.loc[[50, 51], "speed_kmh"] = np.nan, 255
    whole = live.predict(dense).iloc[[239, 119, 239]]
    sparse = live.predict(dense.iloc[[239, 119, 239]])
    pd.testing.assert_frame_equal(sparse, whole, atol=1e-6)
    assert len(live.predict(dense[:0])) == 0


def test_a_full_pack_has_no_band_above_it_and_an_empty_one_none_below(start):
    live = start()
    parked = live.predict(ahead((240, 0))).iloc[-1]
    assert (parked.soc_low, parked.soc, parked.soc_high) == pytest.approx((1, 1, 1))
    flat_out = live.predict(ahead((150, 150))).iloc[-1]
    assert (flat_out.soc_low, flat_out.soc, flat_out.soc_high) == (0, 0, 0)


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        (ahead((60, 80)).drop(columns="speed_kmh"), "frame_lacks_column"),
        (ahead((60, 80)).assign(time="teatime"), "future_time_unreadable"),
        (ahead((-5, 80), (60, 80)), "future_time_has_passed"),
        (ahead((60 * 24 * 9, 80)), "future_time_after_race"),
        (ahead((60, -80)), "future_speeds_unusable"),
    ],
)
def test_predict_names_what_is_wrong_with_a_frame(start, frame, code):
    with pytest.raises(InputError) as caught:
        start().predict(frame)
    assert caught.value.code == code


@pytest.mark.slow
def test_a_weak_array_with_a_shape_is_learned_in_a_day_and_reaches_the_planner(tmp_path, no_advice):
    """The true array gives 85% with the sun overhead, and loses more the lower the sun is."""
    case = strategy.load_case(write_case(tmp_path, km=1200), {"weather.source": "clear-sky"})
    minute = np.arange(1, 541.0)

    def sun_w(ambient, day):
        time_s = at(0).timestamp() + 60 * minute + 86400 * day
        return ambient.sample(Posture.DRIVING, 1000 * (minute + 540 * day), time_s, (0 * minute, 0 * minute - 1))[0]

    def true_w(day):
        times = at(1440 * day) + pd.to_timedelta(minute, unit="min")
        elevation = get_solarposition(times, -12.5 - (minute + 540 * day) / 110.6, 131).elevation.to_numpy()
        return sun_w(Ambient(case.weather, case.car.array), day) * 0.85 * (0.5 + 0.5 * np.sin(np.radians(elevation)))

    with strategy.Live(case, tmp_path / "live") as live:
        live.feed(rows((540, 60), step_s=60, sun_w=lambda _: true_w(0), load=2.0, soc=0.9))
        believed = build_believed_case(live.outlook(), live.belief())
    handed_over = strategy.load_case(case.path, read_handover(case, tmp_path / "live").overrides)
    for array in (believed.car.array, handed_over.car.array):
        planned_w = sun_w(Ambient(case.weather, array), 1)
        assert planned_w.sum() == pytest.approx(true_w(1).sum(), rel=0.04)
        assert planned_w[[30, 270, 510]] == pytest.approx(true_w(1)[[30, 270, 510]], rel=0.08)


@pytest.mark.slow
def test_a_drop_that_stays_is_asked_about_and_the_band_covers_a_dead_string(start, no_advice):
    frame = rows((300, 70), sun_w=lambda minute: np.where(minute > 92, 350.0, 500.0))
    live = start()
    live.feed(between(frame, 0, 107))
    (alert,) = find_array_alerts(live.case, live.belief())
    assert alert.text.fields["share"] == pytest.approx(0.3, abs=0.05)
    assert live.predict(between(frame, 107, 300)).soc_low.iloc[-1] < frame.true_soc.iloc[-1]
    live.tell(alert.offers[0].note)
    assert live.predict(between(frame, 107, 300)).soc.iloc[-1] == pytest.approx(frame.true_soc.iloc[-1], abs=0.03)
    assert not list(find_array_alerts(live.case, live.belief()))


@pytest.mark.parametrize(("share", "asked"), [(0.55, [0.45]), (1.0, [])])
def test_a_drop_at_a_stop_is_asked_about_but_the_end_of_its_tilt_is_not(start, no_advice, share, asked):
    def sun_w(minute):
        return 500 * np.where((minute > 30) & (minute <= 60), 1.3, 1) * np.where(minute > 43, share, 1)

    frame = rows((30, 70), (30, 0), (20, 70), sun_w=sun_w, soc=0.6)
    live = start({"plan.start_soc": 0.6})
    for minute in (58, 65, 80):
        live.feed(between(frame, 0, minute))
        shares = [alert.text.fields["share"] for alert in find_array_alerts(live.case, live.belief())]
        assert shares == pytest.approx(asked, abs=0.05)


@pytest.mark.parametrize(
    "sun_w",
    [
        lambda minute: np.where((minute > 32) & (minute < 53), 300.0, 500.0),
        lambda minute: np.where(minute > 42, 300 + 120 * np.sin(minute / 3), 500.0),
        lambda minute: 500 - 4 * minute,
    ],
    ids=["it passes", "it is ragged", "it thickens"],
)
def test_a_cloud_is_not_asked_about(start, no_advice, sun_w):
    live = start()
    live.feed(rows((60, 80), sun_w=sun_w))
    assert not list(find_array_alerts(live.case, live.belief()))


@pytest.mark.slow
def test_the_planner_learns_that_a_crew_does_not_tilt_at_stops(tmp_path, no_advice):
    stops = [{"name": f"Stop {number}", "km": 30 * number, "minutes": 20} for number in range(1, 5)]
    keys = {"weather.source": "clear-sky", "car.array.max_tilt_deg": 70, "race.stops": stops}
    case = strategy.load_case(write_case(tmp_path), keys)
    ambient = Ambient(case.weather, case.car.array)
    frame = rows(*[(20, 90), (20, 0)] * 3, soc=0.5)
    time_s = np.array([time.timestamp() for time in frame.time])
    for posture, tilts in ((Posture.FLAT, False), (Posture.TILTED, True)):
        postures = np.where(frame.speed_kmh > 0, Posture.DRIVING, posture)
        sun_w = ambient.sample(postures, frame.distance_km.to_numpy() * 1000, time_s)[0]
        with strategy.Live(case.with_plan(start_soc=0.5), tmp_path / posture.name) as live:
            live.feed(frame.assign(solar_w=sun_w, battery_a=(cruise_w(frame.speed_kmh) - sun_w) / 100, battery_v=100.0))
            assert build_believed_case(live.outlook(), live.belief()).stops[-1].may_tilt == tilts


@pytest.mark.slow
def test_wind_that_was_seen_widens_the_band_and_the_reserve(start, no_advice):
    def measure(headwind):
        live = start()
        live.feed(rows((180, 75), headwind=headwind))
        belief = live.belief()
        band = live.predict(ahead((300, 75))).iloc[-1]
        left = Situation(live.outlook(), belief).left
        reserves = size_reserves(left, belief, live.outlook())
        assert reserves.reserve.soc[-1] == 0
        return belief.weather_noise.wind.value, band.soc_high - band.soc_low, reserves.at_the_line

    calm = measure(0.0)
    gusty = measure(lambda minute: 4 * np.sin(minute / 15))
    assert calm[0] < 1 < gusty[0]
    assert all(np.greater(gusty, calm))


def test_a_calm_that_was_seen_counts_for_less_as_time_passes(start, no_advice):
    live = start()
    live.feed(rows((120, 75), step_s=60))
    noise = live.belief().weather_noise
    now, tomorrow, next_week = noise.wind.value_after(np.array([0, 1, 7]) * 86400.0)
    assert now < tomorrow < next_week == pytest.approx(1, abs=0.01)
    noise.forget(86400.0)
    assert noise.wind.value == pytest.approx(tomorrow)


def test_the_wind_is_less_sure_where_the_climates_is():
    """In August the trade wind at Tennant Creek is steady, and the wind at Coober Pedy comes from any side."""
    case = strategy.load_case("bwsc-2027")
    expected = Outlook(case, case.weather).expect_errors(np.array([990e3, 2180e3]), np.full(2, case.start.time_s))
    north, south = expected @ to_row({"wind": 1.0})
    assert south > 2 * north


@pytest.mark.slow
def test_the_bands_lie_round_the_plan_and_breakdowns_make_them_later(start):
    keys = STOP | {"race.drive_hours": ["08:00", "11:00"], "race.days": 2}
    live = start(keys)
    live.feed(rows((20, 90)))
    view = live.view()
    bands = view.bands
    assert live.view().bands is bands
    assert bands.evening_soc.low < bands.evening_soc.middle == pytest.approx(view.camp.end_soc)
    arrival = bands.arrivals[view.next_stop.stop_id]
    assert arrival.low < arrival.middle == view.next_stop.arrival_time < arrival.high
    assert bands.finish.low < bands.finish.middle == view.finish_time < bands.finish.high
    assert bands.finish.high - bands.finish.low > arrival.high - arrival.low

    unreliable = start(keys | {"race.breakdowns": {"halts_per_hour": 0.5, "mean_minutes": 20}})
    unreliable.feed(rows((20, 90)))
    (late,) = unreliable.view().bands.arrivals.values()
    assert late.high - late.middle > 2 * (arrival.high - arrival.middle)


@pytest.mark.slow
@pytest.mark.parametrize("latitude", [-12.5, 40.0])  # The second road has no climate figures.
def test_typical_weather_fills_in_after_a_short_forecast(tmp_path, latitude):
    path = write_case(tmp_path, km=1000, days=1)
    route = pd.read_csv(tmp_path / "route.csv")
    route.assign(latitude=route.latitude + 12.5 + latitude).to_csv(tmp_path / "route.csv", index=False)
    with strategy.Live(strategy.load_case(path, {"race.days": 3}), tmp_path / "live") as live:
        result = live.feed(between(rows((10, 70)), 0, 10))
        assert result.status == "finished"
        assert "forecast_ends_in_race" in [alert.text.code for alert in live.view().alerts]
        (tmp_path / "new").mkdir()
        live.forecast(write_case(tmp_path / "new", km=1000, days=3).with_name("weather.csv"))
        assert "forecast" not in [alert.kind for alert in live.view().alerts]


@pytest.mark.slow
def test_the_bands_hold_most_of_a_short_rehearsal(tmp_path):
    stops = [{"name": f"Stop at {km}", "km": km, "minutes": 30} for km in (300, 600, 800)]
    keys = {"race.finish_km": 900, "race.days": 2, "race.stops": stops, "race.slow_zones": [], "plan.segment_km": 25}
    case = strategy.load_case("bwsc-2027", keys)
    found = list(compare_with_truth(rehearse(case, 201, tmp_path, fed_every_s=3600)))
    assert len({name for name, *_ in found}) == 5
    assert np.mean([low <= truth <= high for _, low, truth, high in found]) >= 0.5


def measure_soc_lost_on_day_2():
    """At 11:20 the array's power fell by nearly a quarter within 30 s, and stayed down. The pack holds 3011 Wh."""
    log = pd.read_csv(SHARED / "data/telemetry/bwsc-2025-day2.csv", index_col="time")
    solar_w = log["Solar_Watt[W]"].set_axis(pd.to_timedelta(log.index)).resample("1min").median().ffill()
    lost_for_each_watt = solar_w["11:17:00":"11:19:00"].mean() / solar_w["11:21:00":"11:23:00"].mean() - 1
    return solar_w["11:21:00":"17:00:00"].sum() / 60 * lost_for_each_watt / 3011


@pytest.mark.slow
@needs_shared
def test_wakayamas_evenings(tmp_path, no_advice):
    """Nothing at 10:00 on day 2 foretold the array's fault, so that prediction is compared with a day without it."""
    for day, hour, predicted, logged_soc in predict_wakayama(SHARED, tmp_path):
        soc = logged_soc + (measure_soc_lost_on_day_2() if (day, hour) == (2, "10:00") else 0.0)
        if day > 1:
            assert predicted.soc_low < soc < predicted.soc_high
            assert predicted.soc == pytest.approx(soc, abs=0.12)
