"""Running routines on a device: buffers, compiled programs and launches."""

import mmap
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pyopencl as cl

from ...theory.expressions import evaluate
from ..opencl.devices import build, context_of
from ..protocol import DeviceError
from .formulas import WIDTH, MovingTable
from .layout import Layout, Schedule
from .routine import Routine
from .schedules import Launch, lay_out, preamble

GPU_GROUP = 64
HUGE_PAGE = 2**21
QUEUED_ROWS = 64  # a bound on the launches in flight


@dataclass(frozen=True, eq=False)
class RowTable:
    """The rows that a routine's `rows` loop runs over. Every array has one entry a row, but for `times`."""

    flags: Mapping[str, np.ndarray] = field(default_factory=dict)
    times: np.ndarray = field(default_factory=lambda: np.zeros(1))
    moments: np.ndarray = field(default_factory=lambda: np.zeros(1, int))  # indices into `times`
    spans: np.ndarray | float = 0.0
    weights: np.ndarray | float = 0.0  # (row, 2)
    events: np.ndarray | int = 0

    def packed(self, flags: list[str], real: np.dtype) -> np.ndarray:
        """As an array of row_t."""
        words = [(name, np.uint32) for name in ("flags", "event", "moment", "unused")]
        rows = np.zeros(len(self.moments), [("span", real), ("weights", real, 2), *words])
        rows["span"], rows["weights"], rows["event"], rows["moment"] = (
            self.spans,
            self.weights,
            self.events,
            self.moments,
        )
        rows["flags"] = sum(self.flags[name].astype(int) << bit for bit, name in enumerate(flags))
        return rows


@lru_cache(maxsize=64)
def _program(device: cl.Device, source: str) -> cl.Program:
    try:
        return build(context_of(device), source, "-w -cl-no-signed-zeros -cl-denorms-are-zero")
    except cl.Error as error:
        raise DeviceError(f"{device.name} could not build a kernel; --backend cpu needs none. {error}") from error


