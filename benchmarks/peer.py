"""Our warm plan against a direct transcription solved by IPOPT, on three reference races.

The peer is a script in `peer/` of the shared folder. It needs CasADi and numba. It times both sides
in one process, and its own independent replay judges its answers.
"""

import os
import re
import subprocess
import sys
from importlib.util import find_spec

from benchmarks.measure import table

RACES = ("august", "october", "fronts")
_OURS = re.compile(r"^(\w+): product ([\d.]+) s, ([-+][\d.]+%)")
_SPEEDS = re.compile(r"^  (\d+) speeds")
_WITHIN = re.compile(r"legal and within [\d.]+%: (never|[\d.]+)")


def compare(context):
    script = context.shared / "peer/ipopt_peer.py"
    if not (script.exists() and find_spec("casadi") and find_spec("numba")):
        print("The IPOPT peer is not here, or CasADi or numba is not installed.")
        return
    env = os.environ | {"NUMBA_CACHE_DIR": str(context.scratch)}  # Nothing is written into the shared folder.
    done = subprocess.run(
        [sys.executable, "-B", script, *RACES], env=env, stdout=subprocess.PIPE, text=True, check=True
    )
    print("The last two columns are IPOPT's CPU time over ours. Under 1, IPOPT is the quicker.\n")
    headings = ("Case", "Ours s", "Our gap", "IPOPT's speeds", "Time to 0.1%", "Time to 0.01%")
    table(headings, read_rows(done.stdout))


def read_rows(output):
    """Make a row for each race and each number of speeds, from what the peer prints."""
    rows = []
    ours = ()
    for line in output.splitlines():
        if found := _OURS.match(line):
            ours = found.groups()
        elif found := _SPEEDS.match(line):
            rows.append([*ours, found[1]])
        elif found := _WITHIN.search(line):
            rows[-1].append(found[1])
    return rows
