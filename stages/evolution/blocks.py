"""Getting blocks of trajectories finished: from the cache, from a checkpoint, or from the start."""

import math
import os
import re
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ...theory.stepping.time_grid import TimeGrid
from .. import Artifact, Context
from .initial_states import InitialStates
from .propagation import Prepared, Variant, fresh_state
from .records import SUMMED_KINDS, read_part, record_bytes_of
from .tasks import Tasks
from .workload import host_seconds, record_bytes, span_work

CHECKPOINT_SECONDS = 30.0
BLOCK_RECORD_BYTES = 2**27
JOINED_BYTES = 2**16  # of a block's sums: less is little beside its file, and is not worth joining to the next


@dataclass(frozen=True)
class Span:
    """Trajectories start .. stop - 1 on one time grid."""

    variant: Variant
    grid: TimeGrid
    start: int
    stop: int

    @property
    def name(self) -> str:
        return f"block-{self.family}-{self.start}-{self.stop}"

    @property
    def checkpoint(self) -> str:
        return f"checkpoint-{self.family}-{self.start}-{self.stop}"

    @property
    def family(self) -> str:
        own = self.variant
        words = {"mean-field-": own.mean_field, f"{own.precision}-": own.precision != "double", "split-": own.splits}
        return "".join(word for word, holds in words.items() if holds) + self.grid.digest


