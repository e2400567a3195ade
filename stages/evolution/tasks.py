"""Where blocks run: on workers, or on a few threads here, each with a queue of its own on the device."""

import threading
from collections.abc import Collection, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from ...backends.protocol import BackendChoice
from ...backends.registry import FALLBACK, resolve_backend
from ...theory.stepping.time_grid import TimeGrid
from .. import Artifact, Context
from .propagation import Prepared, Variant, batch_limits, propagate, propagate_on_worker

BUILD_SECONDS = 2.0  # of the kernels of a small job
MOST_THREADS = 4
Key = TypeVar("Key", bound=Hashable)


class _Abandoned(Exception):
    pass


class Tasks(Generic[Key]):
    def __init__(self, prepared: Prepared, context: Context) -> None:
        self._prepared, self._context, self._remote = prepared, context, context.executor.remote
        self._choice, self._is_settled = context.backend, self._remote or context.backend.name != "auto"
        self._limits: dict[str, tuple[int, int]] = {}  # by precision
        self._pool = ThreadPoolExecutor(MOST_THREADS, "wignerflow-block")
        self._running: dict[Key, tuple[Future[Artifact], threading.Event, int]] = {}
        self._events: SimpleQueue[tuple[Key, Any]] = SimpleQueue()

    def expect(self, host_seconds: float) -> None:
        """`auto` keeps a job on the host until it turns out to be long enough to repay building kernels."""
        if self._is_settled:
            return
        choice = self._context.backend
        is_open = choice.device is None and choice.schedule == "auto"
        if is_open and host_seconds * self._context.siblings < BUILD_SECONDS:
            self._choice = BackendChoice(FALLBACK, batch=choice.batch)
            return
        self._choice, notice = resolve_backend(choice, self._prepared.job.plan.precision)
        self._is_settled, self._limits = True, {}
        if notice:
            self._context.warn(notice)

    def batch_size(self, precision: str) -> int:
        if precision not in self._limits:
            arguments = self._choice, precision, self._prepared.values
            self._limits[precision] = self._context.executor.submit(batch_limits, *arguments).result()
        return self._limits[precision][0]

    @property
    def _slots(self) -> int:
        concurrency = (own for _, own in self._limits.values())
        return self._context.executor.slots if self._remote else min(MOST_THREADS, *concurrency)

    @property
    def runs_ahead(self) -> bool:
        """Whether to start what may not be needed. A worker could not be called back from it."""
        return not self._remote and self._slots > 1

    def __contains__(self, key: Key) -> bool:
        return key in self._running

    def has_room(self, count: int, block_size: int) -> bool:
        """For so many more trajectories. A device has the memory for two whole blocks."""
        counts = [own for _, _, own in self._running.values()]
        fits = self._remote or len(counts) < 2 or sum(counts) + count <= 2 * block_size
        return len(counts) < self._slots and fits

    def submit(self, key: Key, variant: Variant, grid: TimeGrid, state: Artifact, seconds: float) -> None:
        stop = threading.Event()

        def report(steps: int) -> None:
            if stop.is_set():
                raise _Abandoned
            self._events.put((key, steps))

        if self._remote:
            future = self._context.executor.submit(
                propagate_on_worker, self._prepared.job, self._choice, variant, grid, state, seconds
            )
        else:
            future = self._pool.submit(propagate, self._prepared, self._choice, variant, grid, state, seconds, report)
        self._running[key] = future, stop, state["stop"] - state["start"]
        future.add_done_callback(lambda done: self._events.put((key, done)))

    def next_event(self) -> tuple[Key, int | Artifact | BaseException]:
        """The steps that a block has taken so far, or the state or the error with which its task ended."""
        while True:
            # Without a timeout, Windows would not deliver Ctrl-C.
            with suppress(Empty):
                key, event = self._events.get(timeout=0.5)
                if key in self._running and isinstance(event, int):
                    return key, event
                if key in self._running and event is self._running[key][0]:
                    del self._running[key]
                    return key, event.exception() or event.result()

    def keep_only(self, keys: Collection[Key]) -> None:
        for key in [own for own in self._running if own not in keys]:
            future, stop, _ = self._running.pop(key)
            stop.set()
            future.cancel()

    def close(self) -> None:
        self.keep_only(())
        self._pool.shutdown()
