"""Running routines on a device: buffers, compiled programs and launches."""

from typing import Any

import numpy as np

from ...theory.expressions import evaluate
from ..protocol import DeviceError
from .formulas import WIDTH, MovingTable
from .layout import Layout, Schedule
from .routine import Routine
from .rows import RowTable
from .runtime import Buffer, Device, Kernel, Runtime
from .schedules import Launch, lay_out, preamble

GPU_GROUP = 64
QUEUED_ROWS = 64  # a bound on the launches in flight
LARGEST_INDEX = 2**31 - 1  # of tables everywhere, and of every array on a GPU


def allocate(runtime: Runtime, device: Device, size: int) -> Buffer:
    if size > device.largest_buffer:
        raise DeviceError(
            f"A batch needs {size / 2**30:.1f} GiB in one buffer, and {device.name} allows "
            f"{device.largest_buffer / 2**30:.1f}. Set a smaller --batch, or use --backend cpu."
        )
    return runtime.allocate(size)


class Launcher:
    """The queue and the buffers that the routines of one batch share."""

    def __init__(self, runtime: Runtime, device: Device, layout: Layout) -> None:
        self.runtime, self.device, self.layout = runtime, device, layout
        self._buffers: dict[str, tuple[Buffer, int]] = {}

    def buffer(self, name: str, size: int) -> Buffer:
        """At least `size` bytes. It loses its contents when it has to grow."""
        if name not in self._buffers or self._buffers[name][1] < size:
            self._buffers.pop(name, None)
            self._buffers[name] = allocate(self.runtime, self.device, size), size
        return self._buffers[name][0]

    def upload(self, contents: np.ndarray, name: str | None = None) -> Buffer:
        buffer = self.buffer(name, contents.nbytes) if name else allocate(self.runtime, self.device, contents.nbytes)
        self.runtime.write(buffer, contents)
        return buffer

    def download(self, name: str, count: int) -> np.ndarray:
        contents = np.empty(count, self.layout.real)
        self.runtime.read(self._buffers[name][0], contents)
        return contents

    def copy(self, source: str, target: str) -> None:
        buffer, size = self._buffers[source]
        self.runtime.copy(buffer, self.buffer(target, size), size)

    def check_indices(self, elements: int) -> None:
        if elements > LARGEST_INDEX:
            raise DeviceError(
                f"A batch needs an array of {elements:.2g} elements, more than the kernels' 32-bit indices reach. "
                "Set a smaller --batch, or use --backend cpu."
            )


class Compiled:
    def __init__(self, launcher: Launcher, routine: Routine) -> None:
        self._launcher, self._routine = launcher, routine
        program = lay_out(routine)
        self._launches = program.launches
        on_gpu = launcher.layout.schedule is Schedule.GPU
        launcher.check_indices(max(routine.reals.size, launcher.layout.groups * max(routine.sizes.values()) * on_gpu))
        self._kernels = launcher.runtime.build(program.source)
        self._tables = [launcher.upload(table.contents()) for table in (routine.reals, routine.integers)]
        self._tabulators: dict[str, Kernel] = {}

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
            launcher.runtime.bind(kernel, arguments)

        def enqueue(launch: Launch, row: int) -> None:
            kernel = self._kernels[launch.kernel]
            launcher.runtime.bind(kernel, [np.int32(row)], len(arguments))
            launcher.runtime.launch(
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
                    launcher.runtime.finish()

    def results(self) -> np.ndarray:
        """The routine's outputs, (group, element, lane)."""
        layout = self._launcher.layout
        return layout.by_group(
            self._launcher.download("out", layout.groups * layout.lanes * self._routine.sizes["out"])
        )

    def _moving(self, times: np.ndarray) -> Buffer:
        launcher, real = self._launcher, self._launcher.layout.real
        launcher.check_indices(self._routine.moving_size * len(times))
        moving = launcher.buffer("moving", self._routine.moving_size * len(times) * real.itemsize)
        for table in self._routine.moving.values():
            with np.errstate(under="ignore"):
                if table.uniform:
                    values = evaluate(table.expression, time=times).astype(real)
                    launcher.runtime.write(moving, values, table.offset * values.nbytes)
                else:
                    self._tabulate(table, times, moving)
        return moving

    def _tabulate(self, table: MovingTable, times: np.ndarray, moving: Buffer) -> None:
        launcher, layout = self._launcher, self._launcher.layout
        formula, inputs = table.source(times)
        if formula not in self._tabulators:
            source = f"#define FORMULA {formula}\n{preamble(layout.precision, WIDTH, 'tabulate')}"
            self._tabulators[formula] = launcher.runtime.build(source)["tabulate"]
        kernel = self._tabulators[formula]
        values = launcher.upload(np.concatenate(inputs.spatial + inputs.temporal).astype(layout.real), "inputs")
        sizes = (table.offset, table.size, len(times), len(inputs.spatial) * table.size)
        launcher.runtime.bind(kernel, [moving, values, *map(np.int32, sizes)])
        launcher.runtime.launch(kernel, len(times) * table.size // WIDTH, GPU_GROUP)
