"""What runs on a Dask worker around each task: one task at a time, on this worker's share of its host."""

import itertools
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from typing import Any

import cloudpickle
import distributed
from threadpoolctl import threadpool_limits

from ...backends import open_backend
from ...backends.machine import allowed_cores, pinned_cores, share_of_cores
from ...theory.errors import RunError

_RANK, _THREADS = "WIGNERFLOW_RANK", "WIGNERFLOW_THREADS"
_SHARE_LIFETIME = 10.0  # seconds; workers come and go
_ONE_AT_A_TIME = threading.Lock()
# Each thread that computes keeps a batch of trajectories. So however many the worker has, one does it all.
_COMPUTING = ThreadPoolExecutor(1)
_SET_BY_USER = {name for name in (_RANK, _THREADS) if name in os.environ}
_shared_at = -float("inf")
_cores_of: dict[str, list[int]] = {}  # by worker address


def run_task(task: bytes, version: str) -> Any:
    """`task` is a pickled function and its arguments, which keeps Dask from looking for its own tasks inside them."""
    if version != (here := metadata.version("wignerflow")):
        raise RunError(f"A worker has wignerflow {here}, and this run has {version}. Install the same one everywhere.")
    with _ONE_AT_A_TIME:
        _take_share()
        return _COMPUTING.submit(_call, task).result()


def _call(task: bytes) -> Any:
    function, arguments = cloudpickle.loads(task)
    with threadpool_limits(allowed_cores()):
        return function(*arguments)


def ignore_interrupts() -> None:
    """Ctrl-C reaches local workers too. The driver stops them in good order instead."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _take_share() -> None:
    global _shared_at
    if time.monotonic() - _shared_at < _SHARE_LIFETIME:
        return
    client, worker = distributed.get_client(), distributed.get_worker()
    rank, neighbours = client.run_on_scheduler(_claim_rank, worker.address)
    # A batch system may have pinned the neighbours to other cores, and then they are no rivals.
    if new := [address for address in neighbours if address not in _cores_of]:
        _cores_of.update(client.run(pinned_cores, workers=new, on_error="ignore"))
    cores = set(pinned_cores())
    rivals = sum(1 for address in neighbours if cores.intersection(_cores_of.get(address, ())))
    share = {_RANK: str(rank), _THREADS: str(share_of_cores(max(1, rivals)))}
    for name, value in share.items():
        if name not in _SET_BY_USER and os.environ.get(name) != value:
            os.environ[name] = value
            open_backend.cache_clear()
    _shared_at = time.monotonic()


def _claim_rank(address: str, dask_scheduler: Any) -> tuple[int, list[str]]:
    """Runs on the scheduler, so no two claims overlap, and a dead worker's rank (its device) goes to the next."""
    claimant = dask_scheduler.workers[address]
    neighbours = [worker for worker in dask_scheduler.workers.values() if worker.host == claimant.host]
    if _RANK not in claimant.extra:
        taken = {worker.extra.get(_RANK) for worker in neighbours}
        claimant.extra[_RANK] = next(rank for rank in itertools.count() if rank not in taken)
    return claimant.extra[_RANK], [worker.address for worker in neighbours]
