"""Exit 2 names the file, the key or row, and the mend. Exit 3 names what binds, and how far the car gets."""

from pathlib import Path

import pytest

from strategy import NoLegalPlan, plan
from tests.toy import daylight, write_case


def refused(run, *words):
    done = run(*words, "--out", "out")
    assert (done.code, done.out) == (2, "")
    assert len(done.err.strip().splitlines()) == 1
    assert not Path("out").exists()
    return done.err


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("car.mass_kg=nan", "car.mass_kg: is not a number"),
        ("car.mass_kg=inf", "car.mass_kg"),
        ("car.mass_kg=-5", "car.mass_kg: should be greater than 0"),
        ("car.mass_kg=true", "car.mass_kg: should be a valid number"),
        ("car.mas_kg=5", "Did you mean 'mass_kg'?"),
        ("car.battery.cell.capacity=5", "Did you mean 'capacity_ah'?"),
        ("cra.mass_kg=5", "Did you mean 'car'?"),
        ("plan.start_soc=80", "not a percentage"),
        ("plan.start_soc=0.05", "below the floor"),
        ("plan.day_end_soc={9=0.5}", "only 3 days"),
        ("plan.segment_km=0.01", "limit of 20000 segments"),
        ("car.battery.cell.ocv_v=[100, 90]", "empty to full"),
        ("car.battery.cell.ocv_soc=[0, 0.5, 1]", "one for each"),
        ("car.battery.protection.under_v=80", "Give both"),
        ('race.stops=[{name="Far", km=400, minutes=5}]', "race.stops.0.km: 'Far' at km 400 is off the route"),
        ('race.stops=[{name="A", km=4, minutes=5, closes="teatime"}]', "day 2 10:40"),
        ("race.timezone=Mars/Olympus", "not a time zone"),
        ('race.drive_hours=["17:00", "08:00"]', "must open before it closes"),
        ("race.finish_km=400", "off the route"),
        ("race.start=2027-08-22T18:00:00", "after that day's close"),
        ("format=2", "format"),
    ],
)
def test_a_bad_key(run, tmp_path, setting, words):
    message = refused(run, "plan", write_case(tmp_path), "--set", setting)
    assert "toy.toml" in message
    assert words in message


def test_the_error_names_the_file_that_set_the_key(run, tmp_path):
    Path("ours.toml").write_text('[car]\nuse = "challenger"\nmass_kg = -1\n')
    assert "ours.toml: car.mass_kg" in refused(run, "plan", "--set", "car.use=ours.toml")


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("route.csv", "\n10.0,", "\nNaN,", "route.csv: row 4: distance_km is 'NaN'"),
        ("route.csv", "\n10.0,", "\n1.0,", "row 4: distance_km is '1.0', less than in the row before"),
        ("route.csv", "\n10.0,", "\n#DIV/0!,", "row 4: distance_km is '#DIV/0!'"),
        ("route.csv", "latitude", "north", "The sun needs coordinates"),
        ("route.csv", "elevation_m", "elevation (cubits)", "route.units.elevation_m"),
        ("weather.csv", ",500.0,", ",sunny,", "weather.csv: row 2: ghi is 'sunny'"),
        ("weather.csv", ",101325,", ",1013,", "unit in the heading"),
        ("weather.csv", "+09:30", "", "weather.timezone"),
        ("toy.toml", "[car]", "[car", "toy.toml: is not valid TOML"),
        ("toy.toml", "format = 1", "format = 7", "Upgrade"),
        ("toy.toml", "[car]", '[car]\nuse = "toy.toml"', "using itself"),
        ("toy.toml", "[car]", '[car]\nuse = "chalenger"', "Did you mean 'challenger'?"),
        ("toy.toml", '"route.csv"', '"gone.csv"', "gone.csv: no such file"),
    ],
)
def test_a_bad_file(run, tmp_path, file, old, new, words):
    case = write_case(tmp_path)
    Path(file).write_text(Path(file).read_text().replace(old, new, 1))
    assert words in refused(run, "plan", case)


@pytest.mark.parametrize("command", [("plan",), ("simulate", "--speed", 60)])
def test_weather_that_does_not_cover_the_race(run, tmp_path, command):
    case = write_case(tmp_path, km=1200, days=1)
    assert "weather.csv: the weather does not cover" in refused(run, *command, case, "--set", "race.days=4")
    assert "change race.start" in refused(run, *command, case, "--set", "race.start=2027-09-01T08:00:00")
    assert "covers km 0 to 1200" in refused(run, *command, "bwsc-2027", "--set", "weather.file=weather.csv")


