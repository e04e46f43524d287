"""A growing log gives each row once, however it is written, cut or rotated."""

import itertools
import os
import random
from pathlib import Path

import numpy as np
import pytest

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError, Unavailable
from strategy.telemetry.feeds.growing import GrowingFile
from strategy.telemetry.records.read import build_feed_records, parse_records
from tests.logs import LAYOUTS

LOG = Path("log.csv")
HEADINGS = "time,speed_kmh,battery_v\n"
SPEC = TelemetrySpec()


@pytest.fixture(autouse=True)
def without_waiting(monkeypatch):
    monkeypatch.setattr("strategy.telemetry.feeds.growing.WAIT_S", 0)


def lines(first, last):
    return "".join(f"08:{n // 60:02d}:{n % 60:02d},{n},101.5\n" for n in range(first, last))


def append(data, path=LOG):
    with path.open("ab") as file:
        file.write(data.encode() if isinstance(data, str) else data)


def speeds(feed):
    return [int(row["speed_kmh"]) for _ in range(8) for row in feed.read().rows]


WRITERS = {name: lambda log, layout=layout: layout(log).encode() for name, layout in LAYOUTS.items()} | {
    "powershell": lambda log: log.to_csv(index=False, lineterminator="\r\n").encode("utf-16"),
    "german": lambda log: ("Fahrt über 5 km\n\n" + log.to_csv(index=False, sep=";", decimal=",")).encode("cp1252"),
    "units": lambda log: log.to_csv(index=False).replace("\n", "\n,mph,V,A,A\n", 1).encode(),
    "few units": lambda log: log.to_csv(index=False).replace("\n", "\n-,-,V,-,ms\n", 1).encode(),
    "no headings": lambda log: log.to_csv(index=False, header=False).encode(),
    "unknown headings": lambda log: log.to_csv(index=False, header=["Tid", "Fart", "Sp", "Str", "Sol"]).encode(),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_in_any_pieces_and_across_restarts_it_reads_as_the_whole_file_does(known, writer):
    data = WRITERS[writer](known.iloc[:30])
    cuts = [0, *sorted([*range(3, 120, 9), *random.Random(1).sample(range(len(data)), 25)]), len(data)]
    rows, bookmark = [], None
    for start, end in itertools.pairwise(cuts):
        append(data[start:end])
        batch = GrowingFile(LOG, SPEC, bookmark).read()
        rows, bookmark = rows + batch.rows, batch.bookmark or bookmark
    fed, whole = build_feed_records("", rows, SPEC), parse_records(data, LOG, SPEC, [])
    assert fed.count == whole.count >= 30
    assert set(fed.columns) == set(whole.columns)
    for heading, column in whole.columns.items():
        np.testing.assert_array_equal(fed.columns[heading].numbers.values, column.numbers.values)


def test_half_a_line_waits_for_its_end():
    append(HEADINGS + lines(0, 3) + "08:00:03,3,10")
    feed = GrowingFile(LOG, SPEC)
    assert speeds(feed) == [0, 1, 2]
    append("2.5\n")
    assert feed.read().rows == [{"time": "08:00:03", "speed_kmh": "3", "battery_v": "102.5"}]


@pytest.mark.parametrize("name", ["log.csv.1", "log-old.csv"])
@pytest.mark.parametrize("how", ["renamed", "copied and emptied"])
@pytest.mark.parametrize("headings", [HEADINGS, ""])
def test_a_rotated_log_is_read_to_its_end_before_the_new_one(name, how, headings):
    append(HEADINGS + lines(0, 5))
    feed = GrowingFile(LOG, SPEC)
    assert speeds(feed) == [0, 1, 2, 3, 4]
    append(lines(5, 8))
    Path(name).write_bytes(LOG.read_bytes()) if how != "renamed" else LOG.rename(name)
    LOG.write_text(headings + lines(8, 40))
    assert speeds(feed) == list(range(5, 40))


def test_rotations_while_the_laptop_was_off_lose_nothing():
    append(HEADINGS + lines(10, 15))
    bookmark = GrowingFile(LOG, SPEC).read().bookmark
    for number, first in ((3, 0), (2, 10), (1, 20)):
        Path(f"log.csv.{number}").write_text(HEADINGS + lines(first, first + 10))
        os.utime(f"log.csv.{number}", (first, first))
    LOG.write_text(HEADINGS + lines(30, 35))
    assert speeds(GrowingFile(LOG, SPEC, bookmark)) == list(range(15, 35))


@pytest.mark.parametrize("count", [2, 5, 9])
def test_a_log_that_starts_again_is_read_from_its_top(count):
    append(HEADINGS + lines(10, 15))
    feed = GrowingFile(LOG, SPEC)
    feed.read()
    LOG.write_text("battery_v,time,speed_kmh\n" + "".join(f"99,09:00:{n},{n}\n" for n in range(20, 20 + count)))
    assert speeds(feed) == list(range(20, 20 + count))


def test_new_headings_and_a_power_cut_in_the_middle():
    append(HEADINGS + lines(0, 2))
    feed = GrowingFile(LOG, SPEC)
    feed.read()
    append("\0" * 50 + "\nLogger restarted\ntime,battery_v,speed_kmh\n08:01:00,100,7\n")
    assert speeds(feed) == [7]
    append("08:01:01,100,8\n")
    assert speeds(feed) == [8]


def test_unknown_headings_outlast_two_rows_that_ran_together():
    append("Tid,Fart,Sp\n" + lines(0, 2))
    feed = GrowingFile(LOG, SPEC)
    feed.read()
    append(lines(2, 4).replace("\n", "", 1))
    feed.read()
    append(lines(4, 5))
    assert feed.read().rows == [{"Tid": "08:00:04", "Fart": "4", "Sp": "101.5"}]


def test_a_log_that_goes_away_is_taken_up_where_it_was():
    feed = GrowingFile(LOG, SPEC)
    with pytest.raises(Unavailable, match="not there yet"):
        feed.read()
    append(HEADINGS + lines(0, 3))
    assert speeds(feed) == [0, 1, 2]
    LOG.rename("unplugged")
    with pytest.raises(Unavailable):
        feed.read()
    Path("unplugged").rename(LOG)
    append(lines(3, 5))
    assert speeds(feed) == [3, 4]


def test_a_long_log_comes_in_pieces_and_an_endless_line_is_passed(monkeypatch):
    monkeypatch.setattr("strategy.telemetry.feeds.growing._PIECE_BYTES", 1000)
    append(HEADINGS + lines(0, 100) + "x" * 1500 + "\n" + lines(100, 120))
    feed = GrowingFile(LOG, SPEC)
    assert speeds(feed) == list(range(120))


def test_what_cannot_be_a_log_is_refused():
    for path in ("nowhere/log.csv", "."):
        with pytest.raises(InputError, match="Give the log"):
            GrowingFile(Path(path), SPEC)
    append(b"PK\x03\x04 and so on\n")
    with pytest.raises(Unavailable, match="workbook"):
        GrowingFile(LOG, SPEC).read()