class Blocks:
    def __init__(self, prepared: Prepared, context: Context) -> None:
        self._prepared, self._context = prepared, context
        self._tasks: Tasks[Span] = Tasks(prepared, context)
        self._seconds = float(os.environ.get("WIGNERFLOW_CHECKPOINT_SECONDS", CHECKPOINT_SECONDS))
        self._initial = InitialStates(prepared.preparation, context.upstream_parts.get("sampling"))
        self._stored = set(context.parts.names())  # by earlier runs
        self._taken: dict[Span, int] = {}  # steps
        self._failures: dict[Span, BaseException] = {}
        self._preparing: set[Span] = set()  # whose last task began with a costly initial state still to make
        self._done = self._left = 0.0  # work
        self._size = 1  # of the blocks of the last cover
        self.held: dict[Span, Artifact] = {}  # whole blocks that wait for `running_sums`
        self.devices: dict[str, list[str]] = {}  # of every block that is known to be whole

    def close(self) -> None:
        self._tasks.close()

    def read(self, span: Span) -> Artifact:
        return self.held.get(span) or read_part(self._context.parts, span.name)

    def is_done(self, span: Span) -> bool:
        return span.name in self.devices

    def hold(self, span: Span, part: Artifact, instead_of: Sequence[Span] = ()) -> None:
        self._context.parts.save(span.checkpoint, part)
        self.held[span], self.devices[span.name] = part, part["devices"]
        for other in instead_of:
            self.held.pop(other, None)
            self._context.parts.remove(other.checkpoint)

    def settle(self, span: Span) -> None:
        """Stores a held block for good."""
        if part := self.held.pop(span, None):
            self._context.parts.save(span.name, part)
            self._context.parts.remove(span.checkpoint)

    def cover(self, first: Span, trajectories: int) -> list[Span]:
        """Spans for all the trajectories, around those already begun. They start with `first`, if that fits."""
        timeline, lead = self._prepared.timeline(splits=first.variant.splits), self._prepared.lead(first.variant)
        self._tasks.expect(host_seconds(timeline, first.grid, trajectories, lead))
        size = self._size = self._block_size(first.variant, trajectories)
        pattern = re.compile(rf"(block|checkpoint)-{first.family}-(\d+)-(\d+)")
        found = [(int(m[2]), m[1] == "block", int(m[3])) for m in map(pattern.fullmatch, self._stored) if m]
        # Of several that start together, the last to be entered wins: finished before begun, long before short.
        begun = {start: stop for start, _, stop in sorted(found) if stop <= trajectories}
        longest = max((stop for start, _, stop in found if start == 0 and stop <= trajectories), default=0)
        if longest := max(longest, first.stop * (first.stop <= trajectories)):
            begun[0] = longest
        edges = deque(sorted({*begun, trajectories}))
        spans, start = [], 0
        while start < trajectories:
            while edges[0] <= start:
                edges.popleft()
            spans.append(
                replace(first, start=start, stop=begun.get(start) or min((start // size + 1) * size, edges[0]))
            )
            start = spans[-1].stop
        return spans

    def finish(
        self,
        needed: Sequence[Span],
        activity: str,
        later: Sequence[Span] = (),
        on_block: Callable[[], None] = lambda: None,
    ) -> None:
        """`later` are those that will probably be needed next. They count in the time left, and fill idle cores."""
        tasks, unfinished = self._tasks, {span for span in needed if not self._is_whole(span)}
        wanted = [span for span in dict.fromkeys([*needed, *later]) if span.name not in self.devices]
        tasks.keep_only(set(wanted))
        waiting = deque(
            own
            for own in wanted
            if own in unfinished or (tasks.runs_ahead and not {own.name, own.checkpoint} & self._stored)
        )
        self._plan([span for span in wanted if span in unfinished or span.name not in self._stored])

        def fill() -> None:
            passed_over: list[Span] = []
            while waiting and (waiting[0] in tasks or tasks.has_room(waiting[0].stop - waiting[0].start, self._size)):
                if (span := waiting.popleft()) in tasks or span in self._failures:
                    continue
                if self._is_being_prepared(span):
                    passed_over.append(span)
                else:
                    self._submit(span, self._last_state(span))
            waiting.extendleft(reversed(passed_over))

        on_block()
        while unfinished:
            if failure := next((self._failures[span] for span in needed if span in self._failures), None):
                raise failure
            fill()
            span, outcome = tasks.next_event()
            if isinstance(outcome, BaseException):
                self._failures[span] = outcome
                continue
            steps = outcome if isinstance(outcome, int) else outcome["steps"]
            self._done += self._note(span, max(steps, self._taken[span]))
            if isinstance(outcome, dict):
                self._store(span, outcome)
                unfinished -= {span} if outcome["finished"] else set()
                fill()
                on_block()
            if self._done:
                self._context.progress(activity, self._done, self._done + max(self._left, 0))

    def _plan(self, spans: Sequence[Span]) -> None:
        """Counts the work that is left. Of those that share their initial states, the first prepares them."""
        ready = self._initial.stored_count()
        self._taken = {span: steps for span, steps in self._taken.items() if span in self._tasks}
        for span in spans:
            self._taken.setdefault(span, -self._prepared.lead(span.variant) * (span.stop > ready))
            if span.start <= ready and not span.variant.mean_field:
                ready = max(ready, span.stop)
        self._left = sum(self._work(span, self._taken[span]) for span in spans)

    def _note(self, span: Span, steps: int) -> float:
        """That a block has taken so many steps. Gives the work since it was last noted."""
        work = self._work(span, self._taken.get(span, span.grid.total_steps)) - self._work(span, steps)
        self._taken[span], self._left = steps, self._left - work
        return work

    def _store(self, span: Span, state: Artifact) -> None:
        if state["finished"] and span.start and record_bytes_of(state, SUMMED_KINDS) >= JOINED_BYTES:
            self.hold(span, state)
            return
        parts = self._context.parts
        if self._initial.is_start(state):
            self._initial.save(state)
        parts.save(span.name if state["finished"] else span.checkpoint, state)
        if state["finished"]:
            parts.remove(span.checkpoint)
            self.devices[span.name] = state["devices"]
        else:
            self._submit(span, state)

    def _submit(self, span: Span, state: Artifact) -> None:
        # What an earlier run or another block has done is no progress of this one.
        self._note(span, state["steps"] if state["move"] else -self._prepared.lead(span.variant, state["prepared"]))
        self._preparing.discard(span)
        if self._initial.is_unprepared(state) and not span.variant.mean_field:
            self._preparing.add(span)
        self._tasks.submit(span, span.variant, span.grid, state, self._seconds)

    def _is_being_prepared(self, span: Span) -> bool:
        """Whether a running block is making these trajectories' initial states, which are then worth waiting for."""
        others = (own for own in self._preparing if own in self._tasks)
        return not span.variant.mean_field and any(own.start <= span.start and span.stop <= own.stop for own in others)

    def _last_state(self, span: Span) -> Artifact:
        saved = self._context.parts.load(span.checkpoint)
        # The first release did not watch between samples, so its count of the operations done would be misread.
        if (
            saved
            and "watch" not in saved
            and self._prepared.timeline(span.variant.mean_field, span.variant.splits).is_watched(span.grid)
        ):
            saved = None
        if saved is not None and span.checkpoint in self._stored:
            self._context.status = "resumed"
        initial = {} if saved or span.variant.mean_field else self._initial.load(span.start, span.stop)
        return fresh_state(span.start, span.stop) | (saved or initial)

    def _is_whole(self, span: Span) -> bool:
        if span.name in self._stored and span.name not in self.devices:
            if (part := self._context.parts.load(span.name)) is None:
                self._stored.remove(span.name)
            else:
                self.devices[span.name], self._context.status = part["devices"], "resumed"
        if span.checkpoint in self._stored and span.name not in self.devices:
            part = self._context.parts.load(span.checkpoint)
            if part and part.get("finished"):
                self.held[span], self.devices[span.name], self._context.status = part, part["devices"], "resumed"
        return span.name in self.devices

    def _work(self, span: Span, taken: int) -> float:
        """That which is left after so many steps. They are negative while the initial state is being prepared."""
        timeline = self._prepared.timeline(splits=span.variant.splits)
        return span_work(timeline, span.grid.total_steps - taken, span.stop - span.start, span.variant.precision)

    def _block_size(self, variant: Variant, trajectories: int) -> int:
        size, executor = self._tasks.batch_size(variant.precision), self._context.executor
        if self._context.backend.batch:
            return size
        # Powers of two keep the vector lanes full.
        share = 2 ** math.ceil(math.log2(max(trajectories / (2 * executor.slots), 8)))
        each = record_bytes(self._prepared.timeline(splits=variant.splits))
        return min(size, 2 ** int(math.log2(max(BLOCK_RECORD_BYTES / each, 1))), share if executor.remote else size)
