"""Where jobs run: threads here, or a Dask cluster's. Either way each thread drives one guarded process."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from strategy.errors import InputError, Unavailable
from strategy.studies.batch import guard

_CONNECT_S = 30
WAIT_FOR_WORKERS_S = 120.0


@dataclass(frozen=True)
class Pool:
    """An executor, and a function that says how many jobs it can run at this moment."""

    executor: Executor
    count_slots: Callable[[], int]


@contextmanager
def open_local_pool(workers: int | None) -> Iterator[Pool]:
    count = workers or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    executor = ThreadPoolExecutor(count)
    try:
        yield Pool(executor, lambda: count)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
        guard.stop_all()


@contextmanager
def open_dask_pool(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("needs_dask", '`scheduler` needs Dask. In a clone, run: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        text = "{scheduler:given}: {reason}. Write it like tcp://127.0.0.1:8786."
        raise InputError("scheduler_malformed", text, scheduler=address, reason=error) from None
    except OSError:
        text = "{scheduler:given}: no Dask scheduler answers there. Start one, or check the address."
        raise Unavailable("scheduler_silent", text, scheduler=address) from None

    def count_slots() -> int:
        try:
            return int(sum(client.nthreads().values()))
        except Exception:  # Dask has many ways to say that the connection has gone.
            text = "The scheduler at {address} has gone. Finished jobs are kept: run the batch again."
            raise Unavailable("scheduler_gone", text, address=address) from None

    with client:
        yield Pool(client.get_executor(pure=False), count_slots)
