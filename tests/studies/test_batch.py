import json
import os
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

from strategy import load_case, plan
from strategy.files.bundled import DATA
from tests.conftest import COMMAND
from tests.toy import write_case

MASSES = list(range(230, 254))
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def write_batch(text, name="batch.toml"):
    Path(name).write_text(f'format = 1\ncase = "toy.toml"\n{text}\n')
    return name


@pytest.fixture(autouse=True)
def toy_case(tmp_path):
    write_case(tmp_path)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """The long sweep's results.csv, from one local run that nothing disturbs."""
    folder = tmp_path_factory.mktemp("unbroken")
    write_case(folder)
    subprocess.run(
        [*COMMAND, "batch", long_sweep(folder / "batch.toml"), "--out", folder / "out"], check=True, capture_output=True
    )
    return (folder / "out/results.csv").read_text()


def long_sweep(name="batch.toml"):
    return write_batch(f'[sweep]\n"car.mass_kg" = {MASSES}', name)


def finished_jobs():
    return {path.name: path.stat().st_mtime_ns for path in Path("out/jobs").glob("*.json")}


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    raise TimeoutError


@pytest.mark.slow
def test_a_sweep_is_crossed_and_a_rerun_does_only_what_changed(run):
    batch = write_batch('[sweep]\n"car.cda_m2" = [0.1, 0.12]\nweather.sun_scale = [1.0, 0.5]')
    first = run("batch", batch, "--out", "out", "--json")
    table = pd.read_csv("out/results.csv")
    assert (first.code, first.json["computed"], first.err.count("finished in")) == (0, 4, 4)
    assert table[["car.cda_m2", "weather.sun_scale"]].to_numpy().tolist() == [
        [0.1, 1],
        [0.1, 0.5],
        [0.12, 1],
        [0.12, 0.5],
    ]
    assert table.race_time_h[3] == pytest.approx(
        plan(load_case("toy.toml", {"car.cda_m2": 0.12, "weather.sun_scale": 0.5})).race_time_h
    )

    Path("route.csv").touch()
    next(Path("out/jobs").iterdir()).write_text('{"cut sh')
    write_batch('[sweep]\n"car.cda_m2" = [0.1, 0.12, 0.14]\nweather.sun_scale = [1.0, 0.5]')
    assert run("batch", batch, "--out", "out", "--json").json["computed"] == 3
    write_case(Path(), ghi=600)
    changed = run("batch", batch, "--out", "out", "--json").json
    assert changed["computed"] == 6
    assert "min earlier" in changed["changes"][0]


@pytest.mark.slow
def test_scenarios_and_seeds_replay_the_plan_too(run):
    Path("s.toml").write_text(
        "format = 1\n[scenarios.dull]\nweather.sun_scale = 0.5\n[scenarios.dark]\nrace.days = "
        "1\ncar.max_speed_kmh = 31\n"
    )
    assert run("batch", write_batch('scenarios = "s.toml"\nseeds = 1'), "--out", "out").code == 0
    table = pd.read_csv("out/results.csv", keep_default_na=False)
    assert list(zip(table.scenario, table.seed, strict=True)) == [
        (name, seed) for name in ("", "dull", "dark") for seed in ("", "1")
    ]
    assert (table.keep_first_limit[2], table.status[2], table.status[4]) == ("floor", "finished", "no_legal_plan")


@pytest.mark.slow
def test_bad_jobs_are_recorded_and_the_rest_go_on(run):
    done = run("batch", write_batch('[sweep]\n"car.mass_kg" = [-1, 250, 1e5]'), "--out", "out")
    assert (done.code, pd.read_csv("out/results.csv").status.tolist()) == (
        2,
        ["bad_input", "finished", "no_legal_plan"],
    )
    assert run("batch", write_batch('[sweep]\n"car.mass_kg" = [250, 1e5]'), "--out", "out").code == 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[sweep]\n"car.mas_kg" = [1, 2]', "Did you mean"),
        ('[sweep]\n"car.crr" = 1', "list"),
        ("seed = 3", "Did you mean 'seeds'"),
    ],
)
def test_a_slip_that_spoils_every_job_is_refused_first(run, text, words):
    done = run("batch", write_batch(text), "--out", "out")
    assert (done.code, Path("out").exists()) == (2, False)
    assert "batch.toml" in done.err and words in done.err


FAULTY_WORKER = """
import os, time
from strategy.studies.batch import worker
plan = worker.plan_in_batch
def faulty(case, **options):
    {241: lambda: os._exit(9), 242: lambda: time.sleep(600), 243: lambda: 1 / 0}.get(case.car.mass_kg, lambda: 0)()
    return plan(case, **options)
worker.plan_in_batch = faulty
worker.serve(None)
"""


