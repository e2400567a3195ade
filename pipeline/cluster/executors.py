"""Where the pieces of a stage run: in this process, or on Dask workers."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from importlib.util import find_spec
from typing import Any

from ...backends.machine import limited_linear_algebra
from ...specs.errors import InputError
from ...stages import Executor


class InlineExecutor:
    remote = False
    slots = 1

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


@contextlib.contextmanager
def open_executor(workers: int | None, scheduler: Any) -> Iterator[Executor]:
    if workers is None and scheduler is None:
        with limited_linear_algebra():
            yield InlineExecutor()
        return
    if workers is not None and scheduler is not None:
        raise InputError("Give either --workers, to start a cluster, or --scheduler, to join one.")
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= 1024):
        raise InputError(f"--workers must be a whole number from 1 to 1024, not {workers}.")
    if find_spec("distributed") is None:
        raise InputError("--workers and --scheduler need Dask: pip install 'dask[distributed]'")
    from .dask_executor import ClusterExecutor

    with limited_linear_algebra(), contextlib.closing(ClusterExecutor(workers, scheduler)) as executor:
        yield executor
