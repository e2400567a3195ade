"""pyFFTW's core, without its package, whose interfaces import SciPy and Dask and add over a second to every run."""

import sys
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any


@lru_cache
def fftw() -> Any:
    # On Windows only the package knows where FFTW's libraries are.
    with suppress(ImportError):
        package = None if "pyfftw" in sys.modules else find_spec("pyfftw")
        core = package and PathFinder.find_spec("pyfftw.pyfftw", package.submodule_search_locations)
        if core and core.loader:
            module = module_from_spec(core)
            core.loader.exec_module(module)
            return module
    return import_module("pyfftw")