@pytest.mark.slow
def test_a_job_that_crashes_hangs_or_raises_is_recorded_and_tried_again(run, monkeypatch):
    batch = write_batch('timeout_s = 4\n[sweep]\n"car.mass_kg" = [240, 241, 242, 243, 244]')
    with monkeypatch.context() as patch:
        patch.setattr("strategy.studies.batch.guard.COMMAND", [sys.executable, "-c", FAULTY_WORKER])
        assert run("batch", batch, "--workers", 2, "--out", "out").code == 1
    assert pd.read_csv("out/results.csv").status.tolist() == ["finished", "crashed", "timeout", "failed", "finished"]
    again = run("batch", batch, "--out", "out", "--json")
    assert (again.code, again.json["computed"]) == (0, 3)


@pytest.mark.slow
@posix_only
def test_killed_part_way_it_carries_on_to_the_same_figures(run, unbroken):
    batch = subprocess.Popen(
        [*COMMAND, "batch", long_sweep(), "--workers", "1", "--out", "out"], stderr=subprocess.DEVNULL
    )
    wait_until(lambda: len(finished_jobs()) >= 3)
    batch.send_signal(signal.SIGKILL)
    batch.wait()
    before = finished_jobs()
    assert len(before) < len(MASSES)
    assert run("batch", "batch.toml", "--out", "out", "--json").json["computed"] == len(MASSES) - len(before)
    assert before.items() <= finished_jobs().items()
    assert Path("out/results.csv").read_text() == unbroken


@pytest.mark.slow
def test_a_full_disk_is_a_clear_error_and_loses_nothing_finished(run, monkeypatch, unbroken):
    def fill_up(_):
        if len(finished_jobs()) >= 5:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", fill_up)
        done = run("batch", long_sweep(), "--out", "out")
    assert done.code == 2
    assert "No space left on device" in done.err.splitlines()[-1]
    assert len(list(Path("out/jobs").iterdir())) == 5
    assert run("batch", "batch.toml", "--out", "out", "--json").json["computed"] == len(MASSES) - 5
    assert Path("out/results.csv").read_text() == unbroken


@pytest.mark.slow
def test_two_batches_in_one_folder(unbroken):
    words = [*COMMAND, "batch", long_sweep(), "--workers", "1", "--out", "out"]
    both = [subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for _ in range(2)]
    assert [batch.wait() for batch in both] == [0, 0]
    assert Path("out/results.csv").read_text() == unbroken
    assert len(list(Path("out/jobs").iterdir())) == len(MASSES)


@pytest.mark.slow
@posix_only
def test_on_dask_with_a_worker_killed(tmp_path, unbroken):
    distributed = pytest.importorskip("distributed")
    # The workers start elsewhere, and the batch's paths are relative, so they can read none of its files.
    (elsewhere := tmp_path / "elsewhere").mkdir()

    def dask(*words):
        loopback = (
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            "at.json",
        )
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *loopback],
            cwd=elsewhere,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    cluster = [dask("scheduler", "--port", "0"), *(dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2))]
    try:
        with distributed.Client(scheduler_file=str(elsewhere / "at.json")) as client:
            client.wait_for_workers(2, timeout=120)
            batch = subprocess.Popen(
                [*COMMAND, "batch", long_sweep(), "--scheduler", client.scheduler.address, "--out", "out"],
                stderr=subprocess.DEVNULL,
            )
            wait_until(lambda: len(finished_jobs()) >= 2)
            os.killpg(cluster[1].pid, signal.SIGKILL)
            assert len(finished_jobs()) < len(MASSES)
            assert batch.wait(timeout=240) == 0
            assert len(client.nthreads()) == 1
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    assert Path("out/results.csv").read_text() == unbroken


@pytest.mark.slow
def test_the_nightly_run(run, service):
    Path("s.toml").write_text("format = 1\n[scenarios.dull]\nweather.sun_scale = 0.5\n")
    text = (DATA / "runs/nightly.toml").read_text()
    Path("nightly.toml").write_text(text.replace('"bwsc-2027"', '"toy.toml"').replace('"usual"', '"s.toml"'))

    def night(fails):
        service.faults[:] = [(400, "Out of range")] * fails
        return run("batch", "nightly.toml", "--base-url", service.url, "--out", "out")

    first = night(fails=True)
    assert (first.code, "no forecast" in first.out) == (1, True)
    second = night(fails=False)
    assert second.code == 0
    assert "forecast is fresh" in second.out and "The plan: finishes" in second.out and "dull: " in second.out
    assert Path("out/plan/card.html").exists()
    saved = json.loads(Path("out/forecast.json").read_text())
    Path("out/forecast.json").write_text(
        json.dumps(saved | {"issued": (datetime.now(UTC) - timedelta(hours=24)).isoformat()})
    )
    third = night(fails=True)
    assert third.code == 0
    assert "24.0 h old" in third.out and "Out of range" in third.out and "Nothing has changed" in third.out
