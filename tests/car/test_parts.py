import doctest

import numpy as np
import pandas as pd
import pvlib
import pytest

from strategy import InputError, load_case, simulate
from strategy.car import limits
from strategy.car.array import Optics, Sky, SolarArray
from strategy.car.battery import Cell, find_knee
from strategy.car.drive import Drive, Motor
from tests.toy import cruise_w


@pytest.mark.parametrize(
    ("socs", "volts", "knee"),
    [
        ([0, 0.05, 0.1, 0.2, 0.6, 1], [3.0, 3.35, 3.55, 3.66, 3.86, 4.29], 0.1),
        ([0, 0.04, 0.3, 0.95, 1], [2.5, 3.15, 3.28, 3.35, 3.6], 0.04),
        ([0, 1], [3.0, 4.2], 0.0),
        ([0, 1], [3.7, 3.7], 0.0),
    ],
)
def test_the_knee_is_found_from_the_curve(socs, volts, knee):
    assert find_knee(Cell(capacity_ah=1, ocv_soc=socs, ocv_v=volts)) == knee


def test_the_csiro_motor_at_its_rated_point():
    motor = Motor(
        resistance_ohm=0.0757, torque_nm_per_a=0.39, wheel_radius_m=0.25, spin_loss_w=4.7, spin_loss_rad_s=111
    )
    force, speed = np.array([16.2 / 0.25]), np.array([111 * 0.25])
    assert motor.loss(force, speed) == pytest.approx(44 + 4.7, abs=0.5)
    assert force * speed / Drive(motor=motor).bus_power(force, speed) == pytest.approx(0.974, abs=5e-4)


def test_regeneration_is_capped():
    drive = Drive(regen_efficiency=0.5, max_regen_w=1000)
    assert drive.bus_power(np.array([-20.0, -200.0]), np.array([20.0, 20.0])).tolist() == [-200, -500]


def test_a_hot_array_gives_less():
    array = SolarArray(area_m2=5, efficiency=0.2, tracker_efficiency=0.98, temperature_coefficient=-0.0032)
    cell_c = 35 + 1000 / (25 + 6.84 * 2)
    assert array.power(np.array(1000.0), np.array(35.0), 2.0) == pytest.approx(980 * (1 - 0.0032 * (cell_c - 25)))


def test_a_low_sun_reflects_off_a_flat_array_but_not_a_tilted_one():
    beam = Sky(*(np.array([value]) for value in (800 * np.cos(np.radians(80)), 800.0, 0.0, 80.0)))
    assert Optics.for_sun(beam.zenith, 0, False).poa_irradiance(beam) == pytest.approx(beam.ghi)
    assert Optics.for_sun(beam.zenith, 0, True).poa_irradiance(beam) / beam.ghi == pytest.approx(0.66, abs=0.01)
    assert Optics.for_sun(beam.zenith, 90, True).poa_irradiance(beam) == pytest.approx(800, rel=0.02)


def test_the_sun_is_pvlibs():
    weather = load_case("bwsc-2027", {"weather.use": "clear-sky"}).weather
    latitude, longitude, height = (value[30] for value in weather.road.locate(weather.distance_m))
    times = pd.to_datetime(weather.time_s, unit="s", utc=True)
    expected = pvlib.location.Location(latitude, longitude, altitude=height).get_clearsky(times, linke_turbidity=2.5)
    assert weather.ghi[30] == pytest.approx(expected.ghi.to_numpy(), abs=2)


@pytest.mark.parametrize(("date", "darwin", "adelaide"), [("08-25", 6.37, 3.94), ("10-22", 6.82, 5.96)])
def test_typical_weather_has_the_climates_daily_totals(date, darwin, adelaide):
    weather = load_case("bwsc-2027", {"race.start": f"2027-{date}T08:00:00"}).weather
    daily_kwh = weather.ghi[:, :144].sum(axis=1) / 6000
    assert daily_kwh[[0, -1]] == pytest.approx([darwin, adelaide], rel=0.01)


def test_typical_weather_is_refused_off_its_road(tmp_path):
    (tmp_path / "kansas.csv").write_text("latitude,longitude,elevation_m\n39,-94,300\n39,-95,300\n")
    with pytest.raises(InputError, match="only between Darwin and Adelaide"):
        load_case("bwsc-2027", {"route.file": "kansas.csv", "race.finish_km": 50, "race.stops": []})


@pytest.mark.parametrize(("wind_from", "headwind"), [(180, 3), (0, -3), (90, 0)])
def test_wind_comes_from_its_direction(toy, wind_from, headwind):
    trace = simulate(toy({"weather.wind_factor": 0.6}, km=50, wind=5, wind_from=wind_from), speed_kmh=80).trace
    assert trace.drive_w.iloc[-1] == pytest.approx(cruise_w(80, headwind))


def test_the_example_of_adding_a_limit_runs():
    failed, attempted = doctest.testmod(limits)
    assert attempted and not failed
