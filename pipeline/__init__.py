"""Running experiments from Python: `from wignerflow.pipeline import run, load`."""

from ..specs import CustomObservable, InputError, Spec
from ..theory.errors import RunError
from .api import load, open_result, run
from .reports import StageReport
from .results.result import Result

__all__ = ["CustomObservable", "InputError", "Result", "RunError", "Spec", "StageReport", "load", "open_result", "run"]
