"""Timing, memory and tables for the benchmarks."""

import json
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

STRATEGY = [sys.executable, "-m", "strategy"]

# A child begins with its parent's peak memory, so a small go-between starts the command and measures it.
_GO_BETWEEN = """
import resource, subprocess, sys, time
began = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
if done.returncode:
    sys.exit(done.stderr[-2000:])
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Context:
    shared: Path
    scratch: Path

    @property
    def expected(self):
        path = self.shared / "reference/expected.json"
        return json.loads(path.read_text()) if path.exists() else {}

    @property
    def cases(self):
        """By name: the reference cases, or bundled ones without them."""
        found = {name: str(self.shared / f"reference/{name}.toml") for name in self.expected}
        return found or {name: name for name in ("bwsc-2027", "desert-rose-1999")}

    @property
    def cloudy(self):
        return self.cases.get("fronts", "bwsc-2027")


def process(words, repeats=5):
    """The best wall time of a command in s, and its peak memory in MB."""
    runs = [
        subprocess.run(
            [sys.executable, "-c", _GO_BETWEEN, *map(str, words)], stdout=subprocess.PIPE, text=True, check=True
        )
        for _ in range(repeats)
    ]
    seconds, peaks = zip(*(map(float, run.stdout.split()) for run in runs), strict=True)
    return min(seconds), max(peaks) / (1e6 if sys.platform == "darwin" else 1e3)


def call(function, repeats=3):
    """The best wall time of a call in s, and what it returns."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        value = function()
        seconds.append(time.perf_counter() - began)
    return min(seconds), value


def table(headings, rows):
    print("| " + " | ".join(headings) + " |\n|" + "---|" * len(headings))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
