"""Invented logs with one fault each, read whole by `telemetry show` and line by line as a growing file.

Without its fault, each ends at km 154.5 with 595 Wh from the pack.
"""

from itertools import pairwise

import pytest

from strategy import Live, load_case
from strategy.case.telemetry import TelemetrySpec
from strategy.report.logs.tables import summarize_log
from strategy.telemetry.expected import Expected
from strategy.telemetry.feeds.growing import GrowingFile
from strategy.telemetry.log import read_logs_in_order
from tests.conftest import SHARED, needs_shared
from tests.live.test_checks import find_alerts

pytestmark = [needs_shared, pytest.mark.slow]
FOLDER = SHARED / "faults/live"
END_KM = 154.5
END_SOC = 0.8 - 595 / 117 / 28  # 28 Ah at about 117 V
# Each file, with the code that must name its fault. None is a fault that is simply read.
NAMED = {
    "good.csv": None,
    "bare-nan.jsonl": None,
    "column-inserted.csv": None,
    "late-tracker.jsonl": None,
    "boot-1970-3-rows.csv": "clock_stepped",
    "one-future-1day.csv": "clock_strayed",
    "local-with-z.csv": "clock_in_another_zone",
    "week-rollover.csv": "clock_rolled_over",
    "frozen-all.csv": "sensor_frozen",
    "frozen-current.csv": "sensor_frozen",
    "gps-frozen.csv": "sensor_frozen",
    "current-no-sign.csv": "sensor_unsigned",
    "speed-255.csv": "sensor_impossible",
}


@pytest.fixture(scope="module")
def case():
    return load_case(FOLDER / "case.toml")


def read_whole(case, path, **keys):
    (log,) = read_logs_in_order([path], TelemetrySpec(**keys), Expected.of(case))
    return log, summarize_log(log, case.calendar.zone)


@pytest.mark.parametrize("name", NAMED)
def test_a_whole_log_is_read_and_its_fault_named(case, name):
    log, summary = read_whole(case, FOLDER / name)
    named = {note.code for note in log.notes if note.code.startswith(("sensor_", "clock_"))}
    assert named == {NAMED[name]} - {None}
    if NAMED[name] is None or NAMED[name].startswith("clock_") or name == "gps-frozen.csv":
        assert summary["end_time"][:16] == "2027-08-22T10:29"
        if name != "late-tracker.jsonl":  # Its first ten minutes lack a tracker, and are left out.
            assert (summary["end_km"], summary["pack_wh"]) == pytest.approx((END_KM, 595), rel=0.01)


@pytest.mark.parametrize("name", NAMED)
def test_a_growing_file_is_followed_and_its_fault_named(case, name, tmp_path):
    lines = (FOLDER / name).read_bytes().splitlines(keepends=True)
    feed = GrowingFile(tmp_path / name, case.spec.telemetry)
    named = set()
    with Live(case, tmp_path / "live") as live, (tmp_path / name).open("wb", buffering=0) as file:
        edges = [0, *range(2, 12), *range(37, len(lines), 75), len(lines)]
        for first, end in pairwise(edges):
            file.write(b"".join(lines[first:end]))
            with live._journal.writing():  # as `feed_records` does, but with no advice
                live._tracker.add_rows(live._reader.read(feed.read().rows, live.belief().time_s))
            named |= {alert.text.code for alert in find_alerts(live)}
            assert live.belief().time_s < case.calendar.start_s + 10 * end + 60 or name == "local-with-z.csv"
        belief = live.belief()
        last_named = {alert.text.code for alert in find_alerts(live)}
    assert ("logger_frozen" in named) == (name == "frozen-all.csv")
    named.discard("logger_frozen")
    assert named == ({"rows_outside_the_race"} if "1970" in name else {NAMED[name]} - {None})
    assert case.calendar.say(belief.time_s) == "day 1 10:29"
    if name == "frozen-all.csv":  # Nothing shows that the car stood for 20 of those minutes.
        assert last_named == named
    else:
        assert belief.distance_m / 1000 == pytest.approx(END_KM, abs=3)
    assert belief.soc == pytest.approx(END_SOC, abs=0.03)


def test_the_advised_key_moves_a_logs_clock(case):
    log, summary = read_whole(case, FOLDER / "local-with-z.csv", clock_shift_h=-8.5)
    assert (summary["start_time"][11:16], log.notes) == ("09:00", ())


def test_an_unsigned_16_bit_current_is_read(case):
    log, _ = read_whole(case, SHARED / "faults/inputs/log-current-wrap.csv")
    assert log.readings.amps[0] == pytest.approx(6549.55 - 6553.6)
    assert "current_wraps" in [note.code for note in log.notes]
