"""Walking the graph: take each node from the cache, or compute and store it."""

import contextlib
import queue
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from ..backends import BackendChoice, resolve_backend
from ..backends.protocol import COMPILER_ADVICE, DeviceError
from ..backends.registry import FALLBACK
from ..specs.errors import InputError
from ..stages import Artifact, Context, Executor
from ..theory.errors import RunError
from .cache.store import Cache
from .graph import Node, StageGraph
from .reports import Progress, StageReport, WarningLog

_MOST_THREADS = 256


class _Stopped(Exception):
    """Unwinds a thread once the run has failed or been interrupted elsewhere."""


class Runner:
    def __init__(
        self,
        graph: StageGraph,
        cache: Cache,
        executor: Executor,
        backends: Mapping[str, BackendChoice],
        warnings: WarningLog,
        progress: Progress | None,
    ) -> None:
        self._graph, self._cache, self._executor, self._backends = graph, cache, executor, backends
        self._warnings, self._progress = warnings, progress
        self._reports: dict[Node, StageReport] = {}
        self._artifacts: dict[Node, Artifact] = {}
        self._readers: Counter[Node] = Counter()
        self._siblings = Counter(node.stage.name for node in graph.edges)
        self._stopping = threading.Event()
        self._host = threading.Lock()
        self._turns = threading.Condition()
        self._on_workers = 0

    def run(self, nodes: Sequence[Node], keep: str) -> tuple[list[StageReport], dict[Node, Artifact]]:
        """A report on each node, and the artifacts of the stage `keep`. Others are let go once they have been read."""
        self._readers.update(source for node in nodes for source in node.upstream.values())
        self._readers.update(node for node in nodes if node.stage.name == keep)
        try:
            if self._executor.remote:
                self._run_concurrently(nodes)
            else:
                for node in nodes:
                    self._record(node, *(self._recall(node) or self._compute(node)))
        finally:
            self._stopping.set()
        return [self._reports[node] for node in nodes], self._artifacts

    def _run_concurrently(self, nodes: Sequence[Node]) -> None:
        """Each node gets a thread that mostly waits for workers. Nodes that share their parts take turns."""
        position = {node: number for number, node in enumerate(nodes)}
        unmet = {node: set(node.upstream.values()) for node in nodes}
        families: dict[str, list[Node]] = defaultdict(list)
        for node in nodes:
            unmet[node].update(families[node.slot.family][-1:])
            families[node.slot.family].append(node)
        followers: dict[Node, list[Node]] = defaultdict(list)
        for node, sources in unmet.items():
            for source in sources:
                followers[source].append(node)
        ready: queue.PriorityQueue[int] = queue.PriorityQueue()
        finished: queue.Queue[tuple[Node, tuple[Artifact, StageReport] | BaseException]] = queue.Queue()

        def work(node: Node) -> None:
            try:
                finished.put((node, self._recall(node) or self._compute(node)))
            except BaseException as error:
                finished.put((node, error))

        for node in nodes:
            if not unmet[node]:
                ready.put(position[node])
        running = 0
        while running or not ready.empty():
            while not ready.empty() and running < _MOST_THREADS:
                # A daemon, so that an interrupt need not wait for a long step on the host.
                threading.Thread(target=work, args=(nodes[ready.get()],), daemon=True).start()
                running += 1
            node, outcome = finished.get()
            running -= 1
            if isinstance(outcome, BaseException):
                raise outcome
            self._record(node, *outcome)
            for follower in followers[node]:
                unmet[follower].discard(node)
                if not unmet[follower]:
                    ready.put(position[follower])

    def _recall(self, node: Node) -> tuple[Artifact, StageReport] | None:
        started = time.perf_counter()
        artifact = self._cache.load(node.slot)
        if artifact is None:
            return None
        self._cache.mark_used(node.slot)
        return artifact, self._report(node, artifact, "cached", started)

    def _compute(self, node: Node) -> tuple[Artifact, StageReport]:
        stage, label = node.stage, self._graph.label(node)
        title = f"{stage.name} ({label})" if label else stage.name

        def progress(activity: str, done: float, total: float) -> None:
            if self._stopping.is_set():
                raise _Stopped
            if self._progress:
                self._progress(title, activity, done, total)

        # Stages on the host take turns: each may use every core, and users' code need not be safe for threads.
        with self._turn_on_workers() if stage.uses_workers else self._host:
            started = time.perf_counter()
            progress("", 0, 0)
            parts = {name: self._cache.parts(source.slot) for name, source in node.upstream.items()}
            own_parts = self._cache.parts(node.slot)
            backend, siblings = self._backend(node), self._siblings[stage.name]
            context = Context(
                backend, self._executor, own_parts, parts, progress, self._backends, siblings, self._warnings.add
            )
            inputs = {name: self._artifacts[source] for name, source in node.upstream.items()}
            try:
                artifact = stage.compute(node.settings, inputs, context)
            except (InputError, RunError) as error:
                if label:
                    error.args = (f"{label}: {error}",)
                raise
            artifact = self._cache.save(node.slot, artifact)
        progress("done", 1, 1)
        report = self._report(node, artifact, "resumed" if context.resumed else "computed", started)
        if self._executor.remote and (backend.name, stage.name, report.backend) == ("auto", "evolution", FALLBACK):
            self._warnings.add(f"The workers used the slower cpu backend. They need a C compiler: {COMPILER_ADVICE}.")
        return artifact, report

    @contextlib.contextmanager
    def _turn_on_workers(self) -> Iterator[None]:
        """One node more than there are workers keeps them all busy. Any others would only hold memory here."""
        with self._turns:
            while self._on_workers > self._executor.slots:
                self._turns.wait(1.0)
            self._on_workers += 1
        try:
            yield
        finally:
            with self._turns:
                self._on_workers -= 1
                self._turns.notify()

    def _backend(self, node: Node) -> BackendChoice:
        stage, choice, host = node.stage, self._backends[node.stage.name], BackendChoice(FALLBACK)
        if choice.name == "auto" and not (stage.gains_from_device and stage.gains_from_device(node.experiment)):
            return host
        # Each worker knows its own devices, and evolution knows when a job is long enough to need one.
        if (self._executor.remote and stage.uses_workers) or (choice.name, stage.name) == ("auto", "evolution"):
            return choice
        # The other stages move to the host by themselves when the device lacks doubles, so they ask for none here.
        precision = node.experiment.numerics.precision if stage.name == "evolution" else "single"
        try:
            settled, notice = resolve_backend(choice, precision)
        except DeviceError as error:
            if not self._executor.remote:
                raise
            settled, notice = host, f"Stages that are not sent to the workers used the cpu backend. {error}"
        if notice:
            self._warnings.add(notice)
        return settled if stage.name == "evolution" else replace(settled, device=choice.device)

    def _report(
        self, node: Node, artifact: Artifact, status: Literal["computed", "cached", "resumed"], started: float
    ) -> StageReport:
        devices = tuple(dict.fromkeys(artifact.get("devices") or ["cpu: host"]))
        backend = "+".join(sorted({device.partition(":")[0] for device in devices}))
        own = artifact if node.stage.name == "evolution" else {}
        # An entry of the first release does not name its precision, which is then that of the spec.
        precision = own.get("precision", node.settings.plan.precision) if own else None
        seconds = time.perf_counter() - started
        return StageReport(
            node.stage.name,
            status,
            backend,
            seconds,
            self._graph.label(node),
            devices,
            own.get("step"),
            precision,
            own.get("stepper"),
        )

    def _record(self, node: Node, artifact: Artifact, report: StageReport) -> None:
        self._reports[node], self._artifacts[node] = report, artifact
        for text in artifact.get("warnings", []):
            self._warnings.add(text, report.cases)
        self._readers.subtract(node.upstream.values())
        for done in (node, *node.upstream.values()):
            if not self._readers[done]:
                del self._artifacts[done]
