"""Getting blocks of trajectories finished: from the cache, from a checkpoint, or from the start."""

import os
import re
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from functools import partial

from ...theory.stepping.time_grid import TimeGrid
from .. import Artifact, Context
from .propagation import Job, fresh_state, propagate

CHECKPOINT_SECONDS = 30.0


@dataclass(frozen=True)
class Span:
    """Trajectories start .. stop - 1 on one time grid."""

    grid: TimeGrid
    start: int
    stop: int
    pilot: bool = False  # the mean field that goes with noisy trajectories, and has no scatter

    @property
    def name(self) -> str:
        return f"block-{self._identity}"

    @property
    def checkpoint(self) -> str:
        return f"checkpoint-{self._identity}"

    @property
    def _identity(self) -> str:
        return f"{'mean-field-' * self.pilot}{self.grid.digest}-{self.start}-{self.stop}"


class Blocks:
    def __init__(self, job: Job, context: Context) -> None:
        self._job, self._context = job, context
        self._seconds = float(os.environ.get("WIGNERFLOW_CHECKPOINT_SECONDS", CHECKPOINT_SECONDS))
        self.devices: dict[str, list[str]] = {}  # of every block that is known to be whole

    def cover(self, grid: TimeGrid, trajectories: int, size: int, first_stop: int) -> list[Span]:
        """Spans for all the trajectories, around those already begun. The first is the step check's, if that fits."""
        pattern = re.compile(rf"(block|checkpoint)-{grid.digest}-(\d+)-(\d+)")
        found = [
            (int(m[2]), m[1] == "block", int(m[3])) for m in map(pattern.fullmatch, self._context.parts.names()) if m
        ]
        # Of several that start together, the last to be entered wins: finished before begun, long before short.
        begun = {start: stop for start, _, stop in sorted(found) if stop <= trajectories}
        if 0 < first_stop <= trajectories:
            begun[0] = first_stop
        edges = deque(sorted({*begun, trajectories}))
        spans, start = [], 0
        while start < trajectories:
            while edges[0] <= start:
                edges.popleft()
            spans.append(Span(grid, start, begun.get(start) or min((start // size + 1) * size, edges[0])))
            start = spans[-1].stop
        return spans

    def finish(self, spans: list[Span], activity: str) -> None:
        context = self._context
        waiting = deque(span for span in dict.fromkeys(spans) if not self._is_whole(span))
        total = sum((span.stop - span.start) * span.grid.total_steps for span in waiting)
        taken: dict[Span, int] = {}
        running: dict[Future[Artifact], Span] = {}
        done = 0

        def report(span: Span, steps: int) -> None:
            nonlocal done
            done += (steps - taken.get(span, 0)) * (span.stop - span.start)
            taken[span] = steps
            context.progress(activity, done, max(total, 1))

        def submit(span: Span, state: Artifact) -> None:
            report(span, state["steps"])
            live = None if context.executor.remote else partial(report, span)
            job = self._job.mean_field if span.pilot else self._job
            running[context.executor.submit(propagate, job, span.grid, state, self._seconds, live)] = span

        try:
            while waiting or running:
                while waiting and len(running) < context.executor.slots:
                    span = waiting.popleft()
                    saved = context.parts.load(span.checkpoint)
                    context.resumed |= saved is not None
                    submit(span, fresh_state(span.start, span.stop) | (saved or {}))
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    span, state = running.pop(future), future.result()
                    context.parts.save(span.name if state["finished"] else span.checkpoint, state)
                    if state["finished"]:
                        context.parts.remove(span.checkpoint)
                        self.devices[span.name] = state["devices"]
                        report(span, state["steps"])
                    else:
                        submit(span, state)
        finally:
            for future in running:
                future.cancel()

    def _is_whole(self, span: Span) -> bool:
        if span.name not in self.devices and (part := self._context.parts.load(span.name)) is not None:
            self.devices[span.name] = part["devices"]
            self._context.resumed = True
        return span.name in self.devices
