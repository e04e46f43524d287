"""What a CAN log costs to read, and how fresh the live page stays on a bus of 2,000 frames a second."""

import contextlib
import itertools
import json
import socket
import struct
import subprocess
import sys
import threading
import time
import timeit
import tracemalloc

import httpx
import numpy as np

from benchmarks.measure import table
from benchmarks.page import CHARTS_EVERY_S, POLL_S, TELL_EVERY_S, repeat, tell
from strategy import load_case
from strategy.case.telemetry import TelemetrySpec
from strategy.telemetry.expected import Expected
from strategy.telemetry.log import read_log
from strategy.telemetry.placing import Placement
from tests.can_car import DBC, TOML_DBC, list_messages, make_message, pack_frames, write_dbc_files, write_log
from tests.logs import made_up_log, with_dates
from tests.toy import write_case

FRAMES_A_SECOND, SECONDS, SETTLING_S = 2000, 70, 5
# Live frames get the laptop's time, so the loop runs with that clock moved into the race.
IN_THE_RACE = """
import datetime, sys
from strategy.cli import main
from strategy.telemetry.feeds import packets
shift = datetime.timedelta(seconds=float(sys.argv.pop(1)))
packets.datetime = type("Moved", (), {"now": lambda zone: datetime.datetime.now(zone) + shift})
main()
"""


def can_bus(context):
    with contextlib.chdir(context.scratch):
        write_dbc_files()
        expected = Expected.of(load_case(write_case(context.scratch, km=1000)))
        headings = ("Log", "Frames", "CPU s", "MB", "Ten times as long: time", "memory", "Ten times the frames: memory")
        table(headings, (measure_logs(suffix, expected) for suffix in ("log", "asc", "blf", "trc")))
        print()
        table(
            ("Frames a second", "Age of the page's row: median, s", "Longest", "Backlog at the end"), [measure_page()]
        )


def measure_logs(suffix, expected):
    """Read a drive, one ten times as long, and the first with ten times the frames, none of them a channel's."""

    def cost(hours, others):
        drive = with_dates(made_up_log(hours=hours, seed=14, faults=False))
        cell_frames = ([one, *[make_message(0x301, b"\0\0\1", one.timestamp)] * others] for one in list_messages(drive))
        path = write_log(f"drive.{suffix}", itertools.chain.from_iterable(cell_frames))

        def read():
            return read_log(path, TelemetrySpec(can={"dbc": DBC}), expected, 1, Placement())

        seconds = min(timeit.repeat(read, timer=time.process_time, repeat=3, number=1))
        tracemalloc.start()
        read()
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return len(drive) * len(pack_frames(0, 0, 0, 0)), seconds, peak_mb

    frames, seconds, peak_mb = cost(1.5, 0)
    _, long_s, long_mb = cost(15, 0)
    busy_mb = cost(1.5, 9)[2]
    ratios = (long_s / seconds, long_mb / peak_mb, busy_mb / peak_mb)
    return suffix, f"{frames:,}", f"{seconds:.2f}", f"{peak_mb:.1f}", *(f"{ratio:.1f}" for ratio in ratios)


def measure_page():
    """Send a bridge's packets, one frame in each, to `strategy live` on loopback, and poll it as the page does."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    shift_s = load_case("bwsc-2027").calendar.parse("day 1 09:00") - time.time()
    source = f"prohelion://127.0.0.1:{address[1]}"
    words = ["live", "bwsc-2027", source, "--table", f"can.dbc={TOML_DBC}", "--port", "0", "--out", "can", "--json"]
    command = [sys.executable, "-c", IN_THE_RACE, str(shift_s), *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = json.loads("".join(process.stdout.readline() for _ in range(4)))["url"]
            with httpx.Client(base_url=url, trust_env=False, timeout=30) as client:
                ages_s, backlog_s = watch(client, address, shift_s)
        finally:
            process.terminate()
    return f"{FRAMES_A_SECOND:,}", *(f"{seconds:.2f}" for seconds in (np.median(ages_s), max(ages_s), backlog_s))


def watch(client, address, shift_s):
    """The age of the newest row at each poll, and for how long rows went on coming after the last frame was sent."""
    done = threading.Event()
    helpers = [
        threading.Thread(target=send, args=(address, done)),
        threading.Thread(target=repeat, args=(lambda: client.get("charts"), CHARTS_EVERY_S, done)),
        threading.Thread(target=repeat, args=(lambda: tell(client), TELL_EVERY_S, done)),
    ]
    for helper in helpers:
        helper.start()
    ages_s = []
    try:
        time.sleep(SETTLING_S)
        for _ in range(round(SECONDS / POLL_S)):
            time.sleep(POLL_S)
            last_row_s = client.get("status").json()["last_row_s"]
            ages_s.append(time.time() + shift_s - last_row_s)
    finally:
        done.set()
    stopped_s = time.time() + shift_s
    for helper in helpers:
        helper.join()
    time.sleep(SETTLING_S)
    return ages_s, max(client.get("status").json()["last_row_s"] - stopped_s, 0)


def send(address, done):
    rng = np.random.default_rng(0)
    header = (0x5472697469756D).to_bytes(8) + bytes(8)
    began = time.monotonic()
    sent = 0
    with socket.socket(type=socket.SOCK_DGRAM) as bridge:
        while not done.wait(max(began + sent / FRAMES_A_SECOND - time.monotonic(), 0)):
            amps = rng.normal(2, 0.3)
            for number, data in pack_frames(rng.normal(85, 0.3), 150 - 0.15 * amps, amps, rng.normal(5, 0.1)):
                bridge.sendto(header + struct.pack(">IBB8s", number, number > 0x7FF, len(data), data), address)
                sent += 1
