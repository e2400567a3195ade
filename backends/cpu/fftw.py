"""In-place Fourier transforms without normalisation: FFTW's, or SciPy's where pyFFTW is missing."""

import logging
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any, NamedTuple

import numpy as np

from ..notices import tell_once


class Plans(NamedTuple):
    buffer: np.ndarray
    forward: Callable[[], None]
    backward: Callable[[], None]


def library_name() -> str:
    """Without loading it."""
    return "FFTW" if find_spec("pyfftw") else "SciPy"


def plan_transforms(shape: Sequence[int], dtype: np.dtype, axes: Sequence[int], threads: int) -> Plans:
    if (core := fftw()) is None:
        return _with_scipy(np.zeros(shape, dtype), axes, threads)
    buffer = core.zeros_aligned(shape, dtype)
    # Measured plans differ from run to run, and so would the last bits of a resumed result.
    plan = partial(core.FFTW, buffer, buffer, axes, flags=["FFTW_ESTIMATE"], threads=threads)
    return Plans(buffer, plan(direction="FFTW_FORWARD").execute, plan(direction="FFTW_BACKWARD").execute)


def _with_scipy(buffer: np.ndarray, axes: Sequence[int], threads: int) -> Plans:
    import scipy.fft

    def transform(function: Callable[..., np.ndarray], norm: str) -> None:
        result = function(buffer, axes=axes, norm=norm, overwrite_x=True, workers=threads)
        if not np.may_share_memory(result, buffer):  # SciPy may work in place, but does not promise to
            buffer[:] = result

    return Plans(buffer, partial(transform, scipy.fft.fftn, "backward"), partial(transform, scipy.fft.ifftn, "forward"))


@lru_cache
def fftw() -> Any:
    """pyFFTW's core, without its package, whose interfaces import SciPy and Dask and add over a second to every run."""
    with suppress(ImportError):
        package = None if "pyfftw" in sys.modules else find_spec("pyfftw")
        core = package and PathFinder.find_spec("pyfftw.pyfftw", package.submodule_search_locations)
        if core and core.loader:
            module = module_from_spec(core)
            core.loader.exec_module(module)
            return module
    try:
        return import_module("pyfftw")  # on Windows only the package knows where FFTW's libraries are
    except ImportError as error:
        tell_once("fftw", f"The cpu backend uses SciPy's transforms, since pyFFTW is missing ({error}).", logging.INFO)
        return None
