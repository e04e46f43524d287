from pathlib import Path

import pytest

from strategy import load_case, plan, simulate
from strategy.car.pack import Pack
from strategy.files.bundled import list_bundled
from strategy.files.document import parse_overrides
from tests.toy import write_case


def test_use_layers_tables_and_paths_follow_the_file_that_names_them(tmp_path):
    (tmp_path / "shared").mkdir()
    write_case(tmp_path / "shared")
    Path("shared/pack.toml").write_text("parallel = 3\nuse = 'challenger'\n")
    Path("mine.toml").write_text(
        "format = 1\nuse = 'shared/toy.toml'\n[car]\nmass_kg = 111\n"
        "[car.battery]\nuse = 'shared/pack.toml'\nseries = 7\n"
    )
    case = load_case("mine.toml")
    assert (case.car.mass_kg, case.car.cda_m2, case.finish_m) == (111, 0.1, 300_000)
    assert (case.car.battery.series, case.car.battery.parallel, case.car.battery.cell.capacity_ah) == (7, 3, 4.945)


def test_overrides():
    settings = ["car.use=solelhada", "car.name=Our car", "race.stops.1.minutes=10", "plan.day_end_soc.2=0.5"]
    case = load_case("bwsc-2027", parse_overrides(settings))
    assert (case.car.name, case.car.cda_m2, case.car.drive.motor) == ("Our car", 0.17, None)
    assert (case.stops[1].duration_s, case.targets) == (600 + 198, {2: 0.5})
    assert load_case().stops[1].duration_s == 1800 + 198


def test_a_stop_may_be_a_place_on_the_route():
    assert (
        load_case("bwsc-2027", {"race.stops": [{"name": "alice springs", "minutes": 5}]}).stops[0].distance_m
        == 1493_500
    )


@pytest.mark.parametrize("race", list_bundled("race"))
@pytest.mark.parametrize("car", list_bundled("car"))
def test_every_bundled_car_loads_in_every_bundled_race(car, race):
    case = load_case(race if race in list_bundled("case") else "desert-rose-1999", {"car.use": car, "race.use": race})
    assert case.car.inertia_factor >= 1
    assert case.car.array.reflection_loss
    assert 0.05 <= case.floor <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("car", ["solelhada", "solelhada-chopper"])
def test_solelhada_finishes_in_1999s_race(car):
    result = plan(load_case("desert-rose-1999", {"car.use": car, "plan.day_end_soc": None}))
    assert 60 < result.summary["average_speed_kmh"] < 75


def test_desert_rose_follows_kennedys_strategy():
    result = plan(load_case("desert-rose-1999"))
    assert result.summary["day_end_soc"][0] == pytest.approx(0.4, abs=0.002)
    assert result.summary["finish_soc"] < 0.002
    assert result.trace.soc[result.trace.time < result.days.start_time.iloc[-1]].min() >= 0.094


@pytest.mark.parametrize(("car", "speed_kmh"), [("desert-rose", 78), ("solelhada", 60)])
def test_the_papers_cars_draw_a_kilowatt_where_their_papers_say(tmp_path, car, speed_kmh):
    write_case(tmp_path, km=50)
    keys = {"car.use": car, "route.file": "route.csv", "weather.use": "clear-sky", "race.finish_km": 50}
    trace = simulate(
        load_case("bwsc-2027", keys | {"race.stops": [], "race.speed_limits": []}), speed_kmh=speed_kmh
    ).trace
    assert trace.drive_w.iloc[-1] + trace.aux_w.iloc[-1] == pytest.approx(1000, rel=0.02)


def test_the_challengers_pack_is_within_the_2027_limit():
    assert 10.5e6 < Pack(load_case().car.battery).energy_j(1.0) <= 11e6


def test_desert_rose_stores_kennedys_charge_in_a_clear_night():
    case = load_case("desert-rose-1999", {"weather.use": "clear-sky", "plan.day_end_soc": {1: 0.4, 2: 0.4, 3: 0.4}})
    days, pack = plan(case).days, Pack(case.car.battery)
    stored_wh = [(pack.energy_j(dawn) - pack.energy_j(0.4)) / 3600 for dawn in days.start_soc[1:4]]
    assert sum(stored_wh) / 3 == pytest.approx(2200, rel=0.05)


def test_setting_use_replaces_a_table_that_is_written_out(toy):
    case = toy({"car.battery.use": "desert-rose", "car.use": "challenger", "weather.use": "clear-sky"})
    assert case.car.battery == load_case("desert-rose-1999").car.battery
    assert case.car.cda_m2 == load_case("bwsc-2027").car.cda_m2
    assert (case.spec.weather.source, case.spec.weather.file) == ("clear-sky", None)
