"""Letting HDF5 write through a Python file. An exception inside its callbacks can crash it, so none may arise there."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any, BinaryIO

# Bytes. Filling an array of many gigabytes is one call to HDF5, which never reads those pieces back.
_MOST_HELD = 2**26
_LARGEST_METADATA = 2**15


class GuardedFile:
    """Remembers the first failed write and any signal, for `check` to raise while HDF5 is not running.

    After a failure writes are kept in memory, so that HDF5 can read back what it wrote, and close in good order.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._descriptor = file.fileno()
        self._position = self._end = 0
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        self._held = 0
        self._signals: list[tuple[Any, int]] = []

    def check(self) -> None:
        while self._signals:
            handler, number = self._signals.pop()
            handler(number, None)
        if self._error:
            raise self._error

    @contextlib.contextmanager
    def deferring_signals(self) -> Iterator[None]:
        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        handlers: dict[int, Any] = {n: handler for n in numbers if callable(handler := signal.getsignal(n))}
        try:
            for number in handlers:
                signal.signal(number, lambda number, _: self._signals.append((handlers[number], number)))
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        self.check()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._end}[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, size: int) -> bytes:
        start, data = self._position, bytearray(size)
        with self._remembering():
            os.lseek(self._descriptor, start, os.SEEK_SET)  # Windows has no pread or pwrite
            found = os.read(self._descriptor, size)
            data[: len(found)] = found
        for offset, piece in self._unwritten:
            low, high = max(start, offset), min(start + size, offset + len(piece))
            if low < high:
                data[low - start : high - start] = piece[low - offset : high - offset]
        self._position += size
        return bytes(data)

    def write(self, data: Any) -> int:
        view, written = memoryview(data).cast("B"), 0
        with self._remembering():
            os.lseek(self._descriptor, self._position, os.SEEK_SET)
            while written < len(view) and not self._error:
                written += os.write(self._descriptor, view[written:])
        if self._error and (len(view) <= _LARGEST_METADATA or self._held < _MOST_HELD):
            self._unwritten.append((self._position, bytes(view)))
            self._held += len(view)
        self._position += len(view)
        self._end = max(self._end, self._position)
        return len(view)

    def truncate(self, size: int) -> int:
        with self._remembering():
            os.ftruncate(self._descriptor, size)
        self._end = size
        return size

    def flush(self) -> None:
        """Nothing is buffered here."""

    @contextlib.contextmanager
    def _remembering(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._error = self._error or error