def _huge_pages(size: int) -> np.ndarray:
    """A line across a grid touches a page for each point, and small pages would overflow the table of them."""
    memory = mmap.mmap(-1, (size // HUGE_PAGE + 2) * HUGE_PAGE, mmap.MAP_PRIVATE)
    with suppress(OSError):  # not every kernel has them
        memory.madvise(mmap.MADV_HUGEPAGE)
    whole = np.frombuffer(memory, np.uint8)
    start = -whole.ctypes.data % HUGE_PAGE
    return whole[start : start + size]


class Launcher:
    """The queue and the buffers that the routines of one batch share."""

    def __init__(self, device: cl.Device, layout: Layout) -> None:
        self.device, self.layout = device, layout
        self.queue = cl.CommandQueue(context_of(device))
        self._buffers: dict[str, cl.Buffer] = {}

    def buffer(self, name: str, size: int) -> cl.Buffer:
        """At least `size` bytes. It loses its contents when it has to grow."""
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers.pop(name, None)
            self._buffers[name] = self.allocate(size)
        return self._buffers[name]

    def allocate(self, size: int) -> cl.Buffer:
        if size > self.device.max_mem_alloc_size:
            raise DeviceError(
                f"A batch needs {size / 2**30:.1f} GiB in one buffer, and {self.device.name} allows "
                f"{self.device.max_mem_alloc_size / 2**30:.1f}. Set a smaller --batch, or use --backend cpu."
            )
        if self.layout.schedule is Schedule.GPU or size < HUGE_PAGE // 8 or not hasattr(mmap, "MADV_HUGEPAGE"):
            return cl.Buffer(self.queue.context, cl.mem_flags.READ_WRITE, max(size, 256))
        return cl.Buffer(
            self.queue.context, cl.mem_flags.READ_WRITE | cl.mem_flags.USE_HOST_PTR, hostbuf=_huge_pages(size)
        )

    def upload(self, contents: np.ndarray, name: str | None = None) -> cl.Buffer:
        buffer = self.buffer(name, contents.nbytes) if name else self.allocate(contents.nbytes)
        cl.enqueue_copy(self.queue, buffer, contents)
        return buffer

    def download(self, name: str, count: int) -> np.ndarray:
        contents = np.empty(count, self.layout.real)
        cl.enqueue_copy(self.queue, contents, self._buffers[name])
        return contents

    def copy(self, source: str, target: str) -> None:
        cl.enqueue_copy(self.queue, self.buffer(target, self._buffers[source].size), self._buffers[source])

    def enqueue(self, kernel: cl.Kernel, items: int, group: int) -> None:
        cl.enqueue_nd_range_kernel(self.queue, kernel, (-(-items // group) * group,), (group,))


class Compiled:
    def __init__(self, launcher: Launcher, routine: Routine) -> None:
        self._launcher, self._routine = launcher, routine
        program = lay_out(routine)
        self._launches = program.launches
        self._kernels = {
            kernel.function_name: kernel for kernel in _program(launcher.device, program.source).all_kernels()
        }
        self._tables = [launcher.upload(table.contents()) for table in (routine.reals, routine.integers)]
        self._tabulators: dict[str, cl.Kernel] = {}

    def run(
        self,
        table: RowTable | None = None,
        key: tuple[int, int] = (0, 0),
        first: int = 0,
        state: str = "state",
        parameters: np.ndarray | None = None,
    ) -> None:
        """`parameters` fills `moving`, for a routine that has no formulas of time."""
        launcher, routine, layout = self._launcher, self._routine, self._launcher.layout
        table = table or RowTable()
        rows = table.packed(routine.flags, layout.real)
        vector = layout.groups * layout.lanes * layout.real.itemsize
        arguments: list[Any] = [
            launcher.buffer(state, 2 * vector * routine.sizes["state"]),
            launcher.buffer("work", 2 * vector * routine.sizes["work"]),
            launcher.buffer("scratch", 2 * vector * routine.sizes["scratch"] * layout.workers),
            launcher.buffer("out", vector * routine.sizes["out"]),
            *self._tables,
            self._moving(table.times)
            if parameters is None
            else launcher.upload(parameters.astype(layout.real), "moving"),
            launcher.upload(rows, "rows"),
            np.array(key, np.uint32),
            np.uint32(first),
            *map(np.int32, (layout.groups, layout.workers, len(table.times), len(rows))),
        ]
        for kernel in self._kernels.values():
            for position, argument in enumerate(arguments):
                kernel.set_arg(position, argument)

        def enqueue(launch: Launch, row: int) -> None:
            kernel = self._kernels[launch.kernel]
            kernel.set_arg(len(arguments), np.int32(row))
            launcher.enqueue(
                kernel, layout.groups * launch.workers, GPU_GROUP if layout.schedule is Schedule.GPU else 1
            )

        for entry in self._launches:
            if isinstance(entry, Launch):
                enqueue(entry, 0)
                continue
            for row, flags in enumerate(rows["flags"].tolist()):
                for launch in entry:
                    if flags & launch.flags == launch.flags:
                        enqueue(launch, row)
                if (row + 1) % QUEUED_ROWS == 0:
                    launcher.queue.finish()

    def results(self) -> np.ndarray:
        """The routine's outputs, (group, element, lane)."""
        layout = self._launcher.layout
        return layout.by_group(
            self._launcher.download("out", layout.groups * layout.lanes * self._routine.sizes["out"])
        )

    def _moving(self, times: np.ndarray) -> cl.Buffer:
        launcher, real = self._launcher, self._launcher.layout.real
        moving = launcher.buffer("moving", self._routine.moving_size * len(times) * real.itemsize)
        for table in self._routine.moving.values():
            with np.errstate(under="ignore"):
                if table.uniform:
                    values = evaluate(table.expression, time=times).astype(real)
                    cl.enqueue_copy(launcher.queue, moving, values, dst_offset=table.offset * values.nbytes)
                else:
                    self._tabulate(table, times, moving)
        return moving

    def _tabulate(self, table: MovingTable, times: np.ndarray, moving: cl.Buffer) -> None:
        launcher, layout = self._launcher, self._launcher.layout
        formula, inputs = table.source(times)
        if formula not in self._tabulators:
            source = f"#define FORMULA {formula}\n{preamble(layout.precision, WIDTH, 'tabulate')}"
            self._tabulators[formula] = cl.Kernel(_program(launcher.device, source), "tabulate")
        kernel = self._tabulators[formula]
        values = launcher.upload(np.concatenate(inputs.spatial + inputs.temporal).astype(layout.real), "inputs")
        sizes = (table.offset, table.size, len(times), len(inputs.spatial) * table.size)
        arguments: list[Any] = [moving, values, *map(np.int32, sizes)]
        for position, argument in enumerate(arguments):
            kernel.set_arg(position, argument)
        launcher.enqueue(kernel, len(times) * table.size // WIDTH, GPU_GROUP)
