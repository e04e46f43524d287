"""How long a row takes to reach the live page, at 10 rows a second, while the loop is made to plan again."""

import json
import math
import socket
import subprocess
import threading
import time

import httpx
import numpy as np

from benchmarks.measure import STRATEGY, call, table
from strategy import Live, load_case, plan
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.web.rehearsal_source import RehearsalSource

CASE, SEED = "bwsc-2027", 1
ROW_S, SECONDS, SETTLING_S = 0.1, 70, 5
TELL_EVERY_S, CHARTS_EVERY_S = 15, 5
POLL_S = 0.2  # as in the page's script


def page(context):
    case = load_case(CASE)
    plan_s, _ = call(lambda: plan(case))
    rehearsing, folder = RehearsalSource(Rehearsal(case, SEED, row_s=60), pace=0), context.scratch / "page"

    def rows():
        for moment in ("day 1 09:00", "day 4 10:00"):
            with Live(case, folder) as live:
                while rehearsing.rehearsal.time_s < case.calendar.parse(moment):
                    rehearsing.drive(live)
                advice = live.view().result
            frames = [rehearsing.rehearsal.drive(advice, ROW_S) for _ in range(round(SECONDS / ROW_S))]
            packets = [json.loads(frame.to_json(orient="records", date_format="iso"))[0] for frame in frames]
            times_s = [frame["time"].iloc[0].timestamp() for frame in frames]
            delays_s, silences_s = measure(folder, packets, times_s)
            figures = (np.median(delays_s), np.percentile(delays_s, 99), delays_s.max(), silences_s.max())
            yield moment, *(f"{seconds:.2f}" for seconds in figures), f"{delays_s.max() / plan_s:.1f}"

    table(("From", "Row to page: median, s", "99%", "Longest", "Longest silence, s", "Longest, in warm plans"), rows())


def measure(folder, packets, times_s):
    """Each row's delay from its packet to the first status that has it, and the silences between statuses."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    words = [*STRATEGY, "live", CASE, f"udp://:{address[1]}", "--port", "0", "--out", folder, "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = json.loads("".join(process.stdout.readline() for _ in range(4)))["url"]
            with httpx.Client(base_url=url, trust_env=False, timeout=30) as client:
                sent_at, done = [], threading.Event()
                helpers = [
                    threading.Thread(target=send, args=(packets, address, sent_at)),
                    threading.Thread(target=repeat, args=(lambda: client.get("charts"), CHARTS_EVERY_S, done)),
                    threading.Thread(target=repeat, args=(lambda: tell(client), TELL_EVERY_S, done)),
                ]
                for helper in helpers:
                    helper.start()
                shown_at, shown_s = np.array(list(watch(client, times_s[-1]))).T
                done.set()
                for helper in helpers:
                    helper.join()
        finally:
            process.terminate()
    first_shown = np.searchsorted(shown_s, np.array(times_s) - ROW_S / 2)
    return (shown_at[first_shown] - sent_at)[round(SETTLING_S / ROW_S) :], np.diff(shown_at)


def send(packets, address, sent_at):
    began = time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as car:
        for index, packet in enumerate(packets):
            time.sleep(max(began + index * ROW_S - time.monotonic(), 0))
            sent_at.append(time.monotonic())
            car.sendto(json.dumps(packet).encode(), address)


def repeat(work, every_s, done):
    while not done.wait(every_s):
        work()


def tell(client):
    """Any note makes the loop plan again in full."""
    client.post("notes", json={"kind": "sun", "share": 0.9}).raise_for_status()


def watch(client, last_s):
    deadline = time.monotonic() + 2 * SECONDS
    shown_s = -math.inf
    while shown_s <= last_s - ROW_S / 2 and time.monotonic() < deadline:
        time.sleep(POLL_S)
        shown_s = client.get("status").json()["last_row_s"]
        yield time.monotonic(), shown_s
