"""Running a job in a process of its own, so that it can be stopped, and its death noticed.

Local threads and Dask's call the same function.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from typing import Any

from strategy.messages import Message
from strategy.studies.batch.job import Job, build_failure

# -P keeps the working folder, which may hold a folder named `strategy`, off the path.
COMMAND = [sys.executable, "-P", "-m", "strategy.cli.worker"]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_STARTING_S = 300.0

_this_thread = threading.local()  # Each thread has one worker process.
_processes: set["subprocess.Popen[bytes]"] = set()


def run_guarded(job: Job) -> dict[str, Any]:
    """Run a job in this thread's worker process. If that dies or takes too long, the answer is a failure."""
    process = getattr(_this_thread, "process", None)
    timed_out = threading.Event()
    try:
        if process is None or process.poll() is not None:
            process = _this_thread.process = _start()
            _exchange(process, None, _STARTING_S, timed_out)
        reply: dict[str, Any] = _exchange(process, job, job.timeout_s, timed_out)
    except (EOFError, OSError, ValueError, pickle.UnpicklingError) as error:
        cause = f"exit code {_stop(process)}" if process else str(error)
        _this_thread.process = None
        if timed_out.is_set():
            text = "Stopped after timeout_s = {timeout_s:g}."
            return build_failure("timeout", Message("job_timed_out", text, timeout_s=job.timeout_s))
        return build_failure("crashed", Message("worker_died", "Its worker died ({cause}).", cause=cause))
    return reply


def stop_all() -> None:
    for process in list(_processes):
        _stop(process)


def _start() -> "subprocess.Popen[bytes]":
    process = subprocess.Popen(COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | _ONE_THREAD)
    _processes.add(process)
    return process


def _exchange(process: "subprocess.Popen[bytes]", job: Job | None, timeout_s: float, timed_out: threading.Event) -> Any:
    """Send `job`, if there is one, and return the next reply. After `timeout_s`, kill the process."""
    assert process.stdin and process.stdout

    def give_up() -> None:
        timed_out.set()
        process.kill()

    timer = threading.Timer(min(timeout_s, threading.TIMEOUT_MAX), give_up)
    timer.daemon = True
    timer.start()
    try:
        if job:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
        return pickle.load(process.stdout)
    finally:
        timer.cancel()


def _stop(process: "subprocess.Popen[bytes]") -> int:
    process.kill()
    code = process.wait()
    _processes.discard(process)
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError, ValueError):
            pipe.close()
    return code
