"""Kernels as C functions, called on a pool of threads."""

import ctypes
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from ..memory import aligned_memory
from .compilers import Compiler
from .libraries import load_library
from .translation import kernel_names

# The launches under way that could each fill the cores. They share them, since taking turns empties the caches.
_FILLING: set[object] = set()


@dataclass(frozen=True, eq=False)
class HostBuffer:
    memory: np.ndarray
    _as_parameter_: ctypes.c_void_p  # what ctypes passes


@dataclass
class NativeKernel:
    entry: Any
    arguments: dict[int, Any] = field(default_factory=dict)


@lru_cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads."""
    return ThreadPoolExecutor(threads, "wignerflow-kernel")


class NativeRuntime:
    """Every call has finished when it returns."""

    def __init__(self, compiler: Compiler, threads: int) -> None:
        self._compiler, self._threads = compiler, threads

    def build(self, source: str) -> dict[str, NativeKernel]:
        library = load_library(self._compiler, source)
        return {name: NativeKernel(library[f"{name}_entry"]) for name in kernel_names(source)}

    def allocate(self, size: int) -> HostBuffer:
        memory = aligned_memory(size)
        return HostBuffer(memory, ctypes.c_void_p(memory.ctypes.data))

    def write(self, buffer: HostBuffer, contents: np.ndarray, offset: int = 0) -> None:
        buffer.memory[offset : offset + contents.nbytes] = contents.reshape(-1).view(np.uint8)

    def read(self, buffer: HostBuffer, contents: np.ndarray) -> None:
        contents.reshape(-1).view(np.uint8)[:] = buffer.memory[: contents.nbytes]

    def copy(self, source: HostBuffer, target: HostBuffer, size: int, source_offset: int = 0, offset: int = 0) -> None:
        target.memory[offset : offset + size] = source.memory[source_offset : source_offset + size]

    def bind(self, kernel: NativeKernel, arguments: Sequence[Any], first: int = 0) -> None:
        for position, argument in enumerate(arguments, first):
            kernel.arguments[position] = (
                argument if isinstance(argument, HostBuffer) else _scalar_type(argument.dtype)(argument)
            )

    def launch(self, kernel: NativeKernel, items: int, group: int, row: int = 0, members: int = 1) -> None:
        assert members == 1
        groups, arguments, token = -(-items // group), list(kernel.arguments.values()), object()
        if groups >= self._threads:
            _FILLING.add(token)
        parts = min(-(-self._threads // max(len(_FILLING), 1)), groups)

        def run(part: int) -> None:
            kernel.entry(*map(ctypes.c_size_t, (items * part // parts, items * (part + 1) // parts, row)), *arguments)

        others = [_pool(self._threads, os.getpid()).submit(run, part) for part in range(1, parts)]
        try:
            if parts:
                run(0)
        finally:
            _FILLING.discard(token)
            for future in others:
                future.result()

    def finish(self) -> None:
        pass


_scalar_type = lru_cache(np.ctypeslib.as_ctypes_type)