def test_weather_need_only_reach_the_finish(toy):
    result = plan(toy({"race.days": 9}, days=1))
    assert any("The weather ends" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("end_km,speed_kmh\n100,80\n", "Extend it to the finish"),
        ("end_km,speed_kmh\n200,80\n100,80\n300,80\n", "row 3"),
        ("end_km,speed_kmh\n300,0\n", "row 2: speed_kmh"),
        ("end_km,speed_kmh\n", "no rows"),
        ("", "is empty"),
        ("some words\n", "no row of headings"),
    ],
)
def test_a_bad_plan(run, tmp_path, text, words):
    Path("mine.csv").write_text(text)
    assert words in refused(run, "simulate", write_case(tmp_path), "--plan", "mine.csv")


@pytest.mark.parametrize("options", [(), ("--speed", "nan"), ("--speed", -3), ("--speed", 50, "--plan", "x.csv")])
def test_simulate_needs_one_good_speed_or_plan(run, tmp_path, options):
    assert "speed" in refused(run, "simulate", write_case(tmp_path), *options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "world", "binding", "words", "reached_km"),
    [
        ({"race.days": 1}, {"km": 1000, "limit": 60}, "days", "1 days allowed", 540),
        (
            {"race.stops": [{"name": "Gate", "km": 200, "minutes": 5, "closes": "day 1 09:00"}]},
            {},
            "closing_time",
            "Gate closes on day 1 09:00",
            200,
        ),
        ({"plan.day_end_soc": {1: 0.2}}, {"km": 1000, "limit": 60}, "day_end_soc", "20% for day 1", 540),
        (
            {"plan.day_end_soc": {1: 0.9}, "plan.start_soc": 0.3},
            {"km": 1000, "ghi": 200},
            "day_end_soc",
            "at most about",
            None,
        ),
        ({"plan.min_speed_kmh": 60}, {"km": 1000, "ghi": 0}, "floor", "plan.min_speed_kmh = 60", 565),
        ({"car.drive.max_power_w": 100}, {}, "drive_power", "power limit", 0),
        ({"plan.finish_soc": 0.9}, {"ghi": 0}, "finish_soc", "plan.finish_soc", 300),
    ],
)
def test_an_impossible_race(toy, keys, world, binding, words, reached_km):
    with pytest.raises(NoLegalPlan) as refusal:
        plan(toy(keys, **world))
    assert refusal.value.binding == binding
    assert words in str(refusal.value)
    assert f"km {refusal.value.reached_km:.0f} of" in str(refusal.value)
    assert reached_km is None or refusal.value.reached_km == pytest.approx(reached_km, abs=20)


@pytest.mark.slow
def test_json_stays_json_on_failure(run, tmp_path):
    case = write_case(tmp_path, km=1500, ghi=daylight)
    assert run("plan", case, "--json", "--set", "race.days=1").json["binding"] == "days"
    assert run("plan", case, "--json", "--set", "race.days=0").json["status"] == "bad_input"


def test_a_failure_in_json_has_its_code_and_fields(run, tmp_path):
    failure = run(
        "replan", write_case(tmp_path), "--miles", "9000", "--time", "day 1 10:00", "--soc", "0.5", "--json"
    ).json
    assert (failure["status"], failure["code"]) == ("bad_input", "km_off_route")
    assert failure["fields"]["km"] == pytest.approx(14484.1, abs=0.1)
    assert failure["message"].startswith("--miles 9000: is not on the way to the finish.")


def test_backticks_in_what_the_user_wrote_are_not_taken_for_an_argument(run, tmp_path):
    assert "'`km`' is not a time" in refused(
        run, "replan", write_case(tmp_path), "--km", "9", "--time", "`km`", "--soc", "1"
    )


def test_a_summary_has_the_code_and_fields_of_each_warning(run, tmp_path):
    where = ("--km", "9", "--time", "day 1 10:00", "--volts", "100")
    summary = run("replan", write_case(tmp_path), *where, "--set", "car.battery.cell.ocv_v=[80, 120]", "--json").json
    assert [detail["message"] for detail in summary["warning_details"]] == summary["warnings"]
    assert [one["fields"]["volts"] for one in summary["warning_details"] if one["code"] == "soc_from_volts"] == [100]


@pytest.mark.slow
def test_a_batch_keeps_its_jobs_messages_with_flags_and_its_warnings_with_codes(run, tmp_path):
    write_case(tmp_path)
    Path("sweep.toml").write_text('format = 1\ncase = "toy.toml"\n[sweep]\n"race.finish_km" = [100, 50]\n')
    where = ("--miles", "40", "--time", "day 1 10:00", "--volts", "100", "--set", "car.battery.cell.ocv_v=[80, 120]")
    for computed in (2, 1):  # The second time, the job that finished comes from the folder.
        summary = run("batch", "sweep.toml", *where, "--workers", "1", "--out", "out", "--json").json
        assert summary["computed"] == computed
        assert "soc_from_volts" in [warning["code"] for warning in summary["warning_details"]]
        assert summary["rows"][1]["message"].startswith("--miles 40: is not on the way to the finish.")
    assert "`" not in Path("out/summary.json").read_text()
