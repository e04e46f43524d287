"""Servers on loopback for the tests of feeds, and ways to wait for a feed."""

import contextlib
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import pytest

from strategy.errors import Unavailable

PATIENCE_S = 30
SECRET = "hunter2-s3cret"


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def program(name):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    return path or pytest.skip(f"no {name}")


class Server:
    def __init__(self, port, *command):
        self.port, self.command = port, command

    def start(self):
        self.process = subprocess.Popen(self.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        until(self.answers)

    def answers(self):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def stop(self):
        self.process.terminate()
        self.process.wait(PATIENCE_S)


def until(done):
    deadline = time.monotonic() + PATIENCE_S
    while not done():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def gather(feed, count, keep=True):
    """`count` rows or more, and the last bookmark."""
    batches = []

    def has_enough():
        with contextlib.suppress(Unavailable):
            batches.append(feed.read())
            if keep:
                batches[-1].kept()
        return batches and sum(len(batch.rows) for batch in batches) >= count

    until(has_enough)
    bookmarks = [batch.bookmark for batch in batches if batch.bookmark]
    return [row for batch in batches for row in batch.rows], bookmarks[-1] if bookmarks else None


def problem_of(feed):
    with pytest.raises(Unavailable) as caught:
        until(lambda: not feed.read())
    return str(caught.value)


def make_certificate():
    """Write a certificate for 127.0.0.1 that is its own authority, and return its path and its key's."""
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out team.pem"
    names = ["-subj", "/CN=team", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([program("openssl"), *request.split(), *names], check=True, capture_output=True)
    return Path("team.pem").resolve(), Path("key.pem").resolve()
